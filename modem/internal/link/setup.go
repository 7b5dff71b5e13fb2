package link

import (
	"errors"
	"time"
)

// forget returns to knowing nothing of the modem's present state.
func (m *Machine) forget() {
	m.hangUpHost()
	m.abandon()
	m.pending, m.module, m.remedy, m.silences = nil, module{}, noRemedy, 0
	old := m.status
	m.status = Status{
		Model: old.Model, Profile: old.Profile, Session: old.Session, Position: old.Position, Clock: old.Clock, Estimate: old.Estimate,
		Fault: old.Fault, FaultAt: old.FaultAt,
		SIM: SIMUnknown, PINAttempts: -1, Registration: Unregistered,
	}
	m.forgetEMBMS()
	m.loseBroadcasts()
}

// begin starts the bring-up from nothing, on an open port.
func (m *Machine) begin() {
	m.forget()
	m.enter(setup, 0)
	m.backend.greet()
}

func (m *Machine) restarted() {
	m.fault(errors.New("the modem restarted by itself"))
	m.begin()
}

func (PortOpened) applyTo(m *Machine) { m.begin() }

func (m *Machine) responded() {
	m.absentSince = time.Time{}
	m.status.Responding = true
}

func (m *Machine) beginRunning() {
	m.forgetEMBMS()
	m.network = networkFacts{since: m.now}
	m.enter(running, 0)
}

// survey is the whole of the work after the SIM, for a SurveyOnly machine.
func (m *Machine) survey() {
	m.backend.poll()
	m.then(func() {
		if m.registered() {
			m.backend.nameOperator()
		}
	})
	m.locate()
	m.then(func() { m.enter(surveyed, 0) })
}
