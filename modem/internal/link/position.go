package link

import (
	"time"

	"bodycam/modem/internal/gnss"
	"bodycam/modem/internal/reply"
)

const (
	// gnssPrecedence is how long a satellite's time outranks the network's.
	gnssPrecedence = time.Hour
	fixLatency     = 2 * time.Second
	clockPoll      = time.Minute
	// clockAgreement is below half of the smallest step between time zones.
	clockAgreement = 5 * time.Minute
)

// locate asks for the position, unless the NMEA port is supplying it.
func (m *Machine) locate() {
	streamed := m.config.NMEAPort && m.now.Sub(m.status.Position.Taken) < pollRegistered
	if m.config.GNSS && !streamed {
		m.backend.locate()
	}
}

func (SystemClockDoubted) applyTo(m *Machine) { m.systemClockDoubted = true }

func (e Located) applyTo(m *Machine) {
	// A receiver that has lost the sky may repeat its last solution.
	last := m.status.Position
	if !e.UTC.IsZero() && e.UTC.Equal(last.UTC) {
		return
	}
	m.status.Position = Position{e.Fix, m.now}
	// For that reason its time counts only once it is seen to run.
	if !e.UTC.IsZero() && !last.UTC.IsZero() && (e.UTC.Sub(last.UTC)-m.now.Sub(last.Taken)).Abs() <= fixLatency {
		m.status.Clock = Clock{"gnss", e.UTC, m.now}
	}
}

// takeNetworkTime trusts the network's time only when its meaning is certain. The
// standard has it given as local time, yet some firmware gives UTC beside the zone.
// If nothing tells which, the standard's reading is an estimate.
func (m *Machine) takeNetworkTime(c reply.Clock) {
	if !c.HasZone || !gnss.Credible(c.Face) {
		return // It has never been set by a network.
	}
	if m.status.Clock.Source == "gnss" && m.now.Sub(m.status.Clock.Taken) < gnssPrecedence {
		return
	}
	reference, trusted := m.status.Clock.At(m.now)
	if !trusted {
		reference = m.now
	}
	agrees := func(t time.Time) bool {
		return (trusted || !m.systemClockDoubted) && t.Sub(reference).Abs() < clockAgreement
	}
	switch local := c.Face.Add(-c.Zone); {
	case agrees(local):
		m.status.Clock = Clock{"network", local, m.now}
	case agrees(c.Face), m.status.Clock.Source != "gnss" && (c.Zone == 0 || m.profile.ClockIsUTC):
		m.status.Clock = Clock{"network", c.Face, m.now}
	case !trusted:
		m.status.Estimate = Clock{"network", local, m.now}
	}
}
