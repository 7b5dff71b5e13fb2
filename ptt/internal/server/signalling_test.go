package server

import (
	"context"
	"crypto/rand"
	"math"
	"slices"
	"strings"
	"testing"

	"bodycam/ptt/internal/wire"
)

func (s *Server) state(name string) UserState {
	users := s.Snapshot().Users
	return users[slices.IndexFunc(users, func(u UserState) bool { return u.ID == id(name) })]
}

func (s *Server) patrol() GroupState { return s.Snapshot().Groups[0] }

func TestOnlyKnownUsersWithTheirPasswordsRegister(t *testing.T) {
	s, _ := start(t, site("", ""))
	dial(t, s, "zed").do("REGISTER", "").expect(t, 403, `"141 `)
	thief := dial(t, s, "ann")
	thief.password = "guess"
	thief.do("REGISTER", "").expect(t, 403)

	ann := dialWith(t, s, "ann", "udp", nil)
	d := ann.dialog()
	credentials := ann.authorization(ann.once(d, "REGISTER", "").expect(t, 401), "REGISTER", psi)
	ann.once(d, "REGISTER", credentials+"Expires: 99999\n").expect(t, 200, "expires=3600")
	thief.once(thief.dialog(), "REGISTER", credentials).expect(t, 401, "stale=true") // overheard
	thief.once(thief.dialog(), "PUBLISH", "").expect(t, 401)
	if u := s.state("ann"); !u.Registered || u.Address != "udp://"+ann.conn.LocalAddr().String() {
		t.Errorf("%+v", u)
	}
	ann.do("OPTIONS", "").expect(t, 200, "PUBLISH")
	ann.do("REFER", "").expect(t, 405)
	ann.do("MESSAGE", "", part{"application/vnd.3gpp.mcvideo-info+xml", "<broken"}).expect(t, 400)
	if ann.do("REGISTER", "Expires: 0\n").expect(t, 200); s.state("ann").Registered {
		t.Error("still registered")
	}
}

func TestATokenAuthorises(t *testing.T) {
	s, _ := start(t, site("timers.location = \"15s\"", ""))
	settings := func(p *phone, token string) message {
		return p.do("PUBLISH", "Event: poc-settings\n", info(wrapped("mcvideo-access-token", "String", token)), part{"application/poc-settings+xml",
			`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="c"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`})
	}
	p := dial(t, s, "tok")
	p.do("REGISTER", "").expect(t, 200)
	p.publishGroup(patrol).expect(t, 403, `"101 `)
	settings(p, "wrong").expect(t, 403, `"101 `)
	etag := settings(p, "t0ken").expect(t, 200).Get("SIP-ETag")
	p.request("MESSAGE", ">15</PeriodicReport>")
	p.do("PUBLISH", "Event: poc-settings\nSIP-If-Match: "+etag+"\n").expect(t, 200)
	p.do("PUBLISH", "Event: poc-settings\nSIP-If-Match: "+etag+"\n").expect(t, 412)

	impostor := dial(t, s, "tok")
	impostor.do("REGISTER", "Expires: 0\n")
	impostor.publishGroup(patrol).expect(t, 403)
	p.publishGroup(patrol).expect(t, 200)
}

func TestRequestsAreRateLimited(t *testing.T) {
	s, _ := start(t, site("limits = {requests_per_second = 1, control_per_second = 1}", ""))
	desk, ann, zed := joined(t, s, "desk"), dial(t, s, "ann"), dial(t, s, "zed")
	for _, p := range []*phone{ann, zed} {
		eventually(t, p.name+" is told to wait", func() bool { return p.do("REGISTER", "").Get("Retry-After") == "1" })
	}
	desk.do("REGISTER", "").expect(t, 200)

	events := s.Subscribe(t.Context())
	for range 100 {
		desk.say(wire.Message{Kind: wire.TransmissionRequest})
	}
	desk.hear(wire.Rejected)
	eventually(t, "the limit lets one through again", func() bool {
		desk.say(wire.Message{Kind: wire.EndRequest})
		_, ok := desk.control.poll(t, ofKind(wire.EndResponse))
		return ok
	})
	if len(events) > 100 {
		t.Errorf("%d messages came of the burst", len(events))
	}
}

func TestAffiliationAndAliasAreNotified(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	guest := dial(t, s, "guest")
	guest.publishGroup(patrol).expect(t, 403, `"116 `)
	guest.publishGroup("sip:none@example.org").expect(t, 404, `"113 `)
	guest.terminal().invite(calling("chat", patrol)).expect(t, 403, `"116 `)

	ann := dial(t, s, "ann")
	ann.do("SUBSCRIBE", "Event: presence\nExpires: 4294967295\n").expect(t, 200)
	ann.request("NOTIFY", "active;expires=")
	ann.online().request("NOTIFY", `group="`+patrol+`" status="affiliated"`).has(t, ">17</p-id>")
	alias := func(uri string) message {
		return ann.do("PUBLISH", "Event: presence\n", part{"application/pidf+xml",
			`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcvideoPresInfoFA:1.0" entity="sip:ann@example.org">` +
				`<tuple id="c"><status><f:functionalAlias functionalAliasID="` + uri + `"/></status></tuple></presence>`})
	}
	alias(id("chief")).expect(t, 403)
	alias(id("car1")).expect(t, 200)
	ann.request("NOTIFY", `status="activated"`).has(t, "affiliated")

	camera, desk := ann.terminal().chat(), joined(t, s, "desk")
	for asked, shown := range map[string]string{id("car1"): id("car1"), id("chief"): ""} {
		camera.say(wire.Message{Kind: wire.TransmissionRequest, Alias: asked})
		ssrc := camera.hear(wire.Granted).VideoSSRC
		offer := desk.hear(wire.TransmissionNotification)
		for offer.VideoSSRC != ssrc {
			offer = desk.hear(wire.TransmissionNotification)
		}
		if offer.Alias != shown {
			t.Errorf("asking as %s gave %v", asked, offer)
		}
		camera.say(wire.Message{Kind: wire.EndRequest})
	}
}

func TestAPrearrangedCallInvitesTheAffiliatedAndLatecomers(t *testing.T) {
	s, _ := start(t, site(calm, `call = "prearranged"`))
	ann, desk := dial(t, s, "ann").terminal(), dial(t, s, "desk").online().terminal()
	ann.params += ";mc_implicit_request;mc_granted"
	ann.invite(calling("chat", patrol)).expect(t, 404, `"117 `)
	ann.invite(calling("prearranged", patrol)).expect(t, 403, `"120 `)
	ann.online()

	ann.cseq++
	ann.send(ann.dialog, "INVITE", rand.Text(), "", []part{ann.sdp(), info(calling("prearranged", patrol))})
	desk.pickUp(desk.request("INVITE", "isfocus").has(t, "INVITE sip:desk@192.0.2.7", id("ann"), patrol, "refresher=uas"))
	ann.aim(ann.final(ann.dialog, "INVITE").expect(t, 200, "mc_implicit_request", "mc_granted", "mc_video_ssrc="))
	grant := ann.hear(wire.Granted)
	desk.watch()
	ann.film(grant, 1)
	desk.sees(ann, grant, 1)

	bob := dial(t, s, "bob").online().terminal()
	bob.respond(bob.request("INVITE", "RTP/AVP"), 488, nil)
	bob.encrypted = true
	bob.pickUp(bob.request("INVITE", "RTP/SAVP"))
	bob.watch()
	identity := bob.target
	bob.in(bob.dialog, "BYE", "").expect(t, 200)
	bob.in(bob.dialog, "OPTIONS", "").expect(t, 481)

	bob = bob.terminal()
	bob.target, bob.params = identity, "mc_implicit_request"
	if rejoined := bob.invite().expect(t, 200); strings.Contains(rejoined.body, "mc_implicit_request") {
		t.Error("a rejoin asked to transmit")
	}
	bob.watch()
	gone := bob.terminal()
	gone.target = "sip:call-over@example.org"
	gone.invite().expect(t, 404, `"137 `)
}

func TestABroadcastEndsWithItsTransmission(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	ann, desk := dial(t, s, "ann").online().terminal(), dial(t, s, "desk").online().terminal()
	ann.send(ann.dialog, "INVITE", rand.Text(), "", []part{ann.sdp(), info(calling("prearranged", patrol), "<broadcast-ind>true</broadcast-ind>")})
	desk.pickUp(desk.request("INVITE", "broadcast-ind"))
	ann.aim(ann.final(ann.dialog, "INVITE").expect(t, 200))
	grant := ann.hear(wire.Granted)
	ann.film(grant, 1)
	desk.sees(ann, grant, 1)
	desk.say(wire.Message{Kind: wire.TransmissionRequest})
	desk.hear(wire.Rejected)
	ann.say(wire.Message{Kind: wire.EndRequest})
	desk.request("BYE", "the broadcast has ended")
}

func TestACancelledCallLeavesNothingBehind(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	ann, desk := dial(t, s, "ann").online().terminal(), dial(t, s, "desk").online()
	ann.send(ann.dialog, "INVITE", "once", "", []part{ann.sdp(), info(calling("prearranged", patrol))})
	desk.respond(desk.request("INVITE", ""), 180, nil)
	ann.send(ann.dialog, "CANCEL", "once", "", nil)
	if res := ann.final(ann.dialog, "INVITE"); res.status() == 200 { // The wait for company ran out first.
		ann.to = res.Get("To")
		ann.in(ann.dialog, "BYE", "")
	}
	desk.request("CANCEL", "")
	eventually(t, "the call is gone", func() bool { return s.patrol().Call == "" })
}

func TestACameraThatCallsAgainReplacesItself(t *testing.T) {
	s, stop := start(t, site(calm, "transmitters = 1"))
	before, desk := joined(t, s, "ann"), joined(t, s, "desk")
	first := before.transmit()
	after := joined(t, s, "ann")
	before.request("BYE", "joined again")
	if desk.hear(wire.EndNotify).VideoSSRC != first.VideoSSRC || after.transmit().VideoSSRC == first.VideoSSRC || len(s.patrol().Participants) != 2 {
		t.Errorf("%+v", s.patrol())
	}
	stop()
	after.request("BYE", "the server is stopping")
}

func TestSessionsThatAreNotKeptUpEnd(t *testing.T) {
	s, _ := start(t, site(`timers = {session = "2s", silence = "1s"}`, ""))
	ann, bob, desk := joined(t, s, "ann"), dial(t, s, "bob").terminal(), dial(t, s, "desk").terminal()
	bob.aim(bob.in(bob.dialog, "INVITE", "", bob.sdp(), info(calling("chat", patrol))))
	bob.keepAlive()
	desk.in(desk.dialog, "INVITE", "Session-Expires: 90\n", desk.sdp(), info(calling("chat", patrol))).expect(t, 200, "2;refresher=uas")
	desk.request("UPDATE", "refresher=uac")
	bob.request("BYE", "nothing has been heard")
	ann.request("BYE", "expired")
}

func TestAnEmergencyPreemptsAndReachesEverybody(t *testing.T) {
	s, _ := start(t, site(calm, "transmitters = 1"))
	ann, old, desk := joined(t, s, "ann"), joined(t, s, "old"), joined(t, s, "desk")
	old.transmit()
	old.invite(flag("emergency-ind", true), flag("alert-ind", false)).expect(t, 403)
	ann.invite(flag("emergency-ind", true), flag("imminentperil-ind", true)).expect(t, 403, `"150 `)

	ann.params += ";mc_implicit_request"
	ann.invite(flag("emergency-ind", true), flag("alert-ind", true)).expect(t, 200, "mc_implicit_request")
	desk.request("INFO", "emergency-ind").has(t, ">true<", id("ann"))
	desk.request("MESSAGE", "alert-ind")
	if m := old.hear(wire.Revoked); m.Cause.V.Code != wire.RevokePreempted {
		t.Errorf("got %v", m)
	}
	old.say(wire.Message{Kind: wire.EndRequest})
	grant := ann.hear(wire.Granted)
	ann.film(grant, 1)
	desk.sees(ann, grant, 1) // without asking
	if g := s.patrol(); g.Streams[0].Urgency != "emergency" || g.Participants[0].Urgency != "emergency" || s.state("ann").Alert != patrol {
		t.Errorf("%+v", s.Snapshot())
	}
	ann.invite().expect(t, 200) // a refresh changes nothing
	if ann.invite(flag("emergency-ind", false)).expect(t, 200); s.state("ann").Alert == "" {
		t.Error("the alert went with the call's emergency")
	}
	desk.request("INFO", ">false<")
	ann.invite(flag("imminentperil-ind", true)).expect(t, 200)
	desk.request("INFO", "imminentperil-ind")
	if desk.invite(flag("imminentperil-ind", false)).expect(t, 200); s.patrol().Streams[0].Urgency != "routine" {
		t.Errorf("the dispatcher's cancellation left %+v", s.patrol())
	}
}

func TestAnEmergencyOutlastsItsCamerasConnection(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	desk, ann := joined(t, s, "desk"), dial(t, s, "ann").terminal()
	ann.invite(calling("chat", patrol), flag("emergency-ind", true)).expect(t, 200)
	desk.request("INFO", ">true<")
	if ann.in(ann.dialog, "BYE", "").expect(t, 200); s.state("ann").Urgency != "emergency" {
		t.Errorf("%+v", s.state("ann"))
	}
	if desk.invite(flag("emergency-ind", false)).expect(t, 200); s.state("ann").Urgency != "routine" {
		t.Errorf("%+v", s.state("ann"))
	}
}

func TestAnsweringAnInvitationDoesNotCancelAnEmergency(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	ann, desk := dial(t, s, "ann").online().terminal(), dial(t, s, "desk").online().terminal()
	ann.send(ann.dialog, "INVITE", rand.Text(), "", []part{ann.sdp(), info(calling("prearranged", patrol), flag("emergency-ind", true))})
	desk.pickUp(desk.request("INVITE", "emergency-ind"))
	ann.final(ann.dialog, "INVITE").expect(t, 200)

	back := dial(t, s, "ann").online().terminal() // after a gap in coverage
	back.pickUp(back.request("INVITE", "emergency-ind"))
	ann.request("BYE", "joined again")
	if back.transmit(); s.state("ann").Urgency != "emergency" || s.patrol().Streams[0].Urgency != "emergency" {
		t.Errorf("%+v", s.Snapshot())
	}
}

func TestOneWhoLeavesTheGroupWhileRingingStaysOut(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	ann := dial(t, s, "ann").online().terminal()
	ann.invite(calling("prearranged", patrol)).expect(t, 200)
	bob := dial(t, s, "bob").online().terminal()
	invitation := bob.request("INVITE", "")
	bob.do("REGISTER", "Expires: 0\n").expect(t, 200)
	bob.pickUp(invitation)
	if bob.request("BYE", ""); len(s.patrol().Participants) != 1 {
		t.Errorf("%+v", s.patrol())
	}
}

func TestPrioritiesAreTheLowerOfTheOfferAndTheGroups(t *testing.T) {
	s, _ := start(t, strings.Replace(site(calm, ""), "priority = 5", "priority = 5, reception_priority = 4", 1))
	for offer, answer := range map[string]string{
		"mc_priority=9;mc_reception_priority=9": "MCVideo mc_priority=5;mc_reception_priority=4;",
		"mc_priority=2;mc_reception_priority=3": "MCVideo mc_priority=2;mc_reception_priority=3;",
		"mc_queueing":                           "MCVideo mc_queueing;mc_transmission_ssrc=",
	} {
		ann := dial(t, s, "ann").terminal()
		ann.params = offer
		ann.chat().answer.has(t, answer)
	}
}

func TestTwoWhoCallAtOnceAreBothGranted(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	callers := []*terminal{dial(t, s, "ann").online().terminal(), dial(t, s, "bob").online().terminal()}
	for i, x := range callers {
		x.params += ";mc_implicit_request"
		x.send(x.dialog, "INVITE", rand.Text(), "", []part{x.sdp(), info(calling("prearranged", patrol))})
		if i == 0 {
			callers[1].respond(callers[1].request("INVITE", ""), 100, nil)
		}
	}
	for _, x := range callers {
		x.aim(x.final(x.dialog, "INVITE").expect(t, 200))
		x.hear(wire.Granted)
	}
}

func TestAnAlertReachesTheGroupWithItsPosition(t *testing.T) {
	s, _ := start(t, site("", ""))
	ann, bob := dial(t, s, "ann").online(), dial(t, s, "bob").online()
	group := wrapped("mcvideo-request-uri", "URI", patrol)
	ann.do("MESSAGE", "", info(group, flag("alert-ind", true)), part{"application/vnd.3gpp.mcvideo-location-info+xml",
		`<location-info xmlns="urn:3gpp:ns:mcvideoLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>` +
			`<longitude type="Normal"><threebytes>12582912</threebytes></longitude><latitude type="Normal"><threebytes>4194304</threebytes></latitude>` +
			`</CurrentCoordinate></CurrentLocation></Report></location-info>`}).expect(t, 200)
	ann.request("MESSAGE", "alert-ind-rcvd")
	bob.request("MESSAGE", id("ann")).has(t, ">12582912<", ">4194304<", "<"+psi+">")
	if p := s.state("ann").Position; math.Abs(p.Latitude-45) > 1e-4 || math.Abs(p.Longitude+90) > 1e-4 {
		t.Errorf("45 N 90 W became %+v", p)
	}
	desk := dial(t, s, "desk").online()
	desk.request("MESSAGE", id("ann")) // though it came late
	cancel := info(group, flag("alert-ind", false), wrapped("originated-by", "URI", id("ann")))
	bob.do("MESSAGE", "", cancel).expect(t, 403)
	desk.do("MESSAGE", "", cancel).expect(t, 200)
	if ann.request("MESSAGE", "originated-by"); s.state("ann").Alert != "" {
		t.Error("the alert stands")
	}
}

func TestBehindAProxy(t *testing.T) {
	const hop = "Via: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bKa\nRecord-Route: <sip:proxy.invalid;lr>\nPath: <sip:edge.invalid;lr>\n"
	s, stop := start(t, site(calm, ""))
	desk := dial(t, s, "desk")
	desk.extra = hop
	desk.online().once(desk.dialog(), "PUBLISH", "").expect(t, 401) // others share the proxy's connection
	ann := dial(t, s, "ann").online().terminal()
	ann.extra = hop
	ann.send(ann.dialog, "INVITE", "a", ann.authorization(ann.once(ann.phone.dialog(), "REGISTER", ""), "INVITE", psi), []part{ann.sdp(), info(calling("prearranged", patrol))})
	desk.terminal().pickUp(desk.request("INVITE", "Route:[<sip:edge.invalid;lr>]"))
	ann.final(ann.dialog, "INVITE").expect(t, 200, "proxy.invalid")
	ann.final(ann.dialog, "INVITE") // repeated, for want of an ACK
	stop()
	ann.request("BYE", "Route:[<sip:proxy.invalid;lr>]")

	s, _ = start(t, site("insecure = true\nsip = {tcp = \":0\", trusted_proxies = [\"127.0.0.1\"]} # sip.", ""))
	proxy := dial(t, s, "anonymous")
	proxy.extra = hop + "P-Asserted-Identity: <sip:bob@example.org>\n"
	if proxy.once(proxy.dialog(), "REGISTER", "").expect(t, 200); !s.state("bob").Registered {
		t.Error("the asserted user is not registered")
	}
}

func TestTheOperatorSeesAndSteers(t *testing.T) {
	s, _ := start(t, site(calm, "transmitters = 1"))
	ctx, cancel := context.WithCancel(t.Context())
	events := s.Subscribe(ctx)
	ann, bob, desk := joined(t, s, "ann"), joined(t, s, "bob"), joined(t, s, "desk")
	if err := s.StartRemote(patrol, "sip:ann@EXAMPLE.org"); err != nil {
		t.Fatal(err)
	}
	grant := ann.hear(wire.Granted)
	desk.watch()
	bob.say(wire.Message{Kind: wire.TransmissionRequest})
	bob.hear(wire.QueuePositionInfo)
	if g := s.patrol(); g.Streams[0].VideoSSRC != grant.VideoSSRC.V || g.Streams[0].Viewers[0] != id("desk") || g.Queue[0].User != id("bob") {
		t.Errorf("%+v", g)
	}
	if s.StopRemote(patrol, id("bob")) != nil || s.Revoke(patrol, id("ann")) != nil || s.Revoke(patrol, id("desk")) == nil || s.Revoke("sip:x@y", id("ann")) == nil {
		t.Error("a command had the wrong outcome")
	}
	bob.hear(wire.CancelRequestNotify)
	ann.hear(wire.Revoked)
	cancel()
	var seen string
	for e := range events {
		seen += strings.Join([]string{e.Protocol, e.Direction, e.User, e.Message, "\n"}, " ")
	}
	for _, want := range []string{"sip in sip:ann@example.org INVITE (chat): 200", "control out sip:ann@example.org Transmission Revoked", "control in sip:bob@"} {
		if !strings.Contains(seen, want) {
			t.Errorf("no %q in\n%s", want, seen)
		}
	}
}

func TestASlowSubscriberIsToldWhatItMissed(t *testing.T) {
	s, stop := start(t, site("", ""))
	events := s.Subscribe(t.Context())
	for range backlog + 5 {
		s.record(-8, Event{})
	}
	<-events
	s.record(-8, Event{})
	stop()
	var last Event
	for last = range events { //nolint:revive // Only the last one matters.
	}
	if last.Missed != 5 {
		t.Errorf("missed %d, want 5", last.Missed)
	}
}
