package sipx

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

// Incoming is a request from the server, with all its mandatory headers. The
// flow's owner must answer it once, unless it is an ACK.
type Incoming struct {
	*sip.Request
	flow *Flow
	tx   *sip.ServerTx
}

// Requests yields every request, but an ACK only if it has a body.
func (f *Flow) Requests() <-chan *Incoming { return f.incoming }

func (f *Flow) receive(req *sip.Request, tx *sip.ServerTx) {
	in := &Incoming{req, f, tx}
	switch {
	case req.IsAck():
		if key := f.awaitingAck.Load(); key != nil && Complete(req) && *key == ackKey(req) {
			f.awaitingAck.CompareAndSwap(key, nil)
		}
		tx.Terminate()
		if Complete(req) && len(req.Body()) > 0 {
			select {
			case f.incoming <- in:
			default:
			}
		}
	case !Complete(req):
		in.Reply(sip.StatusBadRequest, "Missing Header")
	default:
		select {
		case f.incoming <- in:
		default:
			in.Reply(sip.StatusServiceUnavailable, "Service Unavailable")
		}
	}
}

// Response starts a response for Respond.
func (in *Incoming) Response(status int, reason string) *sip.Response {
	return sip.NewResponseFromRequest(in.Request, status, reason, nil)
}

// Reply answers without a body.
func (in *Incoming) Reply(status int, reason string) { in.Respond(in.Response(status, reason)) }

// Respond sends the final response. It reports false if the request has been
// cancelled or the connection lost.
func (in *Incoming) Respond(res *sip.Response) bool {
	var key string
	if in.IsInvite() && res.IsSuccess() {
		key = ackKey(res)
		in.flow.awaitingAck.Store(&key)
	}
	err := in.tx.Respond(res)
	in.tx.TerminateGracefully()
	if err == nil && key != "" {
		in.flow.workers.Go(func() { in.flow.repeatUntilAck(res, &key) })
	}
	return err == nil
}

// repeatUntilAck does so on any transport, since a later hop may be UDP (RFC 3261
// section 13.3.1.4).
func (f *Flow) repeatUntilAck(res *sip.Response, key *string) {
	for wait, waited := sip.T1, time.Duration(0); waited < 64*sip.T1; wait, waited = min(2*wait, sip.T2), waited+wait {
		select {
		case <-f.Done():
			return
		case <-time.After(wait):
		}
		if f.awaitingAck.Load() != key {
			return
		}
		f.write(res)
	}
}
