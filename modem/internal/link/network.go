package link

import (
	"errors"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/gnss"
	"bodycam/modem/internal/reply"
)

const (
	pollRegistered   = 10 * time.Second
	pollUnregistered = 3 * time.Second
	// idlePatience is how long a modem may go without even searching.
	idlePatience = time.Minute
	// gnssPrecedence is how long a satellite's time outranks the network's.
	gnssPrecedence = time.Hour
	fixLatency     = 2 * time.Second
	clockPoll      = time.Minute
	// clockAgreement is below half of the smallest step between time zones.
	clockAgreement = 5 * time.Minute
)

type networkFacts struct {
	idle    bool      // not registered, and not trying to be
	since   time.Time // of the last change in registration
	named   bool      // the operator has been asked for since then
	pollAt  time.Time
	clockAt time.Time
	unread  int // polls in a row without a readable registration
}

func (m *Machine) registered() bool {
	return m.status.Registration == Home || m.status.Registration == Roaming
}

// registrationOf maps <stat> (TS 27.007 10.1.22). The SMS-only and emergency-only
// states carry no data, so they count as denied.
func registrationOf(stat int) Registration {
	switch stat {
	case 1, 9:
		return Home
	case 5, 10:
		return Roaming
	case 2:
		return Searching
	case 3, 6, 7, 8, 11:
		return Denied
	}
	return Unregistered
}

func (m *Machine) setRegistration(r reply.Registration) {
	before, was := m.status.Registration, m.registered()
	m.status.Registration = registrationOf(r.Stat)
	idle := r.Stat == 0
	if m.status.Registration != before || idle != m.network.idle {
		m.network.idle, m.network.since, m.network.named = idle, m.now, false
	}
	switch {
	case m.registered():
		if r.CellID != 0 { // A new tracking area may belong to another operator.
			m.network.named = m.network.named && r.TAC == m.status.Cell.TAC
			m.status.Cell.TAC, m.status.Cell.ID = r.TAC, r.CellID
		}
		if !was {
			m.call.verifyAt, m.network.pollAt = m.now, m.now
			m.coverageChanged()
		}
	case was:
		m.status.Operator, m.status.Cell = "", Cell{}
		m.sim.recheck = true
		m.coverageChanged()
		m.loseBroadcasts()
	}
	if m.status.Registration == Denied && before != Denied {
		m.fault(errDenied)
	}
}

var errDenied = errors.New("the network refuses data service; check the subscription and the APN")

// detach records that the modem is about to leave the network, or has left it.
func (m *Machine) detach() {
	m.hangUpHost()
	m.setRegistration(reply.Registration{})
	m.status.Signal = reply.Signal{}
}

func (m *Machine) planNetwork() bool {
	switch {
	case m.sim.recheck && m.due(m.sim.askAt):
		m.confirmSIM()
	case m.registered() && !m.network.named:
		m.network.named = true
		m.nameOperator()
	case m.remedy != noRemedy:
		return false
	// Searching, or having no coverage at all, is left alone however long it lasts.
	case m.network.idle && m.due(m.network.since.Add(idlePatience)):
		m.fail(errors.New("the modem is not searching for a network"), cycleRadio, cycleRadio)
	case m.status.Registration == Denied && m.due(m.network.since.Add(m.deniedPatience())):
		m.denials++
		m.fail(errDenied, cycleRadio, cycleRadio)
	default:
		return false
	}
	return true
}

func (m *Machine) nameOperator() {
	m.try("AT+COPS=3,2")
	m.ask("AT+COPS?", func(r at.Reply) {
		if plmn := reply.Operator(r.Row("+COPS"), true); plmn != "" && m.registered() {
			m.status.Cell.MCC, m.status.Cell.MNC, m.status.Operator = plmn[:3], plmn[3:], plmn
		}
	})
	m.try("AT+COPS=3,0")
	m.ask("AT+COPS?", func(r at.Reply) {
		if name := reply.Operator(r.Row("+COPS"), false); name != "" && m.registered() {
			m.status.Operator = name
		}
	})
}

func (m *Machine) planPoll() bool {
	if !m.due(m.network.pollAt) {
		return false
	}
	m.pollRegistration()
	m.measure()
	m.locate()
	m.then(func() {
		if !m.registered() {
			m.network.pollAt = m.now.Add(pollUnregistered)
			return
		}
		m.network.pollAt = m.now.Add(pollRegistered)
		if m.networkTime && !m.now.Before(m.network.clockAt) {
			m.network.clockAt = m.now.Add(clockPoll)
			m.ask("AT+CCLK?", m.readClock)
		}
	})
	return true
}

func (m *Machine) pollRegistration() {
	const tolerated = 5
	m.ask("AT+CEREG?", func(r at.Reply) {
		m.network.unread++
		for _, fields := range r.Rows("+CEREG") {
			reg, ok := reply.ParseRegistration(fields, true)
			if !ok {
				continue
			}
			if reg.Mode == 0 && m.reportsCell {
				m.restarted() // It has forgotten +CEREG=2.
				return
			}
			m.reportsCell = m.reportsCell || reg.Mode == 2
			m.network.unread = 0
			m.setRegistration(reg)
		}
		if m.network.unread >= tolerated && m.remedy == noRemedy {
			m.network.unread, m.sim.recheck = 0, true
			m.fail(errors.New("the modem does not report its LTE registration"), cycleRadio, cyclePower)
		}
	})
}

func (m *Machine) measure() {
	var signal reply.Signal
	merge := func(r at.Reply) {
		for _, line := range r.Lines {
			signal = reply.MergeSignal(signal, line)
		}
	}
	m.ask("AT+CSQ", merge)
	m.ask(m.profile.Signal, merge)
	m.then(func() { m.status.Signal = signal })
}

// locate asks for the position, unless the NMEA port is supplying it.
func (m *Machine) locate() {
	if !m.config.GNSS || m.config.NMEAPort && m.now.Sub(m.status.Position.Taken) < pollRegistered {
		return
	}
	m.ask(m.profile.GNSS.Position, func(r at.Reply) {
		for _, line := range r.Lines {
			if fix, ok := gnss.ParseReply(line); ok {
				Located{fix}.applyTo(m)
			}
		}
		const notStarted = 505 // Quectel
		if at.CodeOf(r.Err) == notStarted && !m.config.SurveyOnly {
			m.try(m.profile.GNSS.Start)
		}
	})
}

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

// readClock trusts +CCLK only when its meaning is certain. The standard has it
// print local time, yet some firmware prints UTC beside the zone.
func (m *Machine) readClock(r at.Reply) {
	c, ok := reply.ParseClock(r.Row("+CCLK"))
	if !ok || !c.HasZone || c.Face.Before(gnss.Earliest) {
		return // It has never been set by a network.
	}
	if m.status.Clock.Source == "gnss" && m.now.Sub(m.status.Clock.Taken) < gnssPrecedence {
		return
	}
	reference, trusted := m.status.Clock.At(m.now)
	if !trusted {
		reference = m.now
	}
	agrees := func(t time.Time) bool { return t.Sub(reference).Abs() < clockAgreement }
	switch local := c.Face.Add(-c.Zone); {
	case agrees(local):
		m.status.Clock = Clock{"network", local, m.now}
	case agrees(c.Face), m.status.Clock.Source != "gnss" && (c.Zone == 0 || m.profile.ClockIsUTC):
		m.status.Clock = Clock{"network", c.Face, m.now}
	}
}

// survey is the whole of the work after the SIM, for a SurveyOnly machine.
func (m *Machine) survey() {
	m.pollRegistration()
	m.then(func() {
		if m.registered() {
			m.nameOperator()
		}
	})
	m.measure()
	m.locate()
	m.then(func() { m.enter(surveyed, 0) })
}
