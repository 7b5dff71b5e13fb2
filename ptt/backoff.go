package ptt

import (
	"math/rand/v2"
	"time"
)

const (
	firstDelay = 250 * time.Millisecond
	// The longest wait between attempts, with and without somebody waiting.
	urgentDelay, idleDelay = 2 * time.Second, 30 * time.Second
	// stableAfter is how long a success must last to wipe the slate.
	stableAfter = 10 * time.Second
)

// backoff spaces attempts. The jitter keeps a fleet that lost one server from
// returning to it all at once.
type backoff struct {
	failures int
	failedAt time.Time
	jitter   float64
}

func (b *backoff) fail(now time.Time) {
	b.failures, b.failedAt, b.jitter = b.failures+1, now, 0.5+rand.Float64()/2
}

// lose counts the end of a success that began at since.
func (b *backoff) lose(now, since time.Time) {
	if now.Sub(since) > stableAfter {
		b.failures = 0
	}
	b.fail(now)
}

// hurry lets the next attempt start now.
func (b *backoff) hurry() { b.failedAt = time.Time{} }

func (b *backoff) next(urgent bool) time.Time {
	limit := idleDelay
	if urgent {
		limit = urgentDelay
	}
	return b.failedAt.Add(time.Duration(b.jitter * float64(min(limit, firstDelay<<min(max(b.failures-1, 0), 10)))))
}
