// Package wake lets one goroutine tell another to look again, without waiting for it.
package wake

import (
	"context"
	"time"
)

// Signal remembers one wake-up: raises that come before its goroutine looks
// count as one. Receive from it to wait. A nil Signal is never raised.
type Signal chan struct{}

// New returns a Signal that is not raised.
func New() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wait returns when the signal is raised, limit has passed or ctx has ended.
func (s Signal) Wait(ctx context.Context, limit time.Duration) {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-s:
	case <-timer.C:
	case <-ctx.Done():
	}
}

// Sleep returns when d has passed or ctx has ended, and reports whether ctx goes on.
func Sleep(ctx context.Context, d time.Duration) bool {
	Signal(nil).Wait(ctx, d)
	return ctx.Err() == nil
}
