package media

import (
	"time"

	"github.com/pion/rtcp"

	"bodycam/ptt/internal/client/congestion"
	rtpx "bodycam/ptt/internal/rtp"
)

// readArrivals takes either format of feedback on every packet.
func (t *Sender) readArrivals(format uint8, report []byte, now time.Time) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.pacer
	terms := t.video.line.terms.Load()
	if t.stopped || terms == nil {
		return nil
	}
	p.arrivals = p.arrivals[:0]
	arrived := func(sequence uint16, at time.Duration) {
		p.arrivals = append(p.arrivals, congestion.Arrival{Sequence: sequence, At: at})
	}
	switch {
	case format == rtcp.FormatCCFB && terms.formats.H264[0].CCFB:
		err = rtpx.ReadArrivals(report, t.video.header.SSRC, arrived)
	case format == rtcp.FormatTCC && terms.transportID() != 0:
		offset := t.video.header.SequenceNumber - p.outbox.transportSequence
		err = rtpx.ReadTransportArrivals(report, func(sequence uint16, at time.Duration) { arrived(sequence+offset, at) })
	}
	if err != nil {
		return err
	}
	p.control.Feedback(now, p.arrivals)
	t.applyRate(now)
	t.send(now)
	return nil
}

// transportID is the ID of the header extension that video must carry for
// transport-wide feedback, or 0.
func (t *terms) transportID() uint8 {
	if format := t.formats.H264[0]; !format.CCFB {
		return format.TransportCC
	}
	return 0
}
