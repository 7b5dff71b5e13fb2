package link

import (
	"errors"
	"time"

	"bodycam/modem/internal/reply"
)

const (
	pollRegistered   = 10 * time.Second
	pollUnregistered = 3 * time.Second
	// dipPatience is how long a call outlasts the registration with no sign that its
	// packets pass. A change of cell or technology is over by then.
	dipPatience = 15 * time.Second
	// The first two prods come so long after the one before, and then the gaps double.
	refusedPatience = 15 * time.Second
	searchPatience  = time.Minute
	maxProdGap      = 30 * time.Minute
)

// selection is how the modem chooses its operator.
type selection uint8

const (
	automatic selection = iota
	manual
	deregistered
)

type networkFacts struct {
	idle      bool      // not registered, and not trying to be
	since     time.Time // when registration came or went, or the wait for it began afresh
	dipUntil  time.Time
	selection selection
	named     bool // the operator has been asked for since registration came
	pollAt    time.Time
	clockAt   time.Time
}

// prods are the remedies for a modem that stays unregistered, in turn. An operator
// selection survives a radio cycle, and some denials end only with the SIM's supply.
var prods = [...]remedy{selectNetwork, cycleRadio, cycleSIM, reboot, cyclePower}

var errDenied = errors.New("the network refuses data service; check the subscription and the APN")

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

// detach records that the modem is about to leave the network, or has left it.
func (m *Machine) detach() {
	m.hangUpHost()
	m.setRegistration(reply.Registration{})
	m.status.Signal = reply.Signal{}
}

// connected reports whether sending is worth trying.
func (m *Machine) connected() bool {
	return m.call.state == callUp && (m.registered() || m.vouched || !m.due(m.network.dipUntil))
}

func (m *Machine) setRegistration(r reply.Registration) {
	before := m.status.Registration
	was := m.registered()
	m.status.Registration = registrationOf(r.Stat)
	m.network.idle = r.Stat == reply.StatIdle
	if m.status.Registration != before {
		m.network.named = false
	}
	if m.registered() != was {
		m.network.since = m.now
		m.network.pollAt = m.now
		m.call.verifyAt = m.now
		m.coverageChanged()
	}
	switch {
	case m.registered():
		m.setCell(r)
	case was:
		m.network.dipUntil = m.now.Add(dipPatience)
		m.status.Operator = ""
		m.status.Technology = ""
		m.status.Cell = Cell{}
		m.status.NRCell = 0
		m.sim.recheck = true
		m.loseBroadcasts()
	}
	if m.status.Registration == Denied && before != Denied {
		m.fault(errDenied)
	}
}

func (m *Machine) setCell(r reply.Registration) {
	if r.CellID == 0 && r.Technology == m.status.Technology {
		return
	}
	// A new tracking area may belong to another operator.
	m.network.named = m.network.named && r.TAC == m.status.Cell.TAC
	m.status.Technology = r.Technology
	m.status.Cell.TAC = r.TAC
	m.status.Cell.ID = uint32(r.CellID)
	m.status.NRCell = 0
	if r.Technology == reply.NR {
		m.status.Cell.ID = 0
		m.status.NRCell = r.CellID
	}
}

func (m *Machine) planNetwork() bool {
	switch {
	case m.sim.recheck && m.due(m.sim.askAt):
		m.confirmSIM()
	case m.registered() && !m.network.named:
		m.network.named = true
		m.backend.nameOperator()
	case m.registered():
		if m.now.Sub(m.network.since) >= stableAfter {
			m.prodded = 0
		}
		return false
	case m.remedy != noRemedy || m.connected():
		return false
	default:
		return m.planProd()
	}
	return true
}

// planProd sees to it that no state short of registration is final. Only a modem
// that searches freely and hears no cell is left alone: that is a lack of coverage.
func (m *Machine) planProd() bool {
	var cause error
	patience := searchPatience
	most := m.harshest()
	hearsCell := m.status.Signal != reply.Signal{}
	switch {
	case m.network.selection == deregistered && m.prodded == 0:
		cause = errors.New("the modem had been told to stay off the network")
		patience = 0
	case m.status.Registration == Denied:
		cause = errDenied
		patience = refusedPatience
	case m.network.idle:
		cause = errors.New("the modem is not searching for a network")
		patience = refusedPatience
	case hearsCell:
		cause = errors.New("the modem hears a cell but does not register")
	case m.network.selection != automatic:
		cause = errors.New("the operator that was chosen by hand is out of reach")
		most = selectNetwork
	default:
		m.network.since = m.now
		return false
	}
	if !m.due(m.network.since.Add(doubled(patience, max(m.prodded-1, 0), maxProdGap))) {
		return false
	}
	m.fault(cause)
	m.remedy = min(prods[m.prodded%len(prods)], most)
	m.remedyAt = m.now
	m.network.since = m.now
	m.prodded++
	return true
}

func (m *Machine) planPoll() bool {
	if !m.due(m.network.pollAt) {
		return false
	}
	m.backend.poll()
	m.locate()
	m.then(func() {
		if !m.registered() {
			m.network.pollAt = m.now.Add(pollUnregistered)
			return
		}
		m.network.pollAt = m.now.Add(pollRegistered)
		// The network may send its time a while after the registration.
		unknown := m.status.Clock.Source == "" && m.status.Estimate.Source == ""
		if unknown || !m.now.Before(m.network.clockAt) {
			m.network.clockAt = m.now.Add(clockPoll)
			m.backend.readClock()
		}
	})
	return true
}

// pollSoon brings the next poll forward, but not so far that news which follows
// each poll could keep the modem busy.
func (m *Machine) pollSoon() {
	const pause = 500 * time.Millisecond
	if soon := m.now.Add(pause); soon.Before(m.network.pollAt) {
		m.network.pollAt = soon
	}
}
