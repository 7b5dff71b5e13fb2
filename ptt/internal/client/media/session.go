// Package media is a client's media plane for one call: its sockets, the terms
// agreed for them in SDP, the sender under a grant and the streams it receives.
package media

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"

	"bodycam/codec/amr"
	"bodycam/internal/netpath"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/proto/wire"
	rtpx "bodycam/ptt/internal/rtp"
	"bodycam/ptt/internal/rtp/secure"
)

// maxControl is how many control messages may wait for the session's owner.
// Past it they are dropped, and the peer's timers repeat them.
const maxControl = 128

// Counters count what did not get through. They outlive a session.
type Counters struct {
	// Foreign packets came from an address that was not negotiated.
	Foreign atomic.Uint64
	// Invalid packets were malformed, forged or replayed.
	Invalid atomic.Uint64
	// DroppedFrames are pictures that the link had no room for.
	DroppedFrames atomic.Uint64
}

// Options describe our side of a session.
type Options struct {
	Local netip.Addr
	// Route is that of the signalling.
	Route netpath.Route
	// Keys is nil for a session in the clear.
	Keys secure.Keyer
	// AllowClear accepts a peer that does not encrypt, although we have Keys.
	AllowClear bool
	// AllowClearControl accepts one that encrypts all but the control line.
	AllowClearControl bool
	// Streams is for how many streams at once we ask for bandwidth; 0 is one.
	Streams int
	// Protection, if set, has each line's keys of TS 33.180, and SDP has none.
	Protection map[sdp.Kind]*secure.Context
	// Band is offered first.
	Band           amr.Band
	ProfileLevelID string
	// OneFormat and NoExtensions make our first offer plainer: a single payload
	// type on each line, and neither rtcp-mux nor RTCP feedback.
	OneFormat, NoExtensions bool
	// BitRate is the most that video may use, in bit/s.
	BitRate  int
	Counters *Counters
}

// advertised is our address in SDP. A server behind NAT64 may know only IPv4; as with
// any NAT, it learns where to send from our packets.
func (o *Options) advertised() netip.Addr {
	if o.Route.Translated {
		return netpath.StandIn
	}
	return o.Local
}

// Session is not safe for concurrent use, except for DeliverMBMS.
type Session struct {
	options               Options
	audio, video, control line
	description           rtpx.Description // The last one we sent.
	ssrc                  uint32           // Ours, in control messages and receiver reports.
	cname                 string

	messages chan Control
	heard    instant
	sender   atomic.Pointer[Sender]
	outbox   *outbox // Made at the first grant.
	// used holds each track that we have sent. A repeated SSRC must go on where it
	// stopped, or its timeline would jump and SRTP would reuse a nonce.
	used    map[trackID]outTrack
	streams streams

	started bool
	readers sync.WaitGroup
}

// trackID names a track. The legacy dialect gives both kinds one SSRC.
type trackID struct {
	kind sdp.Kind
	ssrc uint32
}

// Listen opens the ports. Nothing is read until the terms are agreed: what comes
// before the SIP 200 waits in the kernel, as its keys and source are unknown.
func Listen(options Options) (*Session, error) {
	var id [12]byte
	_, _ = rand.Read(id[:]) // It never fails.
	s := &Session{
		options:     options,
		audio:       line{kind: sdp.Audio},
		video:       line{kind: sdp.Video},
		control:     line{kind: sdp.Control},
		description: rtpx.NewDescription(options.advertised()),
		ssrc:        rtpx.NewSSRC(),
		cname:       hex.EncodeToString(id[:]),
		messages:    make(chan Control, maxControl),
		used:        map[trackID]outTrack{},
	}
	for _, l := range s.lines() {
		if err := l.listen(options.Local, options.Route); err != nil {
			s.Close()
			return nil, fmt.Errorf("open the %s port: %w", l.kind, err)
		}
	}
	return s, nil
}

// NewSSRC returns a random SSRC other than 0, for a grant that names none.
func NewSSRC() uint32 { return rtpx.NewSSRC() }

func (s *Session) lines() [3]*line { return [3]*line{&s.audio, &s.video, &s.control} }

func (s *Session) line(kind sdp.Kind) *line { return s.lines()[kind-sdp.Audio] }

// Close stops the sender and every stream, and frees the ports.
func (s *Session) Close() {
	if sender := s.sender.Load(); sender != nil {
		sender.Stop()
	}
	for _, stream := range s.streams.all() {
		stream.Close()
	}
	for _, l := range s.lines() {
		l.close()
	}
	s.readers.Wait()
}

// Control is a control message from the server.
type Control struct {
	Message wire.Message
	MBMS    bool // It came on a subchannel.
}

// Messages yields the server's control messages.
func (s *Session) Messages() <-chan Control { return s.messages }

// Heard is when a valid packet last came by unicast, or the zero time.
func (s *Session) Heard() time.Time { return s.heard.load() }

// headerSSRC is the one that the peer asked for on the control line, else ours.
func (s *Session) headerSSRC(l *line) uint32 {
	if t := l.terms.Load(); t != nil && t.params.TransmissionSSRC != 0 {
		return t.params.TransmissionSSRC
	}
	return s.ssrc
}

// Send sends a control message.
func (s *Session) Send(m wire.Message, dialect wire.Dialect) error {
	m.SSRC = s.headerSSRC(&s.control)
	packet, err := m.Marshal(dialect)
	if err != nil {
		return err
	}
	return s.control.writeRTCP(packet)
}

// report sends a compound RTCP packet.
func (s *Session) report(l *line, ssrc uint32, report rtcp.Packet, feedback ...rtcp.Packet) {
	if packet, err := rtpx.Compound(report, ssrc, s.cname, feedback...); err == nil {
		_ = l.writeRTCP(packet) // Reports repeat.
	}
}

func (s *Session) start() {
	if s.started {
		return
	}
	s.started = true
	for _, l := range s.lines() {
		s.readers.Go(func() { s.read(l, l.rtp) })
		if l.rtcp != nil {
			s.readers.Go(func() { s.read(l, l.rtcp) })
		}
	}
}

// read ends when its socket is closed.
func (s *Session) read(l *line, port *socket) {
	port.receive(func(datagram []byte, from netip.AddrPort) {
		t := l.terms.Load()
		if t == nil || (from != t.peer && from != t.peerRTCP) {
			s.options.Counters.Foreign.Add(1)
			return
		}
		packet, err := t.keys.Open.Open(datagram)
		if err != nil {
			s.options.Counters.Invalid.Add(1)
			return
		}
		s.heard.store(time.Now())
		l.heard.Store(true)
		s.deliver(l.kind, packet, t.formats, false)
	})
}

// DeliverMBMS takes a packet in the clear from a subchannel, whose formats may
// differ from the call's. It keeps no reference to packet.
func (s *Session) DeliverMBMS(kind sdp.Kind, packet []byte, formats Formats) {
	s.deliver(kind, packet, formats, true)
}

func (s *Session) deliver(kind sdp.Kind, packet []byte, formats Formats, mbms bool) {
	var err error
	switch {
	case kind == sdp.Control:
		err = s.deliverControl(packet, mbms)
	case secure.IsRTCP(packet):
		err = s.deliverRTCP(kind, packet)
	default:
		if s.options.Protection != nil {
			formats.adopt(kind, packet)
		}
		err = s.streams.deliver(kind, packet, formats)
	}
	if err != nil {
		s.options.Counters.Invalid.Add(1)
	}
}

func (s *Session) deliverControl(packet []byte, mbms bool) (err error) {
	for m, bad := range wire.Messages(packet) {
		if bad != nil {
			err = bad
			continue
		}
		select {
		case s.messages <- Control{m, mbms}:
		default:
		}
	}
	return err
}

func (s *Session) deliverRTCP(kind sdp.Kind, datagram []byte) (err error) {
	now := time.Now()
	sender := s.sender.Load()
	empty := true
	for packet, bad := range wire.Packets(datagram) {
		if bad != nil {
			return bad
		}
		var header rtcp.Header
		_ = header.Unmarshal(packet) // wire.Packets has checked it.
		if header.Type == rtcp.TypeSourceDescription || (header.Type == rtcp.TypeReceiverReport && header.Count == 0) {
			continue
		}
		empty = false
		err = cmp.Or(err, s.deliverReport(kind, header, packet, now))
	}
	if empty && kind == sdp.Video && sender != nil {
		sender.readEmptyReport(now)
	}
	return err
}

// deliverReport takes one RTCP packet. Feedback on every packet is read without allocating.
func (s *Session) deliverReport(kind sdp.Kind, header rtcp.Header, packet []byte, now time.Time) error {
	sender := s.sender.Load()
	if header.Type == rtcp.TypeTransportSpecificFeedback && (header.Count == rtcp.FormatCCFB || header.Count == rtcp.FormatTCC) {
		if sender == nil || kind != sdp.Video {
			return nil
		}
		return sender.readArrivals(header.Count, packet, now)
	}
	reports, err := rtcp.Unmarshal(packet)
	for _, r := range reports {
		if sr, ok := r.(*rtcp.SenderReport); ok {
			s.streams.synchronize(kind, sr, now)
		}
		if sender != nil {
			sender.feedback(kind, r, now)
		}
	}
	return err
}

// instant is a time that goroutines share. It keeps the monotonic reading.
type instant struct{ sinceEpoch atomic.Int64 }

var epoch = time.Now().Add(-time.Second)

func (i *instant) store(t time.Time) { i.sinceEpoch.Store(int64(t.Sub(epoch))) }

func (i *instant) load() time.Time {
	if d := i.sinceEpoch.Load(); d != 0 {
		return epoch.Add(time.Duration(d))
	}
	return time.Time{}
}
