package server

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/ptt/internal/network/control"
	"bodycam/ptt/internal/network/mbms"
	"bodycam/ptt/internal/network/relay"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/wire"
	"bodycam/ptt/internal/rtp/secure"
	sipx "bodycam/ptt/internal/sip"
)

// bearer runs a group's MBMS bearer. Each group has its own, so that its keys
// go to its members alone.
type bearer struct {
	*relay.Bearer
	server     *Server
	group      *group
	keys       bearerKeys
	machine    mbms.Machine
	mapped     *call      // or nil
	subchannel *relay.Leg // of the latest call to be mapped
}

func (s *Server) openBearer(g *group) error {
	c := g.Bearer
	if c == nil {
		return nil
	}
	keyer := s.provisioned
	if keyer == nil && (!s.config.Insecure || s.config.SIP.UDP+s.config.SIP.TCP == "") {
		keyer = secure.SDES{}
	}
	keys, err := s.newBearerKeys(g)
	if err != nil {
		return err
	}
	sockets, err := s.network.NewBearer(relay.BearerOptions{
		Interface: s.config.MBMS.Interface, Hops: s.config.MBMS.Hops,
		General: c.General, Media: cmp.Or(c.Media, c.General.Addr()), Band: g.Band(), Keyer: keyer, Keys: keys.contexts,
	})
	if err != nil {
		return err
	}
	tmgi, _ := wire.ParseTMGI(c.TMGI) // validated
	g.bearer = &bearer{Bearer: sockets, server: s, group: g, keys: keys, machine: mbms.Machine{
		Group: g.ID, TMGI: tmgi, Subchannel: sockets.Subchannel(), T300: s.config.Timers.T300.Duration,
	}}
	return nil
}

// replace gives the group a bearer with new keys, since a former member holds these. The
// others have unicast until they report that they hear it. If it fails, there is no bearer.
func (b *bearer) replace(now time.Time) error {
	g := b.group
	if g.call != nil {
		for _, x := range g.call.sessions {
			b.cover(x, false, false)
		}
	}
	b.update(now)
	b.Close()
	g.bearer = nil
	if err := b.server.openBearer(g); err != nil {
		return fmt.Errorf("group %s: %w", g.ID, err)
	}
	for u := range g.members {
		if u.binding != nil && u.binding.welcomed[g] {
			delete(u.binding.inArea, g)
			g.bearer.announce(u)
		}
	}
	return nil
}

// announce follows TS 24.281 clause 16.2.
func (b *bearer) announce(u *user) {
	areas := b.group.Bearer.ServiceAreas
	if len(areas) == 0 {
		areas = []string{"0000"} // every area: TS 23.003 clause 15.3
	}
	announcement := body.Announcement{TMGI: string(b.machine.TMGI), Areas: &body.ServiceAreas{IDs: areas}, GPMS: relay.GeneralLine}
	parts := body.Parts{body.Info{RequestURI: u.ID}.Part(), body.MBMS{Announcements: []body.Announcement{announcement}}.Part()}
	if b.server.config.EndToEnd(b.group.Group) {
		b.announceWithKeys(u, parts)
		return
	}
	b.server.send(u, b.group, "MBMS bearer announcement", append(parts, body.Part{Type: body.TypeSDP, Data: b.Describe()})...)
}

// listeningReport follows clause 16.2.
func (s *Server) listeningReport(r *request, data []byte) *sip.Response {
	report, err := body.ParseMBMS(data)
	if err != nil {
		return r.refuse(sip.StatusBadRequest, 0, err.Error())
	}
	status := report.Listening
	if status == nil { // a suspension report
		return r.reply(sip.StatusOK)
	}
	listening := status.Status == body.Listening
	r.what = "MBMS not-listening"
	if listening {
		r.what = "MBMS listening"
	}
	if status.SessionID == "" {
		r.what += ", general purpose"
	}
	identity, _ := sipx.ParseURI(status.SessionID) // An unreadable one matches no call.
	for _, g := range s.groupList {
		if _, member := g.members[r.from]; !member || g.bearer == nil {
			continue
		}
		x := g.sessionOf(r.from)
		switch {
		case status.SessionID == "" && slices.ContainsFunc(status.TMGIs, g.bearer.is):
			r.from.binding.inArea[g] = listening
			if x != nil {
				g.bearer.cover(x, listening, x.coverage == relay.Listening)
			}
		case x != nil && identity.User == g.call.name:
			g.bearer.cover(x, listening || x.coverage != relay.Outside, listening)
		default:
			continue
		}
		r.group = g
		g.bearer.update(r.now)
	}
	return r.reply(sip.StatusOK)
}

func (b *bearer) is(text string) bool {
	tmgi, err := wire.ParseTMGI(text)
	return err == nil && tmgi.Matches(b.machine.TMGI)
}

// cover moves a session between unicast and the bearer.
func (b *bearer) cover(x *session, inArea, listening bool) {
	was := x.coverage
	switch {
	case !inArea:
		x.coverage = relay.Outside
	case listening && b.mapped == x.call:
		x.coverage = relay.Listening
	default:
		x.coverage = relay.InArea
	}
	if was == relay.Listening && x.coverage != relay.Listening {
		for _, m := range b.machine.Missed(x.name) {
			x.send(m)
		}
	}
	x.leg.SetCoverage(x.coverage)
}

// update maps or unmaps the group's call.
func (b *bearer) update(now time.Time) {
	c := b.group.call
	covered := false
	live := false
	if c != nil {
		covered = slices.ContainsFunc(c.sessions, func(x *session) bool { return x.coverage != relay.Outside })
		live = c.live
	}
	out := b.machine.Update(now, covered, live)
	switch old := b.mapped; {
	case b.machine.Mapped() && old == nil:
		b.mapped = c
		b.subchannel = c.hub.Map(b.Bearer)
		b.record(out.General, "mbms-general")
	case !b.machine.Mapped() && old != nil:
		b.mapped = nil
		old.hub.Unmap()
		for _, x := range old.sessions {
			b.cover(x, x.coverage != relay.Outside, false)
		}
		b.record(out.General, "mbms-general")
	}
	b.emit(out)
}

// tick gives both subchannels traffic, the evidence on which clients report.
func (b *bearer) tick(now time.Time) {
	b.update(now)
	b.emit(b.machine.Tick(now))
	b.General().KeepAlive()
	if b.mapped != nil {
		b.subchannel.KeepAlive()
	}
}

// divert reports whether a message has gone to the subchannel instead.
func (b *bearer) divert(now time.Time, send control.Send, x *session) bool {
	moved, out := b.machine.Divert(now, send, x.coverage == relay.Listening)
	b.record(out.Call, "mbms")
	b.emit(out)
	if moved && send.Message.WantAck {
		x.call.function.Receive(now, x.id, send.Message.Ack(wire.FromParticipating))
	}
	return moved
}

func (b *bearer) emit(out mbms.Output) {
	for _, m := range out.General {
		b.server.sendOn(b.General(), m)
	}
	for _, m := range out.Call {
		b.server.sendOn(b.subchannel, m)
	}
}

// record logs the first copy of a message, and not its repeats.
func (b *bearer) record(messages []wire.Message, channel string) {
	for _, m := range messages {
		b.server.recordControl("out", channel, b.group, m)
	}
}
