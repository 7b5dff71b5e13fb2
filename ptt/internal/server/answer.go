package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/ptt/internal/body"
	"bodycam/ptt/internal/sdp"
	"bodycam/ptt/internal/server/control"
	"bodycam/ptt/internal/server/sipnet"
	"bodycam/ptt/internal/sipx"
	"bodycam/ptt/internal/wire"
)

// companyWait is how long an originator's INVITE waits for somebody to answer.
const companyWait = 5 * time.Second

// invited takes an INVITE that starts, joins or rejoins a call (TS 24.281
// clause 9.2). If it is accepted, complete finishes the response.
func (s *Server) invited(r *request) *sip.Response {
	g, rejoin, refusal := s.target(r)
	if refusal != nil {
		return refusal
	}
	member := g.members[r.from]
	urgency, refusal := r.urgency(control.Routine, member.NoEmergency)
	if refusal != nil {
		return refusal
	}
	offer, err := sdp.Parse(r.parts.Find(body.TypeSDP))
	if err != nil {
		return r.refuse(sip.StatusNotAcceptableHere, 0, err.Error())
	}
	res := r.reply(sip.StatusOK)
	dialog, err := sipx.AcceptDialog(r.Request, res)
	if err != nil || s.sessions[dialog.CallID()] != nil {
		return r.refuse(sip.StatusBadRequest, 0, "no Contact, or the Call-ID is in use")
	}
	if c := g.call; c != nil && c.broadcast && c.originator == r.from && !rejoin {
		c.release("its originator has called again")
	}
	c, fresh := g.call, g.call == nil
	if fresh {
		c = s.newCall(r, g, r.info.SessionType == body.Prearranged || g.Call == body.Prearranged)
	}
	x, refusal := c.accept(r, offer)
	if refusal != nil {
		if fresh {
			c.release("")
		}
		return refusal
	}
	x.dialog, x.urgency = dialog, urgency
	r.what = strings.TrimPrefix(urgency.String()+" ", "routine ") + c.kind()
	r.answered, r.initial, r.accepted = x, true, res
	r.offered = offer.Line(sdp.Control).Params
	r.offered.ImplicitRequest = r.offered.ImplicitRequest && !rejoin
	r.implicit = r.offered.ImplicitRequest || fresh && c.broadcast
	if inv := c.invitations[r.from]; inv != nil {
		inv.cancel()
	}
	x.enter()
	r.followAlert(g)
	if !rejoin {
		c.gather(fresh)
	}
	return res
}

// target finds the group that an INVITE is for, and checks that it may be called so.
func (s *Server) target(r *request) (g *group, rejoin bool, refusal *sip.Response) {
	uri := r.info.RequestURI
	if rejoin = strings.HasPrefix(r.Recipient.User, "call-") && r.Recipient.User != s.psi.User; rejoin {
		r.what = "rejoin"
		i := slices.IndexFunc(s.groupList, func(g *group) bool { return g.call != nil && g.call.name == r.Recipient.User })
		if i < 0 {
			return nil, true, r.refuse(sip.StatusNotFound, warnNoSuchCall, "the indicated group call does not exist")
		}
		uri = s.groupList[i].ID
	} else if r.info.SessionType != body.Chat && r.info.SessionType != body.Prearranged {
		return nil, false, r.refuse(sip.StatusForbidden, warnNotAllowed, "function not allowed due to this server having only chat and prearranged calls")
	}
	if g, refusal = s.groupFor(r, uri); g == nil || rejoin || g.members[r.from].NonControlling {
		return g, rejoin, refusal
	}
	prearranged := r.info.SessionType == body.Prearranged
	switch c := g.call; {
	case g.Call == body.Prearranged && !prearranged:
		refusal = r.refuse(sip.StatusNotFound, warnIsPrearranged, "the group identity indicated in the request is a prearranged group")
	case g.Call == body.Chat && prearranged:
		refusal = r.refuse(sip.StatusNotFound, warnIsChat, "the group identity indicated in the request is a chat group")
	case prearranged && !slices.Contains(r.from.affiliations, g):
		refusal = r.refuse(sip.StatusForbidden, warnNotAffiliated, "user is not affiliated to this group")
	case r.info.Broadcast && (!prearranged || g.members[r.from].ReceiveOnly):
		refusal = r.refuse(sip.StatusForbidden, warnMayNotStart, "user is not authorised to initiate the group call")
	case r.info.Broadcast && c != nil && (!c.broadcast || c.originator != r.from):
		refusal = r.refuse(sip.StatusBusyHere, warnCallExists, "MCVideo session already exists")
	}
	return g, false, refusal
}

// accept opens a session for an offer, or returns the refusal.
func (c *call) accept(r *request, offer *sdp.Description) (*session, *sip.Response) {
	x, err := c.userSession(r.from)
	if err != nil {
		return nil, r.refuse(sip.StatusServiceUnavailable, 0, err.Error())
	}
	if err := x.leg.Answer(offer, c.terms()); err != nil {
		x.leg.Close()
		return nil, r.refuse(sip.StatusNotAcceptableHere, 0, err.Error())
	}
	x.agree(offer.Line(sdp.Control).Params)
	x.private = strings.Contains(sipx.Get(r, "Privacy"), "id")
	x.alias = r.from.alias(r.info.FunctionalAlias)
	return x, nil
}

// gather brings the others into a call that somebody has asked for.
func (c *call) gather(fresh bool) {
	for _, u := range c.server.userList {
		if slices.Contains(u.affiliations, c.group) {
			c.invite(u)
		}
	}
	if fresh {
		c.followController()
	}
	c.checkCompany()
}

// complete waits for company, joins the call and finishes the 200. The lock
// must not be held.
func (x *session) complete(r *request, tx sip.ServerTransaction) (res *sip.Response) {
	c, s := x.call, x.call.server
	ctx, cancel := context.WithTimeout(c.ctx, companyWait)
	defer cancel()
	if tx.OnCancel(func(*sip.Request) { cancel() }) {
		select {
		case <-c.company:
		case <-ctx.Done():
		}
	}
	s.locked(func(now time.Time) {
		if tx.Err() != nil { // cancelled
			x.leave()
		}
		if x.ended {
			res = r.reply(sip.StatusTemporarilyUnavailable)
			return
		}
		for _, y := range c.sessions { // Those who called at the same moment are company too.
			if y != x && !y.established {
				y.join(now, false)
			}
		}
		if !x.established {
			x.join(now, r.implicit)
		} else if r.implicit {
			c.function.SetUrgency(now, x.id, x.urgency, true)
			c.flush()
		}
		res = x.finishAnswer(r, r.accepted)
		r.after = append(r.after, func() {
			if !x.member.NonControlling && r.from.binding != nil && !slices.Contains(r.from.affiliations, c.group) {
				r.from.affiliations = append(r.from.affiliations, c.group) // implicit affiliation
				s.notifyAll(r.from)
			}
			s.welcome(r.from, c.group)
		})
	})
	return res
}

// finishAnswer adds our Contact, the session timer and, for an offer or any
// INVITE, the SDP with the outcome of an implicit request (TS 24.581 clause 14.3).
func (x *session) finishAnswer(r *request, res *sip.Response) *sip.Response {
	s := x.call.server
	sipx.Add(res, "Contact", x.contact)
	sipx.Add(res, "Allow", allowed)
	sipx.Add(res, "P-Asserted-Identity", "<"+s.config.PSI+">")
	seconds, refresher := sipx.SessionExpires(r)
	supported := strings.Contains(strings.Join(append(sipx.Values(r, "Supported"), sipx.Get(r, "Require")), ","), "timer")
	if limit := int(s.config.Timers.Session.Seconds()); seconds > 0 || supported {
		seconds = min(cmp.Or(seconds, limit), limit)
		if refresher != "uas" && supported {
			refresher = "uac"
		} else {
			refresher = "uas"
		}
		if supported {
			sipx.Add(res, "Require", "timer")
		}
		sipx.Add(res, "Session-Expires", fmt.Sprintf("%d;refresher=%s", seconds, refresher))
	}
	x.setTimer(r.now, seconds, refresher == "uas")
	if !r.IsInvite() && r.parts.Find(body.TypeSDP) == nil {
		return res
	}
	params := x.params
	params.ImplicitRequest = r.offered.ImplicitRequest
	for _, stream := range x.call.function.Streams() {
		if params.ImplicitRequest && stream.User == x.name && !stream.Revoking {
			params.Granted, params.AudioSSRC, params.VideoSSRC = r.offered.Granted, stream.Audio, stream.Video
			if x.member.Dialect == wire.Legacy {
				params.AudioSSRC = stream.Video
			}
		}
	}
	sipx.SetBody(res, body.Part{Type: body.TypeSDP, Data: x.leg.Describe(params)})
	return res
}

// awaitAck repeats a 2xx until its ACK comes (RFC 3261 section 13.3.1.4), unless
// one reliable connection carries both. The lock must not be held.
func (x *session) awaitAck(r *request, tx sip.ServerTransaction, res *sip.Response, err error) {
	s := x.call.server
	if err == nil && (!r.IsInvite() || r.flow.Transport != sipnet.UDP && !r.proxied) {
		return
	}
	deadline := time.After(patience)
	for pause := sip.T1; err == nil; pause = min(2*pause, sip.T2) {
		select {
		case <-x.acked:
			return
		case <-tx.Acks():
			return
		case <-x.call.ctx.Done():
			return
		case <-deadline:
			err = errors.New("no ACK")
		case <-time.After(pause):
			err = tx.Respond(res)
		}
	}
	if r.initial {
		s.locked(func(time.Time) { x.hangUp("the answer was not acknowledged") })
	}
}

func (s *Server) sessionFor(r *request) *session {
	if x := s.sessions[r.CallID().Value()]; x != nil && x.dialog.Has(r.Request) {
		return x
	}
	return nil
}

func (s *Server) acknowledge(r *request) {
	if x := s.sessionFor(r); x != nil {
		select {
		case x.acked <- struct{}{}:
		default:
		}
	}
}

// inDialog serves a request within a session. Its tags, which only the peer
// knows, stand for credentials.
func (s *Server) inDialog(r *request) *sip.Response {
	x := s.sessionFor(r)
	if x == nil {
		return r.reply(sip.StatusCallTransactionDoesNotExists)
	}
	r.topic, r.from = x.topic(""), x.user
	if r.Method == sip.BYE {
		x.leave()
		x.call.function.Forget(x.id)
		return r.reply(sip.StatusOK)
	}
	if x.user != nil {
		if !x.user.limiter.AllowN(r.now, 1) {
			return r.tooMany()
		}
		x.peer.flow = r.flow
		s.endpoint.Keep(r.flow)
		if b := x.user.binding; b != nil && b.flow == r.flow {
			x.binding = b
			b.renew(r.now)
		}
	}
	switch r.Method {
	case sip.INVITE, sip.UPDATE:
		return x.modify(r)
	case sip.OPTIONS, sip.INFO:
		return r.capabilities(sip.StatusOK)
	}
	return r.capabilities(sip.StatusMethodNotAllowed)
}

// modify serves a refresh, a change of address, or an upgrade or its
// cancellation (TS 24.281 clause 6.2.8). If refused, nothing changes.
func (x *session) modify(r *request) *sip.Response {
	c := x.call
	r.what = "refresh"
	if refusal := r.parse(); refusal != nil {
		return refusal
	}
	urgency, refusal := r.urgency(x.urgency, x.member.NoEmergency)
	if refusal != nil {
		return refusal
	}
	if text := r.parts.Find(body.TypeSDP); text != nil {
		offer, err := sdp.Parse(text)
		if err == nil {
			err = x.leg.Answer(offer, c.terms())
		}
		if err != nil {
			return r.refuse(sip.StatusNotAcceptableHere, 0, err.Error())
		}
		r.offered = offer.Line(sdp.Control).Params
	}
	x.dialog.Retarget(r.Request)
	// Only an upgrade can be an implicit request (TS 24.581 clause 14.5).
	upgrade := r.info.Emergency == body.True || r.info.ImminentPeril == body.True
	r.offered.ImplicitRequest = r.offered.ImplicitRequest && upgrade && x.user != nil
	if x.user != nil {
		x.changeUrgency(r, urgency)
		r.followAlert(c.group)
	}
	select {
	case <-x.acked: // of an earlier INVITE
	default:
	}
	r.answered = x
	return x.finishAnswer(r, r.reply(sip.StatusOK))
}

// changeUrgency applies a session's new urgency. A dispatcher's cancellation
// ends everybody's.
func (x *session) changeUrgency(r *request, urgency control.Urgency) {
	c := x.call
	for u, raised := range c.raised {
		if x.member.Dispatcher && r.cancels(raised) {
			c.raised[u] = control.Routine
		}
	}
	c.raised[x.user] = urgency
	for _, y := range c.sessions {
		next := c.raised[y.user]
		if implicit := y == x && r.offered.ImplicitRequest; next != y.urgency || implicit {
			r.what, y.urgency = next.String(), next
			c.function.SetUrgency(r.now, y.id, next, implicit)
		}
	}
	c.flush()
	c.followUrgency(x)
}

func (r *request) cancels(u control.Urgency) bool {
	return u == control.Emergency && r.info.Emergency == body.False || u == control.ImminentPeril && r.info.ImminentPeril == body.False
}

// urgency returns what a request makes of a session's urgency, or the refusal.
func (r *request) urgency(current control.Urgency, forbidden bool) (control.Urgency, *sip.Response) {
	emergency, peril := r.info.Emergency == body.True, r.info.ImminentPeril == body.True
	if r.cancels(current) {
		current = control.Routine
	}
	switch {
	case emergency && peril:
		return current, r.refuse(sip.StatusForbidden, warnIndicators, "invalid combinations of data received in MIME body")
	case forbidden && (emergency || peril || r.info.Alert == body.True):
		return current, r.refuse(sip.StatusForbidden, warnNotAllowed, "function not allowed due to user authorisation")
	case emergency:
		return control.Emergency, nil
	case peril:
		return max(current, control.ImminentPeril), nil
	}
	return current, nil
}

// followAlert takes the position and the alert that may come with an INVITE.
// Beside an upgrade, alert-ind false only says that no alert is raised.
func (r *request) followAlert(g *group) {
	r.locate()
	if raise := r.info.Alert == body.True; raise && r.from.alert != g || r.info.Alert == body.False && r.info.Emergency == body.False {
		r.server.setAlert(r.from, r.from, g, raise)
	}
}
