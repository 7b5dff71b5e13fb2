// Package pace makes the file-backed devices keep time as real ones do.
package pace

import (
	"context"
	"math"
	"sync"
	"time"
)

// Epoch is when the process opened its first stand-in source. All of them
// count their position from it, so a clip and its sound stay together however
// late each is opened and however often it is reopened.
var Epoch = sync.OnceValue(time.Now)

// Sleeper waits without allocating. The zero value works.
type Sleeper struct{ timer *time.Timer }

// Until returns at t, or with the context's error if that ends first.
func (s *Sleeper) Until(ctx context.Context, t time.Time) error {
	d := time.Until(t)
	if d <= 0 {
		return ctx.Err()
	}
	if s.timer == nil {
		s.timer = time.NewTimer(d)
	} else {
		s.timer.Reset(d)
	}
	select {
	case <-s.timer.C:
		return nil
	case <-ctx.Done():
		s.timer.Stop()
		return ctx.Err()
	}
}

// Clock numbers the items of a source that produces Rate of them a second.
type Clock struct {
	// Start is when item 0 is due.
	Start time.Time
	Rate  float64
	// Backlog is how late a reader may be and still miss nothing.
	Backlog time.Duration
	// Alarm, if not nil, does the waiting.
	Alarm *Alarm

	next    int64
	started bool
	sleeper Sleeper
}

// Next waits until an item is due and returns its number. A new reader, or one
// that is more than Backlog late, gets the newest item.
func (c *Clock) Next(ctx context.Context) (int64, error) {
	if now := time.Now(); !c.started || now.Sub(c.Due(c.next)) > c.Backlog {
		newest := int64(math.Floor(now.Sub(c.Start).Seconds() * c.Rate))
		c.next, c.started = max(c.next, newest), true
	}
	if c.Alarm != nil {
		c.Alarm.near(ctx, c.Due(c.next))
	}
	if err := c.sleeper.Until(ctx, c.Due(c.next)); err != nil {
		return 0, err
	}
	c.next++
	return c.next - 1, nil
}

// Due returns when item n is due.
func (c *Clock) Due(n int64) time.Time {
	return c.Start.Add(time.Duration(math.Round(float64(n) * float64(time.Second) / c.Rate)))
}
