package policy

import (
	"errors"
	"testing"
	"time"

	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/proto/wire"
)

var errMedia = errors.New("unusable")

func pressed(t *testing.T, adjust ...func(*Config)) *script {
	s := registeredScript(t, append(adjust, prearranged)...)
	s.on(Transmit{true}, "INVITE implicit")
	return s
}

func TestAPressSetsUpAPrearrangedCallAndIsItsRequest(t *testing.T) {
	s := pressed(t)
	s.holds(*last[Invite](s).Info == body.Info{SessionType: body.Prearranged, RequestURI: group, ClientID: clientID})
	s.on(accepted(grantedInSDP), "StartSending", "tell granted")
	name, target := s.m.GroupCall()
	s.holds(name == group && target == identity && s.m.Status().Call == body.Prearranged)

	s = pressed(t)
	s.on(accepted(sdp.Params{}), askToSend)
}

func TestAFailedCallTroublesTheWearerOnlyWhenNothingElseWouldWork(t *testing.T) {
	for _, passing := range []InviteDone{{Err: refused(503, 0)}, {MediaErr: errMedia}} {
		s := pressed(t)
		s.on(passing, "CloseCall")
		s.shows(Waiting)
		s.after(125*ms, 250*ms, "INVITE implicit")
		s.shows(Waiting)
	}

	s := pressed(t)
	s.on(InviteDone{MediaErr: errMedia, Confirmed: true}, "BYE", "tell denied")
	s.shows(Idle)

	s = pressed(t)
	s.on(InviteDone{Err: refused(403, 0)}, "CloseCall", "tell denied")
	s.holds(s.m.Status().Problem != "")
}

func TestAServerThatDoesNotKnowUsIsGivenAMomentOrANewRegistration(t *testing.T) {
	s := pressed(t)
	for _, warning := range []int{warnUnknownUser, warnUnauthorised, warnNotAffiliated} {
		s.on(InviteDone{Err: refused(403, warning)}, "CloseCall")
		s.after(0, time.Second, "INVITE implicit")
	}
	s.on(InviteDone{Err: refused(403, warnNotAffiliated)}, "CloseCall", "tell denied")
	s.pass(stableAfter)
	s.on(Transmit{true}, "INVITE implicit")
	s.on(InviteDone{Err: refused(404, warnUnknownUser)}, "CloseCall", "Disconnect")
	s.shows(Waiting)
}

func TestALostCallIsRejoinedOrElseStartedAfresh(t *testing.T) {
	lose := func(s *script) {
		s.step(NetworkChanged{Moved: true})
		s.register()
		s.does("rejoin")
	}
	s := live(t, prearranged)
	lose(s)
	s.on(accepted(sdp.Params{}), askToSend)
	lose(s)
	s.on(InviteDone{Err: refused(503, 0)}, "CloseCall", "INVITE implicit")

	s = inCall(t, prearranged)
	lose(s)
	for range maxRejoins - 1 {
		s.on(InviteDone{Err: refused(503, 0)}, "CloseCall")
		s.after(0, 2*time.Second, "rejoin")
	}
	s.on(InviteDone{Err: refused(503, 0)}, "CloseCall")
	s.pass(time.Minute)
	s.does()
}

func TestAByeEndsAPressOnlyIfItWasMeantTo(t *testing.T) {
	s := live(t, prearranged)
	s.on(Ended{}, "tell stopped", "StopSending", "CloseCall")
	s.shows(Idle)
	s.holds(s.m.Status().Problem == "")

	s = live(t, prearranged)
	s.on(Ended{Reason: "SIP ;cause=503"}, "tell interrupted", "StopSending", "CloseCall")
	s.after(0, 250*ms, "INVITE implicit")

	s = live(t)
	s.on(Ended{}, "tell interrupted", "StopSending", "CloseCall")
	s.holds(s.m.Status().Wanted && !s.m.Status().Ready && s.m.Status().Problem != "")
}

func TestTheSessionIsRefreshedOrEndsWhenItsTimeIsUp(t *testing.T) {
	s := inCall(t)
	s.on(Renegotiated{Expires: &SessionExpires{Interval: 100 * time.Second, WeRefresh: true}})
	s.after(50*time.Second, 50*time.Second, "re-INVITE")
	s.holds(last[Invite](s).Interval == 100*time.Second)
	s.on(InviteDone{Err: refused(491, 0)})
	s.after(2100*ms, 4*time.Second, "re-INVITE")
	s.on(InviteDone{Expires: SessionExpires{Interval: 90 * time.Second}, Confirmed: true})
	s.after(90*time.Second, 90*time.Second, "BYE")

	for _, fatal := range []InviteDone{{Err: refused(481, 0)}, {MediaErr: errMedia, Confirmed: true}} {
		s = inCall(t)
		s.on(SetUrgency{ImminentPeril}, "re-INVITE imminent_peril implicit")
		s.on(fatal, "BYE")
	}
}

func TestNewTermsRestartTheEncodersOnlyIfTheyMust(t *testing.T) {
	s := live(t)
	s.on(Renegotiated{Terms: Terms{Video: true}})
	s.on(Renegotiated{Terms: Terms{Video: true, Refit: true}}, "StopSending", "StartSending")
	s.holds(last[StartSending](s).VideoSSRC == 2)
	s.on(Renegotiated{Err: errMedia}, "StopSending", "BYE")
}

func TestACallIsJoinedAfreshBeforeItsKeysHaveSeenTooManyStreams(t *testing.T) {
	s := live(t)
	s.m.call.sources = maxSources
	s.on(Renegotiated{Terms: Terms{Refit: true}}, "StopSending", "StartSending")
	s.on(Transmit{false}, "StopSending", askToEnd, "BYE", "INVITE")
}

func TestIncomingCallsAreAnsweredOnlyIfAllowedAndNothingMattersMore(t *testing.T) {
	var (
		private   = body.Info{SessionType: body.Private, CallingUser: desk}
		pull      = body.Info{SessionType: body.VideoPull}
		ambient   = body.Info{SessionType: body.Ambient}
		viewer    = body.Info{SessionType: body.Ambient, AmbientViewingType: "local-init"}
		ours      = body.Info{CallingGroup: group}
		emergency = body.Info{SessionType: body.Private, Emergency: body.True}
		allow     = func(c *Config) { c.AllowRemoteStart = true }
		decline   = func(c *Config) { c.DeclineCalls = true }
	)
	inCall(t).on(Invited{Info: private}, "Answer")
	inCall(t).on(Invited{Info: viewer}, "Answer")
	inCall(t).on(Invited{Info: pull}, "tell remote_start_refused", "Decline 403 100")
	inCall(t, allow).on(Invited{Info: ambient}, "tell remote_start_refused", "Decline 403 100")
	inCall(t, allow, func(c *Config) { c.CanSend = false }).on(Invited{Info: pull}, "tell remote_start_refused", "Decline 403 100")
	inCall(t, allow, decline).on(Invited{Info: pull}, "Answer")
	inCall(t, decline).on(Invited{Info: private}, "Decline 480 110")
	inCall(t, decline).on(Invited{Info: private, Forced: true}, "Answer")
	live(t).on(Invited{Info: emergency}, "Decline 486 0")
	live(t, allow).on(Invited{Info: pull}, "tell remote_start_refused", "Decline 486 0")
	inCall(t).on(Refused{Info: pull, Why: "a stranger"}, "tell remote_start_refused")

	s := pressed(t)
	s.on(InviteDone{Err: refused(503, 0)}, "CloseCall")
	s.on(Invited{Info: private}, "Decline 486 0")
	s.on(Invited{Info: ours}, "Answer")
	s.on(Answered{Info: ours}, "SwitchCall", "tell incoming_call", askToSend)

	s = inCall(t, allow)
	s.on(Invited{Info: pull}, "Answer")
	s.on(Answered{Info: pull, Err: errMedia}, "tell remote_start_refused")
	s.calledBy(private)
	s.does("Answer", "BYE", "SwitchCall", "tell incoming_call")
	s.on(Invited{Info: ours}, "Decline 486 0")
	s.on(Invited{Info: emergency}, "Answer")
}

func TestAPressMeantForOneCallerDoesNotGoOnToTheGroup(t *testing.T) {
	s := inCall(t, prearranged)
	s.calledBy(body.Info{SessionType: body.Private, CallingUser: desk})
	s.did = nil
	name, _ := s.m.GroupCall()
	s.holds(name == "")
	s.on(Transmit{true}, askToSend)
	s.on(Ended{}, "tell stopped", "CloseCall")
	s.after(0, 250*ms, "rejoin")
	s.shows(Idle)
}

func TestTheWearerCanEndAPullButOnlyOverrideAmbientViewing(t *testing.T) {
	called := func(sessionType string) *script {
		s := inCall(t, func(c *Config) {
			c.AllowRemoteStart = true
			c.AllowAmbientViewing = true
		})
		info := body.Info{SessionType: sessionType}
		s.on(Invited{Info: info}, "Answer")
		s.on(Answered{Info: info, Terms: terms(sdp.Params{ImplicitRequest: true})}, "BYE", "SwitchCall", "tell remote_start")
		s.on(granted, "StartSending", "tell granted")
		return s
	}
	s := called(body.VideoPull)
	s.holds(s.m.Status().Remote && s.m.Status().Wanted && !last[Notice](s).Covert)
	s.on(Transmit{false}, "StopSending", "BYE", "INVITE")
	called(body.VideoPull).on(withCause(wire.Revoked, wire.RevokeTerminate), "StopSending", askToEnd, "tell stopped", "BYE", "INVITE")

	s = called(body.Ambient)
	s.holds(s.m.Status().Covert && !s.m.Status().Wanted && last[Notice](s).Covert)
	s.on(Transmit{false})
	s.on(Transmit{true}, "StopSending", "BYE", "INVITE implicit")
	s.on(accepted(grantedInSDP), "StartSending", "tell granted")
	s.holds(!last[Notice](s).Covert)
}

func TestNoCallIsStartedWhileAnIncomingOneIsBeingAnswered(t *testing.T) {
	s := registeredScript(t, prearranged)
	info := body.Info{SessionType: body.Prearranged, CallingGroup: group}
	s.on(Invited{Info: info}, "Answer")
	s.on(Transmit{true})
	s.on(Answered{Info: info, Terms: terms(sdp.Params{})}, "SwitchCall", "tell incoming_call", askToSend)
}
