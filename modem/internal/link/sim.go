package link

import (
	"errors"
	"fmt"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/reply"
)

const (
	simBusyPoll = time.Second
	// simPatience is how long a card may take to start.
	simPatience = time.Minute
	simSlowPoll = 10 * time.Second
	// simRescan is how often an absent card's slot is powered again: without a
	// detect switch, a module looks for a card only then.
	simRescan  = time.Minute
	pinTimeout = 15 * time.Second
)

type simFacts struct {
	since     time.Time // of the first query since the card was last ready or powered
	recheck   bool      // something suggests that a ready card no longer is
	askAt     time.Time // before which news of the card brings no further query
	submitted time.Time // when the card last said OK to the PIN
}

// simNews has the card's state asked for, unless the line only repeats it. The
// queries are spaced, since a modem may follow each answer with more news.
func (m *Machine) simNews(line string) {
	if state := simState(at.Reply{Lines: []string{line}}); state != SIMUnknown && state == m.status.SIM {
		return
	}
	m.sim.recheck = true
	if m.phase == unlocking && m.sim.askAt.Before(m.phaseAt) {
		m.phaseAt = m.sim.askAt
	}
}

// simState reads a reply to +CPIN? (TS 27.007 8.3).
func simState(r at.Reply) SIM {
	state, code := r.Row("+CPIN").Text(0), at.CodeOf(r.Err)
	switch {
	case code == at.SIMAbsent, state == "NOT INSERTED", state == "SIM REMOVED":
		return SIMAbsent
	case code == at.SIMFailed, code == at.SIMWrong:
		return SIMFailed
	case code == at.PINRequired, state == "SIM PIN":
		return SIMPINNeeded
	case code == at.PUKRequired, state == "SIM PUK":
		return SIMPUKNeeded
	case state == "READY", state == "SIM PIN2", state == "SIM PUK2": // PIN2 guards no data service.
		return SIMReady
	case state == "", state == "NOT READY":
		return SIMUnknown
	}
	return SIMLocked
}

func (m *Machine) askSIM(done func(SIM, at.Reply)) {
	m.send(at.Command{Text: "AT+CPIN?", Timeout: pinTimeout}, func(r at.Reply) {
		m.sim.recheck, m.sim.askAt = false, m.now.Add(simBusyPoll)
		done(simState(r), r)
	})
}

func (m *Machine) querySIM() {
	if m.sim.since.IsZero() {
		m.sim.since = m.now
	}
	m.askSIM(func(state SIM, r at.Reply) {
		m.status.SIM, m.status.ICCID, m.status.PINAttempts = state, "", -1
		if state == SIMReady || state == SIMPINNeeded {
			m.ask("AT+CRSM=176,12258,0,0,10", func(r at.Reply) { m.status.ICCID = reply.ICCID(r.Row("+CRSM")) })
		}
		if state == SIMPINNeeded {
			m.countAttempts(m.profile.PINAttempts, `AT+CPINR="SIM PIN"`, `AT+CSIM=10,"0020000100"`)
		}
		if m.config.SurveyOnly && state != SIMUnknown {
			m.survey()
			return
		}
		m.then(func() { m.actOnSIM(r) })
	})
}

func (m *Machine) actOnSIM(r at.Reply) {
	switch m.status.SIM {
	case SIMReady:
		if m.config.PIN != "" {
			m.do(SettlePIN{ICCID: m.status.ICCID, Ready: true})
		}
		m.sim = simFacts{}
		m.enter(provisioning, 0)
	case SIMPINNeeded:
		m.unlock()
	case SIMPUKNeeded:
		m.awaitSIM(errors.New("the SIM needs its PUK, which this driver never sends; unblock it in a phone"))
	case SIMLocked:
		m.awaitSIM(fmt.Errorf("the SIM is locked: %s", r.Row("+CPIN").Text(0)))
	case SIMAbsent:
		m.rescanSIM(errors.New("no SIM is inserted"))
	case SIMFailed:
		m.rescanSIM(errors.New("the SIM cannot be read"))
	default:
		if m.now.Sub(m.sim.since) < simPatience {
			m.enter(unlocking, simBusyPoll)
			return
		}
		m.sim.since = time.Time{}
		m.fail(errors.New("the SIM does not become ready"), cycleRadio, cyclePower)
	}
}

// awaitSIM reports what a person must cure, and looks again later.
func (m *Machine) awaitSIM(cause error) {
	m.fault(cause)
	m.locate()
	m.then(func() { m.enter(unlocking, simSlowPoll) })
}

func (m *Machine) rescanSIM(cause error) {
	if m.now.Sub(m.sim.since) >= simRescan {
		m.sim.since = time.Time{}
		m.send(radio(0), ignore)
		m.send(radio(1), ignore)
	}
	m.awaitSIM(cause)
}

// countAttempts tries each counter until one answers. A modem that has none is
// trusted with the PIN; one that is merely slow is asked again.
func (m *Machine) countAttempts(counters ...string) {
	if len(counters) == 0 {
		return
	}
	if counters[0] == "" {
		m.countAttempts(counters[1:]...)
		return
	}
	m.ask(counters[0], func(r at.Reply) {
		for _, line := range r.Lines {
			if n, ok := reply.PINAttempts(line); ok {
				m.status.PINAttempts = n
				return
			}
		}
		m.countAttempts(counters[1:]...)
		if errors.Is(r.Err, at.ErrTimeout) || at.CodeOf(r.Err) == at.SIMBusy {
			m.then(func() {
				if m.status.PINAttempts < 0 && !m.config.SurveyOnly {
					m.awaitSIM(errors.New("the PIN was not sent: the SIM has not said how many attempts are left"))
				}
			})
		}
	})
}

// PINBar says why a locked card with so many attempts left is not sent the PIN,
// whatever the record of earlier attempts holds.
func PINBar(pin string, attempts int) error {
	switch {
	case pin == "":
		return errors.New("the SIM needs a PIN, and none is configured")
	case attempts == 0 || attempts == 1:
		return errors.New("the SIM is down to its last PIN attempt, which this driver never uses; unlock it in a phone")
	}
	return nil
}

func (m *Machine) unlock() {
	switch bar := PINBar(m.config.PIN, m.status.PINAttempts); {
	case bar != nil:
		m.awaitSIM(bar)
	case m.now.Sub(m.sim.submitted) < simPatience: // It may be slow to say READY.
		m.enter(unlocking, simBusyPoll)
	default:
		m.pending = &step{}
		m.do(ReservePIN{ICCID: m.status.ICCID})
	}
}

func (e PINReserved) applyTo(m *Machine) {
	m.pending = nil
	if e.Err != nil {
		m.awaitSIM(fmt.Errorf("the PIN was not sent: %w", e.Err))
		return
	}
	command := at.Command{Text: `AT+CPIN="` + m.config.PIN + `"`, Timeout: pinTimeout, Secret: true}
	m.send(command, func(r at.Reply) {
		if r.Err == nil {
			m.sim.submitted = m.now
			m.enter(unlocking, 0)
			return
		}
		if at.CodeOf(r.Err) == at.WrongPassword {
			m.do(SettlePIN{ICCID: m.status.ICCID})
		}
		m.fault(fmt.Errorf("the SIM did not take the PIN: %w", r.Err))
		m.enter(unlocking, simBusyPoll)
	})
}

// confirmSIM leaves the running phase if the card has been pulled or locked.
func (m *Machine) confirmSIM() {
	m.askSIM(func(state SIM, r at.Reply) {
		if state != SIMReady && (state != SIMUnknown || r.Err == nil) {
			m.status.SIM = state
			m.detach()
			m.enter(setup, 0)
		}
	})
}
