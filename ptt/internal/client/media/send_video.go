package media

import (
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/codec/h264"
	"bodycam/ptt/internal/client/congestion"
	rtpx "bodycam/ptt/internal/rtp"
)

const (
	// maxBacklog is how long a packet may wait before live video starts afresh.
	maxBacklog = 800 * time.Millisecond
	// fullRetry is the wait after the kernel had no room.
	fullRetry = 4 * time.Millisecond
)

// pacer is the state of video on its way out.
type pacer struct {
	outbox  *outbox
	resends []int // Indices into the outbox.
	ceiling int
	// The lower of their two rates holds.
	reports   *congestion.Reports
	control   *congestion.Controller
	arrivals  []congestion.Arrival // Scratch space.
	told      int                  // The rate that the encoder has.
	extension uint8                // The transportID for the frame that is being queued.
	// abandonedAt is the last deep cut; no packet sent before it is resent.
	abandonedAt time.Time
	thaw        thaw

	tokens   float64
	refilled time.Time
	total    int // Bytes sent and resent.

	pictureAt  time.Time // When the last picture was handed over.
	awaitKey   bool
	overflowed bool
	firstAt    time.Time // Capture time of the first frame, whose timestamp is first.
	first      uint32

	// stalledAt and stalledTotal mark when the kernel first had no room.
	stalledAt    time.Time
	stalledTotal int
	// The last receiver report: when it came, and the newest packet it covered.
	reportAt                 time.Time
	reportIndex, reportTotal int
	// covered is the index after the newest packet in any report, however soon it came.
	covered int
}

func newPacer(box *outbox, ceiling int) pacer {
	return pacer{outbox: box, ceiling: ceiling, reports: congestion.NewReports(ceiling), control: congestion.New(ceiling), told: ceiling, awaitKey: true}
}

// pace is that of whichever control is slower.
func (p *pacer) pace() (rate, burst float64) {
	rate, burst = p.reports.Pace()
	if slower, smaller := p.control.Pace(); slower < rate {
		return slower, smaller
	}
	return rate, burst
}

// Video queues one access unit and sends what the pace allows. It does not block.
func (t *Sender) Video(unit h264.AccessUnit) {
	t.poll()
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.pacer
	terms := t.video.line.terms.Load()
	now := time.Now()
	if t.stopped || !t.profile.Video || terms == nil {
		return
	}
	if p.outbox.waited(now) > maxBacklog {
		t.restartVideo()
	}
	if p.awaitKey && !unit.Key {
		t.session.options.Counters.DroppedFrames.Add(1)
		t.encoder.KeyFrame()
		return
	}
	if p.firstAt.IsZero() {
		p.firstAt = unit.Captured
		p.first = t.video.header.Timestamp
	}
	t.video.header.PayloadType = terms.formats.H264[0].PayloadType
	t.video.header.Timestamp = p.first + rtpx.Ticks(unit.Captured.Sub(p.firstAt), rtpx.VideoClock)
	t.video.captured = unit.Captured
	end := p.outbox.end
	p.overflowed = false
	p.extension = terms.transportID()
	t.packetizer.MaxPayload = MaxPayload
	if p.extension != 0 && !t.profile.SingleNAL { // Whole NAL units were sized without it.
		t.packetizer.MaxPayload -= transportExtension
	}
	err := t.packetizer.Packetize(unit.Data, t.enqueue)
	p.awaitKey = err != nil || p.overflowed
	switch {
	case p.awaitKey:
		p.outbox.end = end
		t.session.options.Counters.DroppedFrames.Add(1)
	case unit.Key:
		p.thaw.begin(end, p.outbox.end, now)
	default:
		p.repeatThaw(now)
	}
	t.send(now)
	t.setPolling(t.mayPoll(now))
	p.pictureAt = now
}

// send sends what may leave now, and leaves the rest to the pacer.
func (t *Sender) send(now time.Time) {
	if t.drain(now) > 0 {
		t.wake.Raise()
	}
}

func (t *Sender) enqueuePacket(payload []byte, last bool) {
	s := t.pacer.outbox.add()
	if s == nil {
		t.pacer.overflowed = true
		return
	}
	t.video.header.Marker = last
	_, _ = t.video.header.MarshalTo(s.buf[:]) // It fits. The sequence number is set on sending.
	s.header = rtpHeader
	if id := t.pacer.extension; id != 0 { // One element of two bytes, set on sending (RFC 8285 section 4.2).
		s.buf[0] |= 0x10
		s.header += copy(s.buf[rtpHeader:], []byte{0xbe, 0xde, 0, 1, id<<4 | 1, 0, 0, 0})
	}
	s.size = s.header + copy(s.buf[s.header:], payload)
	s.last = last
	s.sealed = false
	s.missed = false
	s.at = time.Now()
	s.resentAt = time.Time{}
}

// restartVideo drops the backlog. Nothing can be decoded then until a key frame.
func (t *Sender) restartVideo() {
	t.pacer.resends = t.pacer.resends[:0]
	if frames := t.pacer.outbox.discard(); frames > 0 {
		t.session.options.Counters.DroppedFrames.Add(uint64(frames))
		t.pacer.awaitKey = true
		t.pacer.thaw.renewIfDropped(t.pacer.outbox.end)
		t.encoder.KeyFrame()
	}
}

// runPacer sends what Video had to leave, until Stop.
func (t *Sender) runPacer() {
	defer close(t.done)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-t.wake:
		case <-timer.C:
		}
		t.mu.Lock()
		if t.stopped {
			t.mu.Unlock()
			return
		}
		now := time.Now()
		wait := t.drain(now)
		if !t.mayPoll(now) {
			t.setPolling(false)
		}
		if wait == 0 && t.polling.Load() {
			wait = pollCheck
		}
		if wait > 0 {
			timer.Reset(wait)
		}
		t.mu.Unlock()
	}
}

// drain sends until the pace, the window or the kernel stops it, and returns how long to
// wait then; or until nothing is left, and returns 0.
func (t *Sender) drain(now time.Time) time.Duration {
	p := &t.pacer
	terms := t.video.line.terms.Load()
	rate, burst := p.pace()
	p.tokens = min(burst, p.tokens+rate*now.Sub(p.refilled).Seconds())
	p.refilled = now
	for terms != nil && (len(p.resends) > 0 || p.outbox.sent < p.outbox.end) {
		if p.tokens <= 0 {
			return max(2*time.Millisecond, time.Duration(-p.tokens/rate*float64(time.Second)))
		}
		send := t.sendNext
		if len(p.resends) > 0 {
			send = t.resendNext
		} else if p.control.Room(now) == 0 { // Feedback drains again sooner.
			return p.control.ProbeAt().Sub(now)
		}
		size, err := send(terms, now)
		if errors.Is(err, unix.EAGAIN) {
			t.stalled(now)
			return fullRetry
		}
		p.tokens -= float64(size)
	}
	p.stalledAt = time.Time{}
	return 0
}

// sendNext leaves packets waiting only if the kernel has no room. After any other
// failure the first is lost, as it might be in the network.
func (t *Sender) sendNext(terms *terms, now time.Time) (size int, err error) {
	p := &t.pacer
	var batch [maxBatch][]byte
	room := maxBatch
	if now.Sub(t.video.reportedAt) >= reportInterval { // The report must count all that has left.
		room = 1
	}
	count, err := t.video.writer.writeBatch(t.sealNext(batch[:0:room], terms, now), terms.peer)
	if errors.Is(err, unix.EAGAIN) {
		return 0, err
	}
	for range max(count, 1) {
		s := p.outbox.slot(p.outbox.sent)
		size += s.size
		p.total += s.size
		s.at = now
		s.total = p.total
		p.outbox.sent++
		p.outbox.transportSequence++
		p.control.Sent(now, t.video.header.SequenceNumber, s.size)
		t.video.header.SequenceNumber++
		if err == nil && s.size > 0 {
			t.wrote(&t.video, s.size-s.header-terms.keys.Seal.TagSize(), now)
		}
	}
	return size, err
}

// sealNext fills batch with the waiting packets that the pace and the window allow. They
// are all of one frame, so that the frames after it can still be discarded.
func (t *Sender) sealNext(batch [][]byte, terms *terms, now time.Time) [][]byte {
	box := t.pacer.outbox
	tokens := min(t.pacer.tokens, float64(t.pacer.control.Room(now)))
	for {
		s := box.slot(box.sent + len(batch))
		if !s.sealed {
			binary.BigEndian.PutUint16(s.buf[2:], t.video.header.SequenceNumber+uint16(len(batch)))
			if s.header > rtpHeader {
				binary.BigEndian.PutUint16(s.buf[rtpHeader+5:], box.transportSequence+uint16(len(batch)))
			}
			sealed, _ := terms.keys.Seal.SealRTP(s.buf[:s.size], s.buf[:s.size]) // Empty on failure: never clear text.
			s.size = copy(s.buf[:], sealed)
			s.sealed = true
		}
		batch = append(batch, s.buf[:s.size])
		tokens -= float64(s.size)
		if s.last || tokens <= 0 || len(batch) == cap(batch) {
			return batch
		}
	}
}
