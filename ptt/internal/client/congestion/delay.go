package congestion

import "time"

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
