package policy

import (
	"time"

	"bodycam/ptt/internal/client/location"
	"bodycam/ptt/internal/proto/body"
)

// alertRetry is the wait after the server was too busy for an alert.
const alertRetry = time.Second

// alertState is what the server knows of our alert (MVEA, TS 24.281 annex G.5).
type alertState uint8

const (
	alertOff alertState = iota
	alertOn
	// alertUnsure follows a lost answer or a lost registration. Whatever is
	// wanted then gets said again.
	alertUnsure
)

// urgency is the wearer's emergency state, which outlives calls and registrations.
type urgency struct {
	wanted Urgency
	since  time.Time
	// The server has refused what is wanted for the call, or for the alert.
	callRefused, alertRefused bool

	alert   alertState
	sending *alertRequest // nil unless one awaits its answer.
	retryAt time.Time
	// bare is set once the server has refused an alert with a detailed location.
	bare bool
}

type alertRequest struct {
	raise  bool
	before alertState
	// detailed is set if its location holds more than the coordinate.
	detailed bool
}

func newUrgency(wanted Urgency, alertStands bool) urgency {
	var u urgency
	u.set(time.Time{}, wanted)
	if alertStands {
		u.alert = alertUnsure
	}
	return u
}

func (u *urgency) set(now time.Time, wanted Urgency) {
	if wanted != Emergency && wanted != ImminentPeril {
		wanted = Normal
	}
	if wanted != u.wanted {
		u.doubtAlert() // Its cancellation may have been refused.
	}
	u.wanted = wanted
	u.since = now
	u.forgetRefusals()
}

func (u *urgency) disconnected() {
	u.sending = nil
	u.doubtAlert()
	u.forgetRefusals()
}

func (u *urgency) doubtAlert() {
	if u.alert == alertOn {
		u.alert = alertUnsure
	}
}

func (u *urgency) forgetRefusals() {
	u.callRefused = false
	u.alertRefused = false
	u.retryAt = time.Time{}
}

// forCall is the urgency to ask for in the call.
func (u *urgency) forCall() Urgency {
	if u.callRefused {
		return Normal
	}
	return u.wanted
}

// refuseCall takes a final refusal of a call with the urgency asked for.
func (u *urgency) refuseCall(asked Urgency) { u.callRefused = asked == u.wanted }

// advanceAlert raises or cancels our alert (clauses 11.2.1.1 and 11.2.1.2).
func (u *urgency) advanceAlert(out *output, cfg *Config, where whereabouts) {
	raise := u.wanted == Emergency
	if u.alert == alertStateFor(raise) || u.sending != nil || u.alertRefused || out.waitUntil(u.retryAt) {
		return
	}
	alert := Alert{Info: body.Info{
		RequestURI:      cfg.Group,
		Alert:           body.Indicate(raise),
		ClientID:        cfg.ClientID,
		FunctionalAlias: cfg.Alias,
	}}
	if raise {
		alert.Location = where.forAlert(out.now)
		if u.bare {
			alert.Location = location.Bare(alert.Location)
		}
	}
	u.sending = &alertRequest{raise: raise, before: u.alert, detailed: raise && !location.IsBare(alert.Location)}
	u.alert = alertUnsure
	out.do(alert)
}

// alertDone takes the server's answer. confirmed says that the wearer has already
// been told that their emergency has arrived.
func (u *urgency) alertDone(out *output, err error, confirmed bool) {
	sent := u.sending
	u.sending = nil
	stillWanted := sent.raise == (u.wanted == Emergency)
	switch refusal := refusalIn(err); {
	case refusal == nil:
		u.alert = alertStateFor(sent.raise)
		if sent.raise && stillWanted && !confirmed {
			out.notify(NoticeUrgencyConfirmed, "", "emergency alert")
		}
	case refusal.Passing():
		u.retryAt = out.now.Add(max(alertRetry, min(refusal.RetryAfter, longestWaits[emergencyWaits].asked)))
	case sent.detailed: // OpenMCX takes an alert only with the coordinate alone.
		u.alert = sent.before
		u.bare = true
	default:
		u.alert = sent.before
		u.alertRefused = stillWanted
		out.notify(NoticeUrgencyRefused, "", err.Error())
	}
}

func alertStateFor(raised bool) alertState {
	if raised {
		return alertOn
	}
	return alertOff
}
