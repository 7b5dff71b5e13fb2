// Package policy decides what an MCVideo client does (3GPP TS 24.281): when to
// register, affiliate, call, upgrade, refresh, probe and try again.
//
// It does no I/O and reads no clock. The owner passes each [Event] to
// [Machine.Step] with the time, performs the returned actions in order, and sets
// its one timer to [Machine.Deadline]. Once it has performed [Disconnect] or
// [CloseCall], it must drop the outcome of every request made on that connection
// or in that call.
//
// The machine holds what the wearer wants, not commands. After every event it
// does whatever is due to get there. So a press needs no special path through an
// outage: it is simply still wanted afterwards.
//
// Each part owns its state and knows nothing of the others:
//
//	registration  the connection, registration, affiliation and their renewal
//	affiliation   what the server says of our place in the group
//	prober        whether the server still answers
//	caller        when and how to start or rejoin the group's call
//	call          one call: its urgency, session timer, grant and receptions
//	urgency       the wearer's emergency and its alert
//	locator       location reports
//	signOff       the way out
//
// [Machine] passes what one part found to the parts that it concerns.
package policy

import (
	"errors"
	"time"
)

// maxRounds bounds the passes of one step. A pass is repeated only after a change
// that an earlier part of it could not see, such as the end of a call.
const maxRounds = 8

// Machine is the call policy of one client. It is not safe for concurrent use.
type Machine struct {
	cfg Config
	out output

	press        press
	urgency      urgency
	registration registration
	prober       prober
	caller       caller
	locator      locator
	signOff      signOff
	call         *call // nil unless a call is being set up or is established.
	// answering is set between Answer and its outcome, when nothing else may change.
	answering bool
}

// New returns a machine that connects at its first step.
func New(cfg Config) *Machine {
	return &Machine{
		cfg:          cfg,
		out:          output{random: cfg.Random},
		urgency:      newUrgency(cfg.Urgency, cfg.AlertStands),
		registration: registration{procedures: cfg.Procedures()},
	}
}

// Step applies one event, and does whatever has become due. traffic is what the
// call's media plane has seen up to now. The actions are valid until the next step.
func (m *Machine) Step(now time.Time, traffic Traffic, event Event) []Action {
	m.out.begin(now)
	if m.call != nil {
		m.call.traffic = traffic
	}
	m.apply(event)
	for range maxRounds {
		m.out.beginRound()
		m.advance()
		if !m.out.repeat {
			break
		}
	}
	return m.out.actions
}

// Deadline is when the machine next needs [Wake].
func (m *Machine) Deadline() time.Time { return m.out.deadline }

func (m *Machine) apply(event Event) {
	switch e := event.(type) {
	case Transmit:
		m.setPress(e.On)
	case SetUrgency:
		m.setUrgency(e.Urgency)
	case Receive:
		m.setReception(e.On)
	case ReceiveFrom:
		m.setReceptionFrom(e.User, e.On)
	case TransmitFrom:
		m.askRemote(e)
	case SetPosition:
		m.locator.position = e.Position
	case SetCell:
		m.locator.cell = e.Cell
	case NetworkChanged:
		m.checkNetwork(e.Moved)
	case SignOff:
		m.press = press{}
		m.signOff.begin(e.Patience)
	case Connected:
		m.registration.connected(&m.out, e.Err)
	case KeysArrived:
		m.keysArrived()
	case Disconnected:
		m.disconnect(e.Err)
	case Control:
		m.perform(m.call.handle(&m.out, e))
	case ByeDone:
		m.signOff.byeDone()
	case response:
		m.applyResponse(e)
	case request:
		m.prober.answered(m.out.now, nil)
		m.applyRequest(e)
	}
}

// applyResponse takes the outcome of a request of ours. One that nobody answered
// ends the connection, since starting over is how a lost link gets repaired.
func (m *Machine) applyResponse(r response) {
	if m.signOff.begun() {
		m.signOff.responded(r)
		return
	}
	err := r.outcome()
	refusal := refusalIn(err)
	if err != nil && refusal == nil && m.registration.registered() {
		m.disconnect(err)
		return
	}
	m.prober.answered(m.out.now, refusal)
	switch e := r.(type) {
	case ProcedureDone:
		m.procedureDone(e)
	case InviteDone:
		m.inviteDone(e)
	case ProbeDone:
		m.probeDone(e)
	case AlertDone:
		m.urgency.alertDone(&m.out, e.Err, m.urgencyConfirmed())
	case ReportDone:
		m.locator.reportDone(&m.out, e.Err)
	}
}

// applyRequest takes what the server asked or said.
func (m *Machine) applyRequest(r request) {
	switch e := r.(type) {
	case Invited:
		m.invited(e)
	case Answered:
		m.answered(e)
	case Refused:
		auditRefusal(&m.out, e.Info, e.Why)
	case Renegotiated:
		m.renegotiated(e)
	case Ended:
		m.endedByServer(e.Reason)
	case Indicated:
		m.indicated(e)
	case Notified:
		m.registration.notified(&m.out, &m.cfg, e)
	case LocationAsked:
		m.locator.asked(&m.out, e, m.urgency.wanted == Emergency)
	}
}

// advance does whatever is due to bring the state closer to what is wanted.
func (m *Machine) advance() {
	if m.answering {
		return
	}
	if m.signOff.begun() {
		m.advanceSignOff()
		return
	}
	m.advanceParticipant()
	m.watchMedia()
	m.registration.advance(&m.out, m.demand(), m.established() != nil)
	if m.registration.registered() {
		m.watchServer()
		m.urgency.advanceAlert(&m.out, &m.cfg, m.locator.whereabouts)
		m.advanceCall()
		m.locator.advance(&m.out, m.urgency.wanted == Emergency)
	}
	if m.transmitState() == Waiting && m.press.wanted {
		m.press.waited = true
	}
}

// urgent reports whether somebody is waiting for the network.
func (m *Machine) urgent() bool { return m.demand() != nobodyWaits }

func (m *Machine) demand() demand {
	switch {
	case m.urgency.wanted != Normal:
		return emergencyWaits
	case m.press.wanted:
		return pressWaits
	}
	return nobodyWaits
}

func (m *Machine) procedureDone(e ProcedureDone) {
	wasRegistered := m.registration.registered()
	err := m.registration.procedureDone(&m.out, e)
	switch {
	case err != nil:
		m.disconnect(err)
	case !wasRegistered && m.registration.registered():
		m.prober = prober{heard: m.out.now, alive: m.out.now}
		m.caller.registered()
	}
}

// disconnect gives the connection up, with its call. A press outlives both.
func (m *Machine) disconnect(why error) {
	if m.call != nil {
		m.call.confirmed = false // There is no way to send a BYE.
		m.loseCall(why)
	}
	m.registration.disconnect(&m.out, why)
	m.urgency.disconnected()
	m.locator.disconnected()
}

func (m *Machine) checkNetwork(moved bool) {
	switch {
	case !m.registration.registered():
		m.registration.restart(&m.out)
	case moved:
		m.disconnect(errors.New("our address or route has changed"))
		m.registration.restart(&m.out)
	default:
		m.prober.probe(&m.out, m.established())
	}
}
