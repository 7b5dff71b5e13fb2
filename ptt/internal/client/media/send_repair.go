package media

import (
	"errors"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"golang.org/x/sys/unix"
)

const (
	// A packet is resent for a second, at most once in resendGap; maxResends may wait.
	resendFor  = time.Second
	resendGap  = 40 * time.Millisecond
	maxResends = 128
)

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
	needsKey := false
	for _, pair := range nacks {
		pair.Range(func(sequence uint16) bool {
			if index, ok := t.lookUp(sequence); ok {
				newest = max(newest, index)
				needsKey = needsKey || p.pastRepair(index, now)
				p.resend(index, now)
			}
			return true
		})
	}
	if newest < 0 {
		return
	}
	if needsKey {
		p.thaw.due = true
		t.encoder.KeyFrame()
	}
	t.speech.repeatUntil = now.Add(repeatFor) // Speech shares the link, and its report may be far off.
	if d, overloaded := p.outbox.overload(newest, p.reports.CutAt()); overloaded {
		p.reports.Cut(now, d.Rate())
		t.applyRate(now)
	}
	t.send(now)
}

// pastRepair reports whether other traffic's queue has so delayed the news of a loss that a
// viewer will give up before a resent packet comes. Waiting to be asked for a key frame would
// only lengthen the freeze. One that has just left does not count, since such losses come in bursts.
func (p *pacer) pastRepair(index int, now time.Time) bool {
	s := p.outbox.slot(index)
	return p.control.Shared() && !s.missed && now.Sub(s.at) > nackedVideoWait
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

// thawCopies is how often each packet of a thaw is repeated.
const thawCopies = 2

// A thaw is the key frame that ends a freeze which is past repair. The other traffic goes on
// overflowing its queue for a round trip or more, and news of a further loss would come as
// late as the first. So its packets are repeated unasked, one with each of the next pictures.
type thaw struct {
	due           bool // The next key frame is one.
	first, length int  // Its packets in the outbox.
	repeated      int
	until         time.Time // When a viewer stops waiting for them.
}

// begin takes every key frame. Its packets are from first up to end.
func (t *thaw) begin(first, end int, now time.Time) {
	if t.due {
		*t = thaw{first: first, length: end - first, until: now.Add(nackedVideoWait)}
	} else {
		*t = thaw{}
	}
}

// renewIfDropped takes the outbox's end, after waiting frames have been dropped.
func (t *thaw) renewIfDropped(end int) { t.due = t.due || t.length > 0 && t.first >= end }

// repeatThaw queues one more copy, if any is still of use.
func (p *pacer) repeatThaw(now time.Time) {
	t := &p.thaw
	if t.repeated == thawCopies*t.length || now.After(t.until) || len(p.resends) == maxResends {
		return
	}
	if index := t.first + t.repeated%t.length; index < p.outbox.sent {
		p.resends = append(p.resends, index)
		t.repeated++
	}
}
