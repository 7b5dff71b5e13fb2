package media

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"bodycam/ptt/internal/proto/sdp"
	rtpx "bodycam/ptt/internal/rtp"
)

// Media often outruns the message that announces it, since they come to different
// ports. So much of it is kept, for so long, in case a stream is about to open.
const (
	maxEarly    = 256
	maxEarlyAge = 300 * time.Millisecond
)

// streams routes packets to the streams that we are permitted to receive. Any
// other SSRC, such as our own on an MBMS bearer, is never played.
type streams struct {
	mu    sync.Mutex
	open  []*Stream
	early [maxEarly]earlyPacket
	count int // Of packets ever put in early.
	// receiving is set while any stream is open.
	receiving atomic.Bool

	// arrivals is of the whole video line, as transport-wide feedback must be.
	arrivalsMu sync.Mutex // Taken last.
	arrivals   rtpx.Arrivals
}

type earlyPacket struct {
	track   trackID
	at      time.Time
	packet  []byte
	formats Formats
}

func (ss *streams) all() []*Stream {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return slices.Clone(ss.open)
}

func (ss *streams) add(stream *Stream) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.open = append(ss.open, stream)
	ss.receiving.Store(true)
	for i := max(0, ss.count-maxEarly); i < ss.count; i++ {
		e := &ss.early[i%maxEarly]
		var header rtp.Header
		if _, err := header.Unmarshal(e.packet); err == nil && time.Since(e.at) < maxEarlyAge && stream.has(e.track) {
			stream.push(e.track.kind, &header, e.packet, e.formats, e.at)
		}
	}
}

func (ss *streams) remove(stream *Stream) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.open = slices.DeleteFunc(ss.open, func(s *Stream) bool { return s == stream })
	ss.receiving.Store(len(ss.open) > 0)
}

func (ss *streams) find(from trackID) *Stream {
	for _, stream := range ss.open {
		if stream.has(from) {
			return stream
		}
	}
	return nil
}

func (ss *streams) deliver(kind sdp.Kind, packet []byte, formats Formats) error {
	var header rtp.Header
	if _, err := header.Unmarshal(packet); err != nil {
		return err
	}
	from := trackID{kind, header.SSRC}
	now := time.Now()
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if stream := ss.find(from); stream != nil {
		stream.push(kind, &header, packet, formats, now)
		return nil
	}
	e := &ss.early[ss.count%maxEarly]
	*e = earlyPacket{from, now, append(e.packet[:0], packet...), formats}
	ss.count++
	return nil
}

func (ss *streams) noteArrival(format sdp.H264, header *rtp.Header, ours uint32, now time.Time) {
	ss.arrivalsMu.Lock()
	defer ss.arrivalsMu.Unlock()
	ss.arrivals.Note(format, header, ours, now)
}

func (ss *streams) reportArrivals(ours uint32, now time.Time) []rtcp.Packet {
	ss.arrivalsMu.Lock()
	defer ss.arrivalsMu.Unlock()
	return ss.arrivals.Report(ours, now)
}

func (ss *streams) synchronize(kind sdp.Kind, report *rtcp.SenderReport, now time.Time) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if stream := ss.find(trackID{kind, report.SSRC}); stream != nil {
		stream.synchronize(kind, report, now)
	}
}
