package congestion

import (
	"math"
	"time"
)

// delayMeter finds how long a packet queued, from times on two unrelated clocks.
type delayMeter struct {
	epoch, measuredAt time.Time
	// The least delays seen. oneWay includes the offset between the clocks.
	oneWay, roundTrip time.Duration
}

func (m *delayMeter) measure(now, sentAt time.Time, arrival time.Duration) (queued time.Duration) {
	roundTrip := now.Sub(sentAt)
	if m.epoch.IsZero() {
		*m = delayMeter{epoch: sentAt, measuredAt: now, oneWay: arrival, roundTrip: roundTrip}
	}
	oneWay := arrival - sentAt.Sub(m.epoch)
	// Both creep up, faster than clocks drift, in case the path has changed.
	creep := now.Sub(m.measuredAt) / 1000
	m.measuredAt = now
	m.roundTrip = min(m.roundTrip+creep, roundTrip)
	m.oneWay = min(m.oneWay+creep, oneWay)
	// No packet queued for longer than its round trip allows. If it seems so, the peer's clock has jumped.
	m.oneWay = max(m.oneWay, oneWay-(roundTrip-m.roundTrip))
	return oneWay - m.oneWay
}

const (
	// usableRate is what video insists on beside a rival, in bit/s.
	usableRate = 400_000
	// rivalProof is how long a queue must outlast our yielding to be another's.
	rivalProof = 3 * time.Second
	// growthProof is the same for a rival's queue that has outgrown its allowance.
	growthProof = time.Second
	// maxRivalQueue is the longest queue that is put up with.
	maxRivalQueue = 3 * time.Second
	// rivalMemory is how slowly the allowance shrinks, to find out whether it is still needed.
	rivalMemory = 60 * time.Second
)

// rival notices a queue that other traffic keeps full, as a TCP upload does. Yielding
// to it would only starve the picture, so that much delay is allowed for (compare
// RFC 8298 section 4.1.2.3).
type rival struct {
	queue time.Duration
	// Since then the target has been low, and no packet has queued for less than least.
	since  time.Time
	least  time.Duration
	seenAt time.Time
}

func (r *rival) observe(now time.Time, queued time.Duration, target int) {
	r.queue -= time.Duration(float64(r.queue) * min(1, float64(now.Sub(r.seenAt))/float64(rivalMemory)))
	r.seenAt = now
	if queued < jitter {
		r.queue = 0
	}
	switch {
	case target > usableRate/2 || queued < jitter+r.queue:
		r.since = time.Time{}
	case r.since.IsZero():
		r.since = now
		r.least = queued
	default:
		r.least = min(r.least, queued)
		proof := rivalProof
		if r.queue > 0 {
			proof = growthProof
		}
		if now.Sub(r.since) > proof {
			r.queue = min(r.least*3/2, maxRivalQueue)
			r.since = time.Time{}
		}
	}
}

// limit keeps video from filling the allowance itself.
func (r *rival) limit() float64 {
	if r.queue > 0 {
		return usableRate
	}
	return math.Inf(1)
}
