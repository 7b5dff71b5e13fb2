package media

import (
	"time"

	"bodycam/ptt/internal/client/congestion"
	"bodycam/ptt/internal/rtp/secure"
)

const (
	// MaxPayload keeps a protected packet within the IPv6 minimum MTU.
	MaxPayload = 1200
	rtpHeader  = 12
	// transportExtension is the size of the header extension for transport-wide feedback.
	transportExtension = 8
	maxPacket          = rtpHeader + transportExtension + MaxPayload + secure.Overhead
)

// outbox is a ring of video packets. Those before sent have left, and are kept
// for NACKs and for reading reports; those from sent up to end are waiting. A
// packet's sequence number is its index plus a constant, so dropping waiting
// packets leaves no gap.
type outbox struct {
	slots     []slot
	sent, end int
	// transportSequence numbers the next packet for transport-wide feedback, across grants.
	transportSequence uint16
}

type slot struct {
	buf    [maxPacket]byte
	size   int
	header int // The size of the RTP header, with any extension.
	sealed bool
	last   bool // Of its frame.
	missed bool // A NACK has named it.
	// at is when the packet was queued, and then when it was sent.
	at, resentAt time.Time
	// total counts the bytes sent under this grant, up to and with this packet.
	total int
}

// newOutbox holds about three seconds of video, and never less than a key frame of 600 kB.
func newOutbox(bitRate int) *outbox {
	return &outbox{slots: make([]slot, min(max(bitRate/3000, 512), 4096))}
}

func (o *outbox) slot(index int) *slot { return &o.slots[index%len(o.slots)] }

// add returns the slot for one more packet, or nil if all are waiting.
func (o *outbox) add() *slot {
	if o.end-o.sent == len(o.slots) {
		return nil
	}
	o.end++
	return o.slot(o.end - 1)
}

// waited is how long the next packet has been waiting, or 0 if there is none.
func (o *outbox) waited(now time.Time) time.Duration {
	if o.sent == o.end {
		return 0
	}
	return now.Sub(o.slot(o.sent).at)
}

// find returns the index of the packet sent back packets before the newest.
func (o *outbox) find(back int) (index int, ok bool) {
	index = o.sent - 1 - back
	return index, index >= max(0, o.end-len(o.slots))
}

// missedShare is the share of the bytes from one index up to and with another that
// NACKs have named. It counts bytes since a full queue still lets small packets by.
func (o *outbox) missedShare(from, to int) float64 {
	missed := 0
	all := 0
	for i := max(from, o.end-len(o.slots)); i <= to; i++ {
		s := o.slot(i)
		all += s.size
		if s.missed {
			missed += s.size
		}
	}
	return float64(missed) / float64(max(all, 1))
}

// overload looks back from the packet at index, which was missed, for a stretch
// in which most were. That is a link that has suddenly narrowed, and NACKs show
// it well before the next report.
func (o *outbox) overload(index int, since time.Time) (d congestion.Delivery, ok bool) {
	const shortest, longest, fewest = 120 * time.Millisecond, 250 * time.Millisecond, 8
	newest := o.slot(index)
	first := index
	missed := 0
	for i := index - 1; i >= max(0, o.end-len(o.slots)); i-- {
		s := o.slot(i)
		if !s.sealed || s.at.Before(since) || newest.at.Sub(s.at) > longest {
			break
		}
		if s.missed {
			missed++
			first = i
		}
	}
	if first == index {
		return d, false
	}
	d = congestion.Delivery{Interval: newest.at.Sub(o.slot(first).at), Bytes: newest.total - o.slot(first).total, Loss: o.missedShare(first+1, index)}
	// A stretch with nothing at all delivered is a fade, which says nothing about the width.
	return d, d.Interval >= shortest && missed >= fewest && d.Loss > congestion.OverloadLoss && d.Loss < 1
}

// discard drops the frames of which nothing has been sealed, and counts them.
func (o *outbox) discard() (frames int) {
	keep := o.sent
	if keep < o.end && o.slot(keep).sealed {
		keep++
	}
	for keep > 0 && keep < o.end && !o.slot(keep-1).last {
		keep++
	}
	for i := keep; i < o.end; i++ {
		if o.slot(i).last {
			frames++
		}
	}
	o.end = keep
	return frames
}
