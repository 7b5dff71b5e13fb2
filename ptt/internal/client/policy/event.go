package policy

import (
	"errors"
	"time"

	"bodycam/ptt/internal/client/location"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/proto/wire"
	sipx "bodycam/ptt/internal/sip"
)

// Event is something that has happened. The types below are all the events.
type Event interface{ event() }

// What the wearer and the device say.
type (
	// Wake says that time has passed, or that the traffic has changed.
	Wake struct{}
	// Transmit starts or ends a transmission.
	Transmit struct{ On bool }
	// SetUrgency declares or cancels an emergency or imminent peril.
	SetUrgency struct{ Urgency Urgency }
	// Receive asks for the newest stream on offer, or ends every reception.
	Receive struct{ On bool }
	// ReceiveFrom asks for one user's stream, or ends its reception.
	ReceiveFrom struct {
		User string
		On   bool
	}
	// TransmitFrom asks the server to start another user's transmission, or to end it.
	TransmitFrom struct {
		User string
		On   bool
	}
	// SetPosition gives the position for alerts and location reports.
	SetPosition struct{ Position location.Position }
	// SetCell gives the serving cell for them.
	SetCell struct{ Cell location.Cell }
	// NetworkChanged says that addresses or routes have changed. Moved is set if
	// the connection's own address no longer leads to the server.
	NetworkChanged struct{ Moved bool }
	// SignOff starts the way out, which ends with [Finish]. Patience is the wait
	// for each of the three answers on the way.
	SignOff struct{ Patience time.Duration }
)

// What the sockets say.
type (
	// Connected is the outcome of [Connect].
	Connected struct{ Err error }
	// Disconnected says that the connection has ended by itself.
	Disconnected struct{ Err error }
	// Control is a message on the call's control channel.
	Control struct {
		Message wire.Message
		MBMS    bool // It came on a subchannel.
	}
)

// Traffic is what the media plane of the call has seen. A time is zero for never.
type Traffic struct {
	// Heard is when a valid packet last came by unicast.
	Heard time.Time
	// Left and VideoLeft are when any packet, and a packet of video, last left
	// under the present grant.
	Left, VideoLeft time.Time
	// Unreported is how long the server's receiver reports are overdue.
	Unreported time.Duration
	// BitRate is what the link allows video, in bit/s.
	BitRate int
}

// Terms are the outcome of an SDP offer and its answer.
type Terms struct {
	Params                  sdp.Params // The server's.
	Encrypted, ClearControl bool
	// Video is set if the server takes video from us, at up to BitRate bit/s.
	Video   bool
	BitRate int
	// Refit is set if running encoders no longer fit the terms.
	Refit bool
	// AllowsUpdate is set if the server takes UPDATE (RFC 3311).
	AllowsUpdate bool
	// Identity is the call identity, by which a prearranged call is rejoined.
	Identity string
}

// SessionExpires is an agreed session timer (RFC 4028). The zero value is none.
type SessionExpires struct {
	Interval  time.Duration
	WeRefresh bool
}

// ErrUnusableAnswer is in the MediaErr of an SDP answer that we cannot go by.
var ErrUnusableAnswer = errors.New("unusable answer")

// response is the outcome of a SIP request of ours. Its error is a [sipx.Refusal]
// if the server refused the request, and any other if no answer came.
type response interface {
	Event
	outcome() error
}

// The responses.
type (
	// ProcedureDone is the outcome of [Perform]. Lifetime is 0 if the server named none.
	ProcedureDone struct {
		Lifetime time.Duration
		Err      error
	}
	// InviteDone is the outcome of [Invite].
	InviteDone struct {
		Terms   Terms
		Expires SessionExpires
		Err     error
		// MediaErr is set if our ports could not be opened, or the answer is unusable.
		MediaErr error
		// Confirmed is set if a 200 came, so that the dialog needs a BYE.
		Confirmed bool
	}
	// ProbeDone is the outcome of [Probe].
	ProbeDone struct {
		Err error
		// InCall is set if the probe was sent in the call that still stands.
		InCall bool
	}
	// AlertDone is the outcome of [Alert].
	AlertDone struct{ Err error }
	// ReportDone is the outcome of [Report].
	ReportDone struct{ Err error }
	// ByeDone says that the BYE of a [CloseCall] has been answered, or never will be.
	ByeDone struct{}
)

func (e ProcedureDone) outcome() error { return e.Err }
func (e InviteDone) outcome() error    { return e.Err }
func (e ProbeDone) outcome() error     { return e.Err }
func (e AlertDone) outcome() error     { return e.Err }
func (e ReportDone) outcome() error    { return e.Err }

// refusalIn returns the server's refusal, or nil if err is none.
func refusalIn(err error) *sipx.Refusal {
	refusal, _ := errors.AsType[*sipx.Refusal](err)
	return refusal
}

// request is a SIP request from the server. The owner has checked its form and
// its sender, and answers all but [Invited] by itself.
type request interface {
	Event
	request()
}

// The requests.
type (
	// Heard is a request that says nothing but that the server is there.
	Heard struct{}
	// Invited is an incoming call. The machine returns [Decline] or [Answer].
	Invited struct {
		Info body.Info
		// Forced is set if the caller overrides our answer mode (RFC 5373).
		Forced bool
	}
	// Answered is the outcome of [Answer]. Unless Err is set, the owner holds the
	// new call ready for [SwitchCall].
	Answered struct {
		Info    body.Info
		Terms   Terms
		Expires SessionExpires
		Err     error
	}
	// Refused is a request that the owner has refused, for the reason given.
	Refused struct {
		Info body.Info
		Why  string
	}
	// Renegotiated is a re-INVITE or UPDATE that was accepted, or the ACK that
	// answers an offer of ours. Only an unusable ACK has Err.
	Renegotiated struct {
		Terms   Terms
		Expires *SessionExpires // nil in an ACK.
		Info    body.Info
		Err     error
	}
	// Ended is a BYE, with its Reason header (RFC 3326).
	Ended struct{ Reason string }
	// Indicated is an INFO in the call, or a MESSAGE, about somebody's urgency.
	Indicated struct {
		Info   body.Info
		InCall bool
	}
	// Notified is a NOTIFY in our subscription to the affiliation status.
	Notified struct {
		Presence    body.Presence
		HasPresence bool
		// The rest is its Subscription-State (RFC 6665). A duration is 0 if absent.
		Terminated           bool
		Lifetime, RetryAfter time.Duration
	}
	// LocationAsked is a location configuration or request.
	LocationAsked struct {
		Sender   string
		Location body.Location
	}
)

func (Wake) event()           {}
func (Transmit) event()       {}
func (SetUrgency) event()     {}
func (Receive) event()        {}
func (ReceiveFrom) event()    {}
func (TransmitFrom) event()   {}
func (SetPosition) event()    {}
func (SetCell) event()        {}
func (NetworkChanged) event() {}
func (SignOff) event()        {}
func (Connected) event()      {}
func (Disconnected) event()   {}
func (Control) event()        {}
func (ProcedureDone) event()  {}
func (InviteDone) event()     {}
func (ProbeDone) event()      {}
func (AlertDone) event()      {}
func (ReportDone) event()     {}
func (ByeDone) event()        {}
func (Heard) event()          {}
func (Invited) event()        {}
func (Answered) event()       {}
func (Refused) event()        {}
func (Renegotiated) event()   {}
func (Ended) event()          {}
func (Indicated) event()      {}
func (Notified) event()       {}
func (LocationAsked) event()  {}

func (Heard) request()         {}
func (Invited) request()       {}
func (Answered) request()      {}
func (Refused) request()       {}
func (Renegotiated) request()  {}
func (Ended) request()         {}
func (Indicated) request()     {}
func (Notified) request()      {}
func (LocationAsked) request() {}
