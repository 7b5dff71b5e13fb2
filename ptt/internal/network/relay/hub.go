package relay

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"bodycam/codec/amr"
	"bodycam/ptt/internal/network/control"
	"bodycam/ptt/internal/proto/sdp"
	rtpx "bodycam/ptt/internal/rtp"
	"bodycam/ptt/internal/rtp/secure"
)

// mediaReport is how often the control machine hears of arriving RTP, or of a viewer.
const mediaReport = 500 * time.Millisecond

// Hub is the media distributor of one call.
type Hub struct {
	network *Network
	ssrc    uint32 // of our RTCP

	mu     sync.Mutex
	legs   map[control.ID]*Leg
	tracks []*track
	bearer *Leg // nil unless the call is mapped to an MBMS bearer
	timer  *time.Timer
	due    time.Time

	// Scratch space, so that forwarding allocates nothing.
	packet        rtp.Packet
	unpacker      amr.Unpacker
	plain, sealed []byte
}

// NewHub returns the distributor for a new call.
func (n *Network) NewHub() *Hub {
	return &Hub{
		network: n,
		ssrc:    rtpx.NewSSRC(),
		legs:    map[control.ID]*Leg{},
		plain:   make([]byte, 0, 2*maxPacket),
		sealed:  make([]byte, 0, 2*maxPacket),
	}
}

// Route replaces the routes. A viewer who joins a running stream gets its last
// sender report, and the transmitter is asked for a key frame. Routing nothing
// stops the hub's timer.
func (h *Hub) Route(routes []control.Route) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	var tracks []*track
	for _, r := range routes {
		from := h.legs[r.From]
		if from == nil {
			continue
		}
		for kind, ssrc := range [...]uint32{sdp.Audio: r.Audio, sdp.Video: r.Video} {
			if sdp.Kind(kind) == sdp.Other {
				continue
			}
			t := h.trackFrom(from, sdp.Kind(kind), ssrc)
			if t == nil {
				t = newTrack(from, sdp.Kind(kind), ssrc, r.Video, now)
				h.wakeAt(t.reportDue)
			}
			t.route(r.To, now)
			tracks = append(tracks, t)
		}
	}
	h.tracks = tracks
	if len(tracks) == 0 && h.timer != nil {
		h.timer.Stop()
		h.due = time.Time{}
	}
}

func (h *Hub) trackFrom(l *Leg, kind sdp.Kind, ssrc uint32) *track {
	for _, t := range h.tracks {
		if t.from == l && t.kind == kind && t.named(ssrc) {
			return t
		}
	}
	return nil
}

func (l *Leg) receiveMedia(kind sdp.Kind, p *path, datagram []byte, from netip.AddrPort) {
	news := l.hub.distribute(l, kind, p, datagram, from)
	if news.media {
		l.Media(news.ssrc)
	}
	for _, ssrc := range news.viewed {
		l.Viewing(ssrc)
	}
}

// news is what a leg's handlers are to be told of a datagram.
type news struct {
	media  bool // RTP is arriving, under ssrc
	ssrc   uint32
	viewed []uint32
}

func (h *Hub) distribute(l *Leg, kind sdp.Kind, p *path, datagram []byte, from netip.AddrPort) news {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	datagram, ok := l.admit(&l.lines[kind], p, datagram, from, now)
	if !ok {
		return news{}
	}
	if secure.IsRTCP(datagram) {
		return news{viewed: h.feedback(l, kind, datagram, now)}
	}
	if l.underRevokedKey(datagram) || l.readRTP(datagram) != nil {
		h.network.refused.Add(1)
		return news{}
	}
	format, known := l.lines[kind].formatOf(kind, h.packet.PayloadType)
	if !known { // such as a keep-alive of RFC 6263
		return news{}
	}
	due := &l.strayDue
	if t := h.trackFrom(l, kind, h.packet.SSRC); t != nil {
		t.arrive(&h.packet, format, now)
		due = &t.mediaDue
	} else if len(h.packet.Payload) > 0 {
		h.network.ungranted.Add(1)
	} else {
		return news{}
	}
	if now.Before(*due) {
		return news{}
	}
	*due = now.Add(mediaReport)
	return news{media: true, ssrc: h.packet.SSRC}
}

func (ln *line) formatOf(kind sdp.Kind, payloadType uint8) (amr.Format, bool) {
	if kind == sdp.Video {
		return amr.Format{}, payloadType == ln.h264.PayloadType
	}
	i := slices.IndexFunc(ln.accepted, func(s sdp.Speech) bool { return s.PayloadType == payloadType })
	if i < 0 {
		return amr.Format{}, false
	}
	return ln.accepted[i].Format, true
}

// wakeAt has tick run no later than due.
func (h *Hub) wakeAt(due time.Time) {
	if !h.due.IsZero() && !due.Before(h.due) {
		return
	}
	h.due = due
	if h.timer == nil {
		h.timer = time.AfterFunc(time.Until(due), h.tick)
	} else {
		h.timer.Reset(time.Until(due))
	}
}

func (h *Hub) tick() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.due = time.Time{}
	now := time.Now()
	for _, t := range h.tracks {
		t.tick(now)
	}
}
