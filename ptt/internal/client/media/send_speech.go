package media

import (
	"time"

	"github.com/pion/rtcp"

	"bodycam/codec/amr"
)

const (
	frameTime = 20 * time.Millisecond
	// repeatFor is how long frames are sent twice after a report of loss.
	repeatFor = 10 * time.Second
)

type speechState struct {
	previous    amr.Frame
	repeatUntil time.Time
	reported    uint32 // The newest sequence number in a report.
	// requested is the highest mode that the peer wants, and thin is set while the link allows only the lowest.
	requested uint8
	thin      bool
	buf       [256]byte
}

// Speech sends one frame at once, ahead of any video that is waiting. On a lossy
// link each packet also repeats the frame before (RFC 4867 section 3.7.1).
func (t *Sender) Speech(frame amr.Frame, captured time.Time) {
	t.endStalePolling()
	t.mu.Lock()
	defer t.mu.Unlock()
	track := &t.audio
	terms := t.audio.line.terms.Load()
	now := time.Now()
	if t.stopped || !t.profile.Speech || terms == nil {
		return
	}
	t.thinSpeech(t.pacer.control.Starved(now) || t.pacer.reports.Hold(now))
	// The sound card's clock rules the timestamps, and sender reports relate it
	// to ours. Only a break in capture moves them by more than a frame.
	format := t.profile.Format
	frames := 1
	step := uint32(format.Format.Band.FrameSamples())
	if gap := captured.Sub(track.captured); !track.captured.IsZero() && gap > 2*frameTime {
		frames = int(gap.Round(frameTime) / frameTime)
	}
	track.header.Marker = track.captured.IsZero() || frames > 1
	track.header.Timestamp += uint32(frames) * step
	track.header.PayloadType = format.PayloadType
	track.captured = captured

	header := track.header
	content := []amr.Frame{t.speech.previous, frame}
	if now.Before(t.speech.repeatUntil) && !header.Marker && !format.SingleFrame {
		header.Timestamp -= step
	} else {
		content = content[1:]
	}
	_, _ = header.MarshalTo(t.speech.buf[:]) // It fits.
	packet, err := format.Format.Pack(t.speech.buf[:rtpHeader], amr.NoData, content...)
	t.speech.previous = amr.Frame{Type: frame.Type, Good: frame.Good, Speech: append(t.speech.previous.Speech[:0], frame.Speech...)}
	if err != nil {
		return
	}
	payload := len(packet) - rtpHeader
	track.header.SequenceNumber++
	packet, err = terms.keys.Seal.SealRTP(packet, packet)
	if err == nil && track.writer.write(packet, terms.peer) == nil {
		t.wrote(track, payload, now)
	}
}

func (t *Sender) readSpeechReport(r rtcp.ReceptionReport, now time.Time) {
	if r.LastSequenceNumber != t.speech.reported {
		t.speech.reported = r.LastSequenceNumber
		t.audio.heard(now)
	}
	if r.FractionLost > 0 {
		t.speech.repeatUntil = now.Add(repeatFor)
	}
}

// requestMode obeys the codec mode request of a received packet.
func (t *Sender) requestMode(cmr uint8) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.speech.requested = cmr
	if !t.stopped && !t.speech.thin {
		t.encoder.SetSpeechMode(t.profile.Format.ModeAtMost(cmr))
	}
}

// thinSpeech takes the lowest mode while the link is stalled. All that is said meanwhile
// queues in the modem, and holds up what is said and seen once the link returns.
func (t *Sender) thinSpeech(thin bool) {
	if thin == t.speech.thin {
		return
	}
	t.speech.thin = thin
	mode := t.speech.requested
	if thin {
		mode = 0
	}
	t.encoder.SetSpeechMode(t.profile.Format.ModeAtMost(mode))
}
