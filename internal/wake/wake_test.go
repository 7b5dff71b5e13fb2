package wake

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhatEndsAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		s := New()
		wait := func() { s.Wait(ctx, time.Minute) }
		sleep := func() {
			if goesOn := Sleep(ctx, time.Minute); goesOn != (ctx.Err() == nil) {
				t.Errorf("Sleep() = %v with %v", goesOn, ctx.Err())
			}
		}
		for _, step := range []struct {
			name          string
			before, block func()
			want          time.Duration
		}{
			{"two earlier raises", func() { s.Raise(); s.Raise() }, wait, 0},
			{"the limit, as those counted as one", func() {}, wait, time.Minute},
			{"a later raise", func() { time.AfterFunc(time.Second, s.Raise) }, wait, time.Second},
			{"the end of a sleep", func() {}, sleep, time.Minute},
			{"the context", func() { time.AfterFunc(time.Second, cancel) }, wait, time.Second},
			{"the context, in a sleep", func() {}, sleep, 0},
		} {
			start := time.Now()
			step.before()
			step.block()
			if got := time.Since(start); got != step.want {
				t.Errorf("%s: returned after %v, want %v", step.name, got, step.want)
			}
		}
	})
}
