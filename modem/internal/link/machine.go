// Package link decides how to bring an LTE modem online and keep it there. It
// does no I/O: events and the time go in, actions come out.
//
// The machine works in jobs, each a short queue of commands. Whenever the queue
// is empty, plan starts the most urgent job that is due; events merely change the
// facts that plan looks at.
package link

import (
	"errors"
	"fmt"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/embms"
	"bodycam/modem/internal/profile"
)

// Config is what the machine is told. Its text values are at.Quotable.
type Config struct {
	Profile        *profile.Profile // nil to detect it
	APN            string           // "" keeps the modem's own context
	PDPType        string           // "IP", "IPV6" or "IPV4V6"
	User, Password string
	CHAP           bool
	PIN            string
	GNSS           bool
	NMEAPort       bool           // fixes come as Located events
	EMBMS          *embms.Dialect // nil for none
	EMBMSInterface string         // "" if the modem names it
	PowerLine      bool
	Probe          bool // Check sends something of its own
	// SurveyOnly stops after one look at the SIM, network and position, and
	// neither sends the PIN nor touches the radio, context or call.
	SurveyOnly bool
}

type phase uint8

const (
	closed     phase = iota // waiting to open the port
	poweredOff              // waiting to restore the supply
	shutdown                // waiting for POWERED DOWN
	rebooting               // waiting for the module to go down
	setup
	unlocking
	provisioning
	running
	surveyed
)

// step is a command and what to do with its reply, or with no command just
// something to do in its turn.
type step struct {
	command at.Command
	done    func(at.Reply)
}

// Machine is the driver's logic for one modem.
type Machine struct {
	config  Config
	profile *profile.Profile
	status  Status

	now     time.Time
	wake    time.Time
	actions []Action

	phase   phase
	phaseAt time.Time // when the phase's next job is due
	queue   []step
	added   []step // by the running handler; they go before the rest of queue
	pending *step  // awaits the answer to an action

	module
	recovery
	watch
	broadcasts []*broadcast
	hadEMBMS   bool // so a refusal to enable it is passing, and is retried at enableAt
	enableAt   time.Time
}

// module holds the facts that a restart of the modem voids.
type module struct {
	reportsCell  bool // +CEREG=2 has been seen in effect
	networkTime  bool // +CTZU=1 was accepted
	provisioned  bool
	unidentified int // refused queries for the maker and model
	sim          simFacts
	network      networkFacts
	call         callFacts
	broadcastOn  string // the interface for eMBMS
}

// New returns a machine that starts work at its first Wake.
func New(config Config) *Machine {
	m := &Machine{config: config, profile: config.Profile}
	if m.profile == nil {
		m.profile = profile.Generic
	}
	m.forget()
	return m
}

// Step applies one event. The caller performs the actions, and must deliver the
// answers to OpenPort, ReservePIN and SetPower before any other event.
func (m *Machine) Step(now time.Time, e Event) []Action {
	m.now, m.actions = now, nil
	e.applyTo(m)
	for m.wake = (time.Time{}); m.pending == nil; {
		m.queue, m.added = append(m.added, m.queue...), nil
		if len(m.queue) > 0 {
			m.advance()
		} else if !m.plan() {
			break
		}
	}
	m.planCheck()
	m.status.Connected = m.registered() && m.call.state == callUp
	m.status.Online = m.status.Connected && !m.stalled
	m.status.Bearers = m.activeBroadcasts()
	return m.actions
}

// Deadline returns when the machine next needs a Wake, or the zero time.
func (m *Machine) Deadline() time.Time { return m.wake }

// Status returns what is known now.
func (m *Machine) Status() Status { return m.status }

// Surveyed reports whether a SurveyOnly machine has finished.
func (m *Machine) Surveyed() bool { return m.phase == surveyed }

func (m *Machine) advance() {
	next := m.queue[0]
	m.queue = m.queue[1:]
	if next.command.Text == "" {
		next.done(at.Reply{})
		return
	}
	m.pending = &next
	m.do(Send{Command: next.command})
}

// plan starts a job if one is due, and otherwise leaves the deadline set.
func (m *Machine) plan() bool {
	if m.phase >= setup && m.planRemedy() {
		return true
	}
	if m.phase == running {
		return m.planNetwork() || m.planCall() || m.planBroadcasts() || m.planPoll()
	}
	if m.phase == surveyed || m.phase >= setup && m.remedy != noRemedy || !m.due(m.phaseAt) {
		return false
	}
	switch m.phase {
	case closed:
		m.pending = &step{}
		m.do(OpenPort{})
	case shutdown:
		m.cutPower()
	case rebooting:
		m.closePort()
	case poweredOff:
		m.restorePower()
	case setup:
		m.identify()
	case unlocking:
		m.querySIM()
	default:
		m.provision()
	}
	return true
}

// due reports whether t has come, and if not makes sure of a Wake by then.
func (m *Machine) due(t time.Time) bool {
	if !m.now.Before(t) {
		return true
	}
	if m.wake.IsZero() || t.Before(m.wake) {
		m.wake = t
	}
	return false
}

func (m *Machine) do(a Action) { m.actions = append(m.actions, a) }

// enter drops the rest of the job and moves to a phase, whose work starts after
// the wait.
func (m *Machine) enter(p phase, wait time.Duration) {
	m.abandon()
	m.phase, m.phaseAt = p, m.now.Add(wait)
}

func (m *Machine) abandon() { m.queue, m.added = nil, nil }

// send queues a command. A command with no text is one that the profile lacks,
// and is skipped along with its handler.
func (m *Machine) send(c at.Command, done func(at.Reply)) {
	if c.Text != "" {
		m.added = append(m.added, step{c, done})
	}
}

func (m *Machine) ask(text string, done func(at.Reply)) { m.send(at.Command{Text: text}, done) }

// try queues commands whose outcome does not matter.
func (m *Machine) try(texts ...string) {
	for _, text := range texts {
		m.ask(text, ignore)
	}
}

func ignore(at.Reply) {}

// require queues a command whose failure ends the job and starts recovery.
func (m *Machine) require(c at.Command, done func(at.Reply)) {
	m.send(c, func(r at.Reply) {
		if r.Err != nil {
			m.refused(fmt.Errorf("%s: %w", c, r.Err))
			return
		}
		done(r)
	})
}

// then queues f to run once the commands queued so far are done.
func (m *Machine) then(f func()) {
	m.added = append(m.added, step{done: func(at.Reply) { f() }})
}

func (m *Machine) fault(err error) { m.status.Fault, m.status.FaultAt = err.Error(), m.now }

func (Wake) applyTo(*Machine) {}

func (e Replied) applyTo(m *Machine) {
	finished := m.pending
	if finished == nil {
		return
	}
	m.pending = nil
	if errors.Is(e.Err, at.ErrTimeout) && finished.command != at.Sync && finished.command != at.Attention {
		// The final may yet come, and must not be taken for the next command's.
		m.synchronise()
		m.then(func() { finished.done(e.Reply) })
		return
	}
	finished.done(e.Reply)
}
