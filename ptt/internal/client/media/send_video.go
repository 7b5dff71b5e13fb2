package media

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"golang.org/x/sys/unix"

	"bodycam/codec/h264"
	"bodycam/ptt/internal/client/congestion"
	rtpx "bodycam/ptt/internal/rtp"
)

const (
	// maxBacklog is how long a packet may wait before live video starts afresh.
	maxBacklog = 800 * time.Millisecond
	// maxStall is how long the interface may hold video back before the rate is cut.
	maxStall = 250 * time.Millisecond
	// A packet is resent for a second, at most once in resendGap; maxResends may wait.
	resendFor  = time.Second
	resendGap  = 40 * time.Millisecond
	maxResends = 128
	// fullRetry is the wait after the kernel had no room.
	fullRetry = 4 * time.Millisecond
)

// pacer is the state of video on its way out.
type pacer struct {
	outbox    *outbox
	resends   []int // Indices into the outbox.
	rate      rateControl
	control   *congestion.Controller
	arrivals  []congestion.Arrival // Scratch space.
	told      int                  // The rate that the encoder has.
	judged    int                  // rate.target when it was last applied.
	extension uint8                // The transportID for the frame that is being queued.
	// abandonedAt is the last deep cut; no packet sent before it is resent.
	abandonedAt time.Time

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
}

func newPacer(box *outbox, ceiling int) pacer {
	return pacer{outbox: box, rate: newRateControl(ceiling), control: congestion.New(ceiling), told: ceiling, judged: ceiling, awaitKey: true}
}

// pace is that of whichever control sets the rate.
func (p *pacer) pace() (rate, burst float64) {
	if p.control.Target() < p.rate.target {
		return p.control.Pace(), 2 * maxPacket
	}
	return p.rate.pace()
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
	if p.awaitKey {
		p.outbox.end = end
		t.session.options.Counters.DroppedFrames.Add(1)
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

func (t *Sender) resendNext(terms *terms, _ time.Time) (size int, err error) {
	p := &t.pacer
	if index := p.resends[0]; index >= p.outbox.end-len(p.outbox.slots) && p.outbox.slot(index).sealed {
		s := p.outbox.slot(index)
		size = s.size
		err = t.video.writer.write(s.buf[:s.size], terms.peer)
	}
	if !errors.Is(err, unix.EAGAIN) {
		p.resends = slices.Delete(p.resends, 0, 1)
		p.total += size
	}
	return size, err
}

// stalled notes that the interface is the bottleneck. That shows here sooner
// than in any receiver report.
func (t *Sender) stalled(now time.Time) {
	p := &t.pacer
	if p.control.Active() {
		return
	}
	if p.stalledAt.IsZero() {
		p.stalledAt = now
		p.stalledTotal = p.total
	} else if d := now.Sub(p.stalledAt); d > maxStall {
		p.rate.cut(now, int(float64((p.total-p.stalledTotal)*8)/d.Seconds()))
		p.stalledAt = time.Time{}
		t.applyRate()
	}
}

// lookUp finds a packet that has been sent, by its sequence number.
func (t *Sender) lookUp(sequence uint16) (index int, ok bool) {
	index, ok = t.pacer.outbox.find(int(t.video.header.SequenceNumber - 1 - sequence))
	return index, ok && t.pacer.outbox.slot(index).sealed
}

func (t *Sender) readNACKs(nacks []rtcp.NackPair, now time.Time) {
	p := &t.pacer
	terms := t.video.line.terms.Load()
	if terms == nil || !terms.formats.H264[0].NACK {
		return
	}
	newest := -1
	for _, pair := range nacks {
		pair.Range(func(sequence uint16) bool {
			if index, ok := t.lookUp(sequence); ok {
				newest = max(newest, index)
				p.resend(index, now)
			}
			return true
		})
	}
	if newest < 0 {
		return
	}
	t.speech.repeatUntil = now.Add(repeatFor) // Speech shares the link, and its report may be far off.
	if d, overloaded := p.outbox.overload(newest, p.rate.cutAt); overloaded {
		p.rate.cut(now, d.rate())
		t.applyRate()
	}
	t.send(now)
}

// resend queues a packet again, unless it is too old to help, or was lost to
// congestion and so is not worth the room that it would take.
func (p *pacer) resend(index int, now time.Time) {
	s := p.outbox.slot(index)
	s.missed = true
	if now.Sub(s.at) < resendFor && now.Sub(s.resentAt) > resendGap && s.at.After(p.abandonedAt) &&
		len(p.resends) < maxResends && !slices.Contains(p.resends, index) {
		s.resentAt = now
		p.resends = append(p.resends, index)
	}
}

func (t *Sender) readVideoReport(r rtcp.ReceptionReport, now time.Time) {
	p := &t.pacer
	index, ok := t.lookUp(uint16(r.LastSequenceNumber))
	if !ok || index < p.reportIndex {
		return
	}
	t.video.heard(now)
	p.control.Reported(now, uint16(r.LastSequenceNumber))
	since := p.reportAt
	newest := p.outbox.slot(index)
	if since.IsZero() {
		since = t.began
	}
	d := delivery{
		interval: now.Sub(since), packets: index + 1 - p.reportIndex, bytes: newest.total - p.reportTotal, age: now.Sub(newest.at),
		// The report counts what was resent as received, which would hide congestion.
		loss: max(float64(r.FractionLost)/256, p.outbox.missedShare(p.reportIndex, index)),
	}
	if index+1 < p.outbox.sent && !p.control.Active() {
		d.lag = now.Sub(p.outbox.slot(index + 1).at)
	}
	if d.interval < reportInterval/2 { // Too short to measure a rate over.
		return
	}
	// A report on packets from before the last cut is no new congestion.
	stale := p.outbox.slot(p.reportIndex).at.Before(p.rate.cutAt) && now.Sub(p.rate.cutAt) < 3*settle
	p.reportAt = now
	p.reportIndex = index + 1
	p.reportTotal = newest.total
	if stale {
		p.rate.refine(now, d)
	} else {
		p.rate.observe(now, d)
	}
	t.applyRate()
}

// applyRate tells the encoder of a change worth making. After a deep cut by the
// reports the backlog would take seconds at the new rate, so video starts afresh.
func (t *Sender) applyRate() {
	p := &t.pacer
	target := min(p.rate.target, p.control.Target())
	slight := target > p.told && target < p.told*21/20 && target != p.rate.ceiling
	if target != p.told && !slight {
		t.encoder.SetBitRate(target)
		p.told = target
	}
	if p.rate.target < p.judged/2 {
		t.restartVideo()
		p.awaitKey = true
		p.abandonedAt = p.rate.cutAt
		t.encoder.KeyFrame()
	}
	p.judged = p.rate.target
}
