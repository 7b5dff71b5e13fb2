package media

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"bodycam/codec/h264"
	"bodycam/internal/wake"
	"bodycam/ptt/internal/proto/sdp"
	rtpx "bodycam/ptt/internal/rtp"
)

// reportInterval is short so that a viewer who joins has lip sync at once.
const reportInterval = 500 * time.Millisecond

// Encoder is steered by a sender. None of its methods may block.
type Encoder interface {
	KeyFrame()
	SetBitRate(bitsPerSecond int)
	SetSpeechMode(mode uint8)
	// Stop ends encoding. Output that is under way may still be handed over.
	Stop()
}

// Sender sends media under one grant. Once Stop has returned, nothing more leaves.
type Sender struct {
	session *Session
	profile Profile
	began   time.Time
	started chan struct{}
	wake    wake.Signal
	done    chan struct{}
	// These are when the kernel last took any packet, and one of each kind.
	left, videoLeft, speechLeft instant

	// polling is set while video's feedback is read with each picture, and wakes nobody.
	polling atomic.Bool

	// mu is held for every write to the network. No write blocks.
	mu           sync.Mutex
	stopped      bool
	encoder      Encoder
	audio, video outTrack
	speech       speechState
	pacer        pacer
	packetizer   h264.Packetizer
	enqueue      func(payload []byte, last bool) // Bound once, to spare an allocation a frame.
}

// outTrack is a track that we send.
type outTrack struct {
	line   *line
	writer *writer
	header rtp.Header // With the next sequence number and the latest timestamp.
	clock  int
	// captured is the moment that header.Timestamp stands for.
	captured        time.Time
	packets, octets uint32
	reportedAt      time.Time
	// heardAt is the last receiver report, and heardGap how long they have lately been apart.
	heardAt    time.Time
	heardGap   time.Duration
	firstHeard time.Time
}

// Transmit starts sending under the granted SSRCs. encode starts the encoders,
// whose output goes to the sender's Video and Speech.
func (s *Session) Transmit(audioSSRC, videoSSRC uint32, encode func(*Sender) Encoder) *Sender {
	if s.outbox == nil {
		s.outbox = newOutbox(s.options.BitRate)
	}
	s.outbox.sent = 0
	s.outbox.end = 0
	s.yieldSSRCs(audioSSRC, videoSSRC)
	p := s.Profile()
	t := &Sender{
		session: s, profile: p, began: time.Now(),
		started: make(chan struct{}), wake: wake.New(), done: make(chan struct{}),
		audio:      s.newTrack(&s.audio, audioSSRC, p.Format.Format.Band.SampleRate()),
		video:      s.newTrack(&s.video, videoSSRC, rtpx.VideoClock),
		speech:     speechState{requested: p.Format.Format.Band.TopMode()},
		pacer:      newPacer(s.outbox, p.BitRate),
		packetizer: h264.Packetizer{MaxPayload: MaxPayload, SingleNAL: p.SingleNAL},
	}
	t.enqueue = t.enqueuePacket
	t.pacer.firstAt = t.video.captured
	t.pacer.first = t.video.header.Timestamp
	t.mu.Lock()
	t.encoder = encode(t)
	t.mu.Unlock()
	s.sender.Store(t)
	go t.runPacer()
	return t
}

func (s *Session) newTrack(l *line, ssrc uint32, clock int) outTrack {
	track, used := s.used[trackID{l.kind, ssrc}]
	if !used {
		// The sequence starts in its lower half, so that no receiver can miss the first rollover.
		track.header = rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: uint16(rand.N(1 << 15)), Timestamp: rand.Uint32()}
		s.used[trackID{l.kind, ssrc}] = track
	}
	track.line = l
	track.writer = newWriter(l.rtp)
	track.clock = clock
	track.heardAt = time.Time{}
	track.heardGap = 0
	return track
}

// Stop discards what is waiting and stops the encoders. It may be called again.
func (t *Sender) Stop() {
	t.mu.Lock()
	if t.stopped {
		t.mu.Unlock()
		return
	}
	t.stopped = true
	t.setPolling(false)
	for box, i := t.pacer.outbox, t.pacer.outbox.sent; i < box.end && box.slot(i).sealed; i++ {
		t.video.header.SequenceNumber++ // Its nonce is spent, though it never left.
	}
	for _, track := range []outTrack{t.audio, t.video} {
		track.writer = nil // It points into the sender, which must not be kept.
		t.session.used[trackID{track.line.kind, track.header.SSRC}] = track
	}
	t.mu.Unlock()
	t.session.sender.CompareAndSwap(t, nil)
	t.encoder.Stop()
	t.wake.Raise()
	<-t.done
}

// Profile is what the encoders must produce.
func (t *Sender) Profile() Profile { return t.profile }

// Started is closed when the first packet of video has left, or of speech in a
// call without video.
func (t *Sender) Started() <-chan struct{} { return t.started }

// Left is when the kernel last took a packet, or the zero time.
func (t *Sender) Left() time.Time { return t.left.load() }

// VideoLeft is when the kernel last took a packet of video, or the zero time.
func (t *Sender) VideoLeft() time.Time { return t.videoLeft.load() }

// Unreported is how long the peer's receiver reports are overdue, on whichever
// track is less so. It is 0 for a peer that sends none, which RTP allows.
func (t *Sender) Unreported(now time.Time) (overdue time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var due time.Time
	for _, track := range []*outTrack{&t.audio, &t.video} {
		if next := track.reportDue(); track.heardGap > 0 && next.After(due) {
			due = next
		}
	}
	if due.IsZero() {
		return 0
	}
	return max(0, now.Sub(due))
}

const (
	// usualGap is the longest of RFC 3550's intervals in a small session. Reports that
	// come sooner set the pace only once they have kept it up for that long.
	usualGap = 7500 * time.Millisecond
	// longestGap keeps an outage from being taken for the pace.
	longestGap = time.Minute
)

// Hushed is an early and less certain Unreported: the reports have missed their pace,
// however briefly they have kept it.
func (t *Sender) Hushed(now time.Time) bool {
	const leastSilence = 1500 * time.Millisecond
	t.mu.Lock()
	defer t.mu.Unlock()
	latest := &t.audio
	if t.video.heardAt.After(latest.heardAt) {
		latest = &t.video
	}
	silence := now.Sub(latest.heardAt)
	return silence > max(3*latest.heardGap, leastSilence) && silence < usualGap
}

// reportDue allows one interval to be three times another (RFC 3550 section 6.3.1).
func (track *outTrack) reportDue() time.Time {
	gap := track.heardGap
	if track.heardAt.Sub(track.firstHeard) < usualGap {
		gap = max(gap, usualGap/3)
	}
	return track.heardAt.Add(3 * gap)
}

// heard notes a receiver report that shows the track's packets arriving.
func (track *outTrack) heard(now time.Time) {
	switch gap := now.Sub(track.heardAt); {
	case track.heardAt.IsZero():
		track.firstHeard = now
	case gap > reportInterval/4:
		track.heardGap = max(min(gap, longestGap), track.heardGap*3/4)
	}
	track.heardAt = now
}

// BitRate is the video rate, in bit/s. Swings within a second or two are evened out.
func (t *Sender) BitRate() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return min(t.pacer.reports.Target(), t.pacer.control.Mean())
}

// wrote accounts for a packet that has left, and follows it with a sender report
// when one is due. The report pairs the RTP clock with capture time, not with the
// time of sending, which is what lip sync needs.
func (t *Sender) wrote(track *outTrack, payload int, now time.Time) {
	isVideo := track == &t.video
	if (isVideo && t.VideoLeft().IsZero()) || (!t.profile.Video && t.Left().IsZero()) {
		close(t.started)
	}
	t.left.store(now)
	if isVideo {
		t.videoLeft.store(now)
	} else {
		t.speechLeft.store(now)
	}
	track.packets++
	track.octets += uint32(payload)
	if now.Sub(track.reportedAt) < reportInterval {
		return
	}
	track.reportedAt = now
	t.session.report(track.line, track.header.SSRC, &rtcp.SenderReport{
		SSRC: track.header.SSRC, PacketCount: track.packets, OctetCount: track.octets,
		// Counting from began keeps a step of the system clock out of the stream.
		NTPTime: rtpx.ToNTP(t.began.Add(now.Sub(t.began))),
		RTPTime: track.header.Timestamp + rtpx.Ticks(now.Sub(track.captured), track.clock),
	})
}

func (t *Sender) feedback(kind sdp.Kind, packet rtcp.Packet, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopped {
		return
	}
	ours := func(ssrc uint32) bool { return kind == sdp.Video && ssrc == t.video.header.SSRC }
	switch p := packet.(type) {
	case *rtcp.ReceiverReport:
		t.readReports(kind, p.Reports, now)
	case *rtcp.SenderReport:
		t.readReports(kind, p.Reports, now)
	case *rtcp.PictureLossIndication:
		if ours(p.MediaSSRC) {
			t.encoder.KeyFrame()
		}
	case *rtcp.FullIntraRequest:
		for _, entry := range p.FIR {
			if ours(entry.SSRC) {
				t.encoder.KeyFrame()
			}
		}
	case *rtcp.TransportLayerNack:
		if ours(p.MediaSSRC) {
			t.readNACKs(p.Nacks, now)
		}
	}
}

func (t *Sender) readReports(kind sdp.Kind, reports []rtcp.ReceptionReport, now time.Time) {
	for _, r := range reports {
		switch {
		case kind == sdp.Video && r.SSRC == t.video.header.SSRC:
			t.readVideoReport(r, now)
		case kind == sdp.Audio && r.SSRC == t.audio.header.SSRC:
			t.readSpeechReport(r, now)
		}
	}
}
