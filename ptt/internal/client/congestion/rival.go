package congestion

import (
	"math"
	"time"
)

const (
	// usableRate is what video insists on beside a rival, in bit/s.
	usableRate = 400_000
	// With a target of yieldingRate or less, we are giving way.
	yieldingRate = usableRate / 2
	// rivalProof is how long a queue must outlast our yielding to be another's.
	rivalProof = 2 * time.Second
	// growthProof is the same for a rival's queue that has outgrown its allowance.
	growthProof = time.Second
	// A queue that has shortened by drained is emptying, and may be our own.
	drained = 200 * time.Millisecond
	// maxRivalQueue is the longest queue that is put up with.
	maxRivalQueue = 3 * time.Second
	// rivalMemory is how slowly the allowance shrinks, to find out whether it is still needed.
	rivalMemory = 60 * time.Second
)

// rival notices a queue that other traffic keeps full, as a TCP upload does. Yielding
// to it would only starve the picture, so that much delay is allowed for (compare
// RFC 8298 section 4.1.2.3).
type rival struct {
	queue  time.Duration
	seenAt time.Time
	// While we yield to a longer queue, the packets sent since countFrom show whose it is.
	countFrom time.Time
	// The proof began with the packet that was sent at provingSince and queued for first.
	provingSince time.Time
	first        time.Duration
}

// sighting is what the feedback on one packet shows.
type sighting struct {
	sentAt time.Time
	// It queued for queued. Up to ordinary, we may well have caused that ourselves.
	queued, ordinary time.Duration
	// The target, and what the link has carried lately, in bit/s.
	target, carried int
}

func (r *rival) observe(now time.Time, s sighting) {
	r.queue -= time.Duration(float64(r.queue) * min(1, float64(now.Sub(r.seenAt))/float64(rivalMemory)))
	r.seenAt = now
	if s.queued < jitter {
		r.queue = 0
	}
	proof := rivalProof
	if r.queue > 0 {
		proof = growthProof
	}
	switch {
	case s.target > yieldingRate || s.queued < s.ordinary+r.queue:
		r.dropProof()
	case r.countFrom.IsZero():
		// On a narrow link, what we sent before yielding takes seconds to cross, and looks like a
		// rival's queue. It counts only if allowing for a rival has shown that the link is wider.
		r.countFrom = now
		if r.queue > 0 && s.carried > yieldingRate {
			r.countFrom = s.sentAt
		}
	case s.sentAt.Before(r.countFrom):
	case r.provingSince.IsZero() || s.queued < r.first-drained:
		r.provingSince = s.sentAt
		r.first = s.queued
	case s.sentAt.Sub(r.provingSince) > proof:
		r.queue = min(s.queued*3/2, maxRivalQueue)
		r.dropProof()
	}
}

func (r *rival) dropProof() { *r = rival{queue: r.queue, seenAt: r.seenAt} }

// limit keeps video from filling the allowance itself.
func (r *rival) limit() float64 {
	if r.queue > 0 {
		return usableRate
	}
	return math.Inf(1)
}
