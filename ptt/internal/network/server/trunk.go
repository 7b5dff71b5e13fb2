package server

import (
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/network/control"
	"bodycam/ptt/internal/network/relay"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/sdp"
	sipx "bodycam/ptt/internal/sip"
)

const (
	// mergeTime limits one attempt to reach the controller, and mergePause follows it.
	mergeTime  = 5 * time.Second
	mergePause = 2 * time.Second
)

// trunk is a group's link to the server that controls its calls once merged.
// This server calls in there as one member.
type trunk struct {
	flow     sipx.FlowToken
	tls      *tls.Config
	endpoint *sipx.Endpoint // of the latest attempt, or nil
	wanted   bool
	nudge    wake.Signal // wanted or the call's urgency has changed
}

func (s *Server) openTrunk(g *group) error {
	c := g.Controller
	if c == nil {
		return nil
	}
	clientTLS, err := sipx.ClientTLS(c.CA, s.tls)
	if err != nil {
		return err
	}
	transport, address, _ := c.Address() // validated
	flow := sipx.FlowToken{Transport: strings.ToUpper(transport), Remote: address, Dial: address}
	g.trunk = &trunk{flow: flow, tls: clientTLS, wanted: !c.Manual, nudge: wake.New()}
	return nil
}

// serveController takes a controller's requests, which can only be in our dialog.
func (s *Server) serveController(req *sip.Request, tx sip.ServerTransaction) {
	if sipx.HasToTag(req) {
		s.serve(req, tx)
	} else {
		_ = tx.Respond(sipx.NewResponse(req, sip.StatusForbidden)) // Nobody to tell.
	}
}

// setMerged merges the calls of every group that has a controller, now and
// whenever it can be reached, or splits them off.
func (s *Server) setMerged(wanted bool) {
	s.locked(func(time.Time) {
		for _, g := range s.groupList {
			if g.trunk == nil {
				continue
			}
			g.trunk.wanted = wanted
			g.trunk.nudge.Raise()
			if g.call != nil && !wanted && g.call.merged() {
				g.call.byID[control.Upstream].hangUp("the operator has split the group")
			}
		}
	})
}

func (c *call) merged() bool { return c.byID[control.Upstream] != nil }

// followController keeps a call merged for as long as that is wanted. Whenever
// it is not merged, the call goes on under this server's own control.
func (c *call) followController() {
	s := c.server
	t := c.group.trunk
	if t == nil || c.broadcast {
		return
	}
	c.merging = t.wanted
	s.spawn(func() {
		for c.ctx.Err() == nil {
			due := false
			s.locked(func(time.Time) { due = t.wanted && !c.merged() })
			if due {
				if err := c.merge(); err != nil && c.ctx.Err() == nil {
					s.log.Warn("cannot merge", "group", c.group.ID, "controller", t.flow.String(), "error", err)
				}
			}
			s.locked(func(time.Time) {
				c.merging = false
				c.checkCompany()
			})
			c.reportUrgency()
			t.nudge.Wait(c.ctx, mergePause)
		}
	})
}

// merge calls the controller and hands the call to it. The lock must not be held.
func (c *call) merge() error {
	s := c.server
	t := c.group.trunk
	ctx, cancel := context.WithTimeout(c.ctx, mergeTime)
	defer cancel()
	to, err := c.reconnect()
	if err != nil {
		return err
	}
	terms := c.offers(t.flow)[0]
	x, err := c.controllerSession(to, terms)
	if err != nil {
		return err
	}
	res, err := x.callController(ctx)
	if err != nil {
		x.leg.Close()
		return err
	}
	s.locked(func(now time.Time) {
		err = x.takeAnswer(ctx, now, res, terms)
		if err == nil && !t.wanted {
			err = errors.New("the operator has split the group")
		}
		if err != nil {
			x.decline(err)
			return
		}
		c.byID[x.id] = x
		s.sessions[x.dialog.CallID()] = x
		c.function = c.function.(*control.Controlling).Merge(now)
		x.established = true
		x.leg.KeepAlive()
		x.catchUp(now)
		s.log.Info("merged", "group", c.group.ID, "controller", t.flow.String())
	})
	return err
}

// reconnect gives each attempt its own connection: one that has been through an
// outage can take minutes to notice that it is over.
func (c *call) reconnect() (peer, error) {
	t := c.group.trunk
	fresh := sipx.NewEndpoint(c.server.serveController, 0, t.tls)
	spare := fresh
	var err error
	c.server.locked(func(time.Time) {
		err = c.ctx.Err()
		if err == nil {
			spare = t.endpoint
			t.endpoint = fresh
		}
	})
	if spare != nil {
		spare.Close()
	}
	return peer{fresh, t.flow}, err
}

func (c *call) controllerSession(to peer, terms relay.Terms) (*session, error) {
	conf := c.group.Controller
	local := to.endpoint.Local(to.flow)
	if !local.IsValid() {
		return nil, errors.New("no route, or the name is unknown")
	}
	x, err := c.newSession(nil, to, netip.Addr{}, local.Addr())
	if err != nil {
		return nil, err
	}
	user, _ := sipx.ParseURI(conf.User) // Both are validated.
	psi, _ := sipx.ParseURI(conf.PSI)
	x.name = conf.PSI
	x.dialog = sipx.NewDialog(user, psi, psi)
	x.contact = "<" + c.server.contact(to, c.name) + ">" + sipx.FeatureTags
	x.params = sdp.Params{Queueing: true, Priority: 255, ReceptionPriority: 255}
	if err := x.leg.Offer(terms); err != nil {
		x.leg.Close()
		return nil, err
	}
	return x, nil
}

// callController sends the INVITE, answers challenges, and returns the 2xx.
func (x *session) callController(ctx context.Context) (*sip.Response, error) {
	conf := x.call.group.Controller
	user, _ := sipx.ParseURI(conf.User)
	credentials := sipx.Credentials{Username: sipx.Usernames(conf.Username, user)[0], Password: conf.Password}
	next := func() *sip.Request {
		req := x.newInvite(x.call.group.controllerInfo(), "uac")
		sipx.AddService(req)
		return req
	}
	send := func(req *sip.Request) (*sip.Response, error) {
		return x.call.server.ask(ctx, x.peer, x.topic("merge"), x.dialog, req)
	}
	return credentials.Do(next, send)
}

// reportUrgency upgrades the session with the controller, or cancels that, to match
// this group's users. After a passing failure it is still due. The lock must not be held.
func (c *call) reportUrgency() {
	s := c.server
	var x *session
	var req *sip.Request
	var urgency control.Urgency
	s.locked(func(time.Time) {
		x = c.byID[control.Upstream]
		urgency = c.urgency
		if x != nil && x.urgency != urgency {
			req = x.newInvite(withUrgency(c.group.controllerInfo(), x.urgency, urgency), "uac")
		}
	})
	if req == nil {
		return
	}
	ctx, cancel := context.WithTimeout(c.ctx, mergeTime)
	defer cancel()
	res, err := s.ask(ctx, x.peer, x.topic(urgency.String()+" call"), x.dialog, req)
	if err == nil && (res.IsSuccess() || !sipx.NewRefusal(sip.INVITE, res).Passing()) {
		s.locked(func(time.Time) { x.urgency = urgency })
	}
}

func (g *group) controllerInfo() body.Info {
	return body.Info{SessionType: body.Chat, RequestURI: g.Controller.Group}
}

// split takes control back after the session with the controller has ended.
func (c *call) split(now time.Time) {
	c.function = c.function.(*control.NonControlling).Split(now)
	c.flush()
	c.server.log.Info("split", "group", c.group.ID)
}
