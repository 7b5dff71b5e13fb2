package sipx

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// maxChallenges allows for a proxy, a server and one stale nonce.
const maxChallenges = 3

// Do sends the dialog's next request, completed by fill, and waits for the
// final response. It answers digest challenges, and acknowledges the 2xx to an
// INVITE, which confirms the dialog. Any other final response comes with a
// *Refusal as the error.
func (f *Flow) Do(ctx context.Context, d *Dialog, method sip.RequestMethod, fill func(*sip.Request)) (*sip.Response, error) {
	credentials := map[string]string{}
	for challenges := 0; ; challenges++ {
		req := d.Request(method)
		fill(req)
		for name, value := range credentials {
			Add(req, name, value)
		}
		res, err := f.transact(ctx, req)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", method, err)
		}
		if res.IsSuccess() {
			if req.IsInvite() {
				d.Confirm(res)
				f.acknowledge(d.Ack(req), credentials)
			}
			return res, nil
		}
		if challenges == maxChallenges || !f.answerChallenge(req, res, credentials) {
			return res, NewRefusal(method, res)
		}
	}
}

// answerChallenge adds to credentials, unless they have just been refused.
func (f *Flow) answerChallenge(req *sip.Request, res *sip.Response, credentials map[string]string) bool {
	ask, answer := "WWW-Authenticate", "Authorization"
	if res.StatusCode == sip.StatusProxyAuthRequired {
		ask, answer = "Proxy-Authenticate", "Proxy-Authorization"
	} else if res.StatusCode != sip.StatusUnauthorized {
		return false
	}
	for _, text := range Values(res, ask) {
		challenge, err := digest.ParseChallenge(text)
		if err != nil || f.config.Password == "" || credentials[answer] != "" && !challenge.Stale {
			continue
		}
		challenge.Algorithm = strings.ToUpper(challenge.Algorithm)
		reply, err := digest.Digest(challenge, digest.Options{
			Method: req.Method.String(), URI: req.Recipient.String(), Username: f.config.Username, Password: f.config.Password,
		})
		if err == nil {
			credentials[answer] = reply.String()
			return true
		}
	}
	return false
}

// address gives a request its Via and binds it to the connection.
func (f *Flow) address(req *sip.Request) {
	network := strings.ToUpper(f.config.Network)
	via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: network, Host: f.Local().WithZone("").String(), Port: int(f.local.Port())}
	via.Params.Add("branch", sip.GenerateBranch())
	via.Params.Add("rport", "")
	req.PrependHeader(via)
	f.bind(req)
}

func (f *Flow) bind(req *sip.Request) {
	req.SetTransport(strings.ToUpper(f.config.Network))
	req.SetDestination(f.remote.String())
	if f.config.Network == "udp" {
		req.Laddr = sip.Addr{IP: net.IP(f.Local().AsSlice()), Port: int(f.local.Port())}
	}
}

// errNoAnswer reports a request that got no final response in time.
var errNoAnswer = errors.New("no answer from the server")

func (f *Flow) transact(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	if err := f.Err(); err != nil {
		return nil, err
	}
	f.address(req)
	tx, err := f.transactions.Request(ctx, req)
	if err != nil {
		return nil, err
	}
	defer tx.Terminate()
	for proceeding := false; ; proceeding = true {
		select {
		case res := <-tx.Responses():
			if !res.IsProvisional() {
				return res, nil
			}
		case <-tx.Done():
			return nil, errNoAnswer
		case <-f.Done():
			return nil, f.Err()
		case <-ctx.Done():
			if req.IsInvite() && proceeding {
				f.cancel(req)
			}
			return nil, errNoAnswer
		}
	}
}

// cancel is sent once, since its caller is giving the call up.
func (f *Flow) cancel(invite *sip.Request) {
	req := NewCancel(invite)
	f.bind(req)
	f.write(req)
}

// NewCancel returns the CANCEL for an INVITE that has been sent (RFC 3261 section 9.1).
func NewCancel(invite *sip.Request) *sip.Request {
	req := sip.NewRequest(sip.CANCEL, invite.Recipient)
	for _, name := range []string{"Via", "Route", "Max-Forwards", "From", "To", "Call-ID"} {
		sip.CopyHeaders(name, invite, req)
	}
	req.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: sip.CANCEL})
	req.SetBody(nil)
	return req
}

func (f *Flow) acknowledge(ack *sip.Request, credentials map[string]string) {
	for name, value := range credentials { // RFC 3261 section 13.2.2.4
		Add(ack, name, value)
	}
	f.address(ack)
	f.lastAck.Store(ack)
	f.write(ack)
}

// repeatAck answers a repeated 2xx, which means that our ACK was lost.
func (f *Flow) repeatAck(res *sip.Response) {
	ack := f.lastAck.Load()
	if ack != nil && res.IsSuccess() && Complete(res) && res.CSeq().MethodName == sip.INVITE && ackKey(res) == ackKey(ack) {
		f.write(ack)
	}
}

// ackKey is what an ACK has in common with the 2xx that it acknowledges.
func ackKey(m Message) string { return fmt.Sprint(m.CallID().Value(), " ", m.CSeq().SeqNo) }

// write sends outside any transaction. A failure shows on the connection.
func (f *Flow) write(m Message) { _, _ = f.conn.Write([]byte(m.String())) }
