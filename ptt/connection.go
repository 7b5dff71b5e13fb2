package ptt

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"bodycam/internal/tlsfault"
	"bodycam/ptt/internal/client/mbms"
	"bodycam/ptt/internal/client/policy"
	"bodycam/ptt/internal/client/service"
	"bodycam/ptt/internal/proto/body"
	sipx "bodycam/ptt/internal/sip"
)

// connection is the flow to the server, and all that ends with it.
type connection struct {
	*service.Service // nil while dialling.
	ctx              context.Context
	end              context.CancelFunc
	// serving is set once the server's requests are read.
	serving bool
	// incoming is the INVITE on which the machine is deciding, or nil.
	incoming *incomingCall
	bearers  *mbms.Receiver // nil without a Radio.
}

// moved reports whether our address is among the lost ones, or no longer leads to the server.
func (conn *connection) moved(lost []netip.Addr, path Path) bool {
	if conn == nil || conn.Service == nil {
		return false
	}
	return slices.Contains(lost, conn.Local()) || conn.Moved(path)
}

// Try registers, authorises, affiliates and logs off again, and returns whatever
// failed. It would displace a running client of the same user.
func (c Config) Try(ctx context.Context) error {
	s, err := c.check()
	if err != nil {
		return err
	}
	s, stop, err := c.tryLogin(ctx, s)
	defer stop()
	if err != nil {
		return err
	}
	conn, err := s.dial(ctx, s.Links.Path())
	if err != nil {
		return err
	}
	defer conn.Close()
	var refused error
	for _, step := range append(s.policy.Procedures(), policy.Step{Procedure: policy.Unregister}) {
		_, err := conn.Perform(ctx, step.Procedure)
		if err == nil {
			continue
		}
		if step.EndsRegistration(err) {
			return step.Procedure.Explain(err)
		}
		refused = errors.Join(refused, step.Procedure.Explain(err))
	}
	return errors.Join(refused, s.groupKeyProblem())
}

func (c *Client) connect() {
	conn := &connection{}
	conn.ctx, conn.end = context.WithCancel(c.ctx)
	c.conn = conn
	c.background(func() func() {
		dialled, err := c.dial(conn.ctx)
		if err == nil {
			c.workers.Go(func() {
				<-conn.ctx.Done()
				dialled.Close()
			})
		}
		return func() {
			if c.conn == conn {
				conn.Service = dialled
				c.adopt()
				c.step(policy.Connected{Err: tlsfault.Explain(err)})
			}
		}
	})
}

func (c *Client) disconnect() {
	c.conn.end()
	c.conn = nil
}

// request makes a request in the background, and gives the machine its outcome
// unless the connection has gone meanwhile.
func (c *Client) request(do func(*connection) policy.Event) {
	conn := c.conn
	c.background(func() func() {
		outcome := do(conn)
		return func() {
			if c.conn == conn {
				c.step(outcome)
			}
		}
	})
}

func (c *Client) performProcedure(p policy.Procedure) {
	c.request(func(conn *connection) policy.Event {
		lifetime, err := conn.Perform(conn.ctx, p)
		return policy.ProcedureDone{Lifetime: lifetime, Err: err}
	})
}

func (c *Client) probe(a policy.Probe) {
	conn := c.conn
	k := c.call
	var dialog *sipx.Dialog
	if a.InCall {
		dialog = k.dialog
	}
	c.background(func() func() {
		err := conn.Probe(conn.ctx, dialog)
		return func() {
			if c.conn == conn {
				c.step(policy.ProbeDone{Err: err, InCall: a.InCall && c.call == k})
			}
		}
	})
}

func (c *Client) alert(a policy.Alert) {
	parts := body.Parts{a.Info.Part()}
	if a.Location != nil {
		parts = append(parts, body.Location{Report: a.Location}.Part())
	}
	c.request(func(conn *connection) policy.Event {
		return policy.AlertDone{Err: conn.Message(conn.ctx, "", parts...)}
	})
}

func (c *Client) report(a policy.Report) {
	// With an mcvideo-info part, some servers would take it for an alert.
	part := body.Location{Report: a.Location}.Part()
	c.request(func(conn *connection) policy.Event {
		return policy.ReportDone{Err: conn.Message(conn.ctx, a.To, part)}
	})
}

func (c *Client) startServing() {
	conn := c.conn
	conn.serving = true
	c.log.Info("registered", "user", c.cfg.User, "server", c.cfg.Server, "address", conn.Local())
	if c.cfg.Radio == nil {
		return
	}
	ourselves := body.Info{RequestURI: c.cfg.User}.Part()
	conn.bearers = mbms.New(mbms.Config{
		Radio:      c.cfg.Radio,
		Keys:       c.cfg.Keys,
		AllowClear: c.cfg.Insecure,
		Protection: conn.BearerKeys(),
		Counters:   &c.counters,
		Changed:    c.poke.Raise,
		Log:        c.log,
		Report: func(ctx context.Context, to string, status body.ListeningStatus) error {
			return conn.Message(ctx, to, ourselves, body.MBMS{Listening: &status}.Part())
		},
	})
	c.workers.Go(func() { conn.bearers.Run(conn.ctx) })
}

// shareCallWithBearers says which group call MBMS may carry.
func (c *Client) shareCallWithBearers() {
	if c.conn == nil || c.conn.bearers == nil {
		return
	}
	var current mbms.Call
	if group, identity := c.machine.GroupCall(); group != "" {
		current = mbms.Call{Group: group, Identity: identity, Session: c.call.media, Receiving: len(c.call.playing) > 0}
	}
	c.conn.bearers.SetCall(current)
}
