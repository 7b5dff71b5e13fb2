// Package link decides how to bring an LTE modem online and keep it there. It
// does no I/O: events and the time go in, actions come out.
//
// The machine works in jobs, each a short queue of commands. Whenever the queue
// is empty, plan starts the most urgent job that is due; events merely change the
// facts that plan looks at.
//
// What to do and when is the same for every modem. How it is said is left to a
// backend, which the at_*.go files implement in AT commands, and manager.go in requests
// to ModemManager.
package link

import (
	"errors"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/embms"
	"bodycam/modem/internal/profile"
)

// Config is what the machine is told. Its text values are at.Quotable.
type Config struct {
	Managed        bool   // through ModemManager, not by AT
	Profile        string // "" to detect it
	APN            string // "" keeps the modem's own context
	PDPType        string // "IP", "IPV6" or "IPV4V6"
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

// backend queues the steps of each job, in the language that the modem is spoken to in.
type backend interface {
	// greet waits until the modem answers on a port that has just opened.
	greet()
	// identify sets the model, and makes the settings that a restart loses.
	identify()
	// readSIM tells done the card's state, and what the modem calls it.
	readSIM(done func(state SIM, detail string, err error))
	// describeSIM sets the ICCID, and the PIN attempts of a locked card.
	describeSIM()
	sendPIN(done func(error))
	// provision readies the data context and turns the radio on.
	provision()
	// poll sets the registration, the signal and the operator selection.
	poll()
	nameOperator()
	locate()
	readClock()
	// dial makes the data call, and ends in configure.
	dial()
	// verify calls dropped if the data call is clearly gone.
	verify()
	hangUp()
	selectNetwork()
	// cycleRadio turns the radio off and on, and with it the SIM's supply if asked.
	cycleRadio(withSIM bool)
	// reboot waits for no answer, which a module may not live to send.
	reboot()
}

// step is a request and what to do with its answer, or with no request just
// something to do in its turn.
type step struct {
	request Action
	done    func(at.Reply)
}

// Machine is the driver's logic for one modem.
type Machine struct {
	config  Config
	backend backend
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

	systemClockDoubted bool
}

// module holds the facts that a restart of the modem voids.
type module struct {
	at          atFacts
	managed     managerFacts
	sim         simFacts
	network     networkFacts
	call        callFacts
	broadcastOn string // the interface for eMBMS
}

// New returns a machine that starts work at its first Wake.
func New(config Config) *Machine {
	m := &Machine{config: config, profile: profile.Detect(config.Profile, "")}
	m.backend = atBackend{m}
	if config.Managed {
		m.backend = managerBackend{m}
	}
	m.forget()
	return m
}

// Step applies one event. The caller performs the actions, and must deliver the
// answers to ReservePIN and SetPower before any other event.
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
	m.status.Connected = m.connected()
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
	if next.request == nil {
		next.done(at.Reply{})
		return
	}
	m.pending = &next
	m.do(next.request)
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
		m.backend.identify()
		m.then(func() { m.enter(unlocking, 0) })
	case unlocking:
		m.querySIM()
	default:
		m.backend.provision()
		m.then(m.beginRunning)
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

func ignore(at.Reply) {}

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
	sent, isCommand := finished.request.(Send)
	if isCommand && errors.Is(e.Err, at.ErrTimeout) && sent.Command != at.Sync && sent.Command != at.Attention {
		// The final may yet come, and must not be taken for the next command's.
		m.backend.greet()
		m.then(func() { finished.done(e.Reply) })
		return
	}
	finished.done(e.Reply)
}
