package rtp

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/pion/interceptor/pkg/twcc"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"bodycam/ptt/internal/proto/sdp"
)

const (
	// ArrivalInterval is the time between reports of arrivals.
	ArrivalInterval = 33 * time.Millisecond
	// A report spans at most maxSpan packets of each of maxSources. More go unreported.
	maxSpan    = 512
	maxSources = 32
	// An arrival time offset counts 1/1024 s, up to overRange (RFC 8888 section 3.1).
	offsetUnit = time.Second / 1024
	overRange  = 0x1ffe
)

// Arrivals makes the feedback on every packet of a video line: that of RFC 8888, or
// transport-wide feedback. The zero value is ready for use.
type Arrivals struct {
	epoch, reportedAt time.Time
	pending           bool
	sources           []source
	transport         *twcc.Recorder
}

// source has the arrival times from sequence number begin on. A zero time is a loss.
type source struct {
	ssrc  uint32
	begin uint16
	times []time.Time
}

// Note records a packet, if its format has such feedback. Ours is the reports' SSRC.
func (a *Arrivals) Note(format sdp.H264, header *rtp.Header, ours uint32, now time.Time) {
	if a.epoch.IsZero() {
		a.epoch = now
	}
	switch {
	case format.CCFB:
		a.source(header).note(header.SequenceNumber, now)
		a.pending = true
	case format.TransportCC != 0:
		number := header.GetExtension(format.TransportCC)
		if len(number) < 2 {
			return
		}
		if a.transport == nil {
			a.transport = twcc.NewRecorder(ours)
		}
		a.transport.Record(header.SSRC, binary.BigEndian.Uint16(number), now.Sub(a.epoch).Microseconds())
		a.pending = true
	}
}

func (a *Arrivals) source(header *rtp.Header) *source {
	for i := range a.sources {
		if a.sources[i].ssrc == header.SSRC {
			return &a.sources[i]
		}
	}
	if len(a.sources) == maxSources {
		a.sources = slices.Delete(a.sources, 0, 1)
	}
	a.sources = append(a.sources, source{ssrc: header.SSRC, begin: header.SequenceNumber})
	return &a.sources[len(a.sources)-1]
}

func (s *source) note(sequence uint16, now time.Time) {
	ahead := int(int16(sequence - s.begin))
	switch {
	case ahead < 0 && ahead > -4*maxSpan: // It has been reported, as lost or received.
		return
	case ahead < 0 || ahead >= maxSpan:
		s.begin = sequence
		s.times = s.times[:0]
		ahead = 0
	}
	for len(s.times) <= ahead {
		s.times = append(s.times, time.Time{})
	}
	if s.times[ahead].IsZero() {
		s.times[ahead] = now
	}
}

// Due says when the next report is, unless there is nothing to report.
func (a *Arrivals) Due() (at time.Time, pending bool) {
	return a.reportedAt.Add(ArrivalInterval), a.pending
}

// Report returns the feedback that is due, if any.
func (a *Arrivals) Report(ours uint32, now time.Time) (feedback []rtcp.Packet) {
	if due, pending := a.Due(); !pending || now.Before(due) {
		return nil
	}
	a.pending = false
	a.reportedAt = now
	if a.transport != nil {
		feedback = a.transport.BuildFeedbackPacket()
	}
	// Counting from the epoch keeps a step of the system clock out of the reports.
	report := &rtcp.CCFeedbackReport{SenderSSRC: ours, ReportTimestamp: uint32(ToNTP(a.epoch)>>16) + Ticks(now.Sub(a.epoch), 1<<16)}
	for i := range a.sources {
		if s := &a.sources[i]; len(s.times) > 0 {
			report.ReportBlocks = append(report.ReportBlocks, s.report(now))
		}
	}
	if report.ReportBlocks != nil {
		feedback = append(feedback, report)
	}
	return feedback
}

func (s *source) report(now time.Time) rtcp.CCFeedbackReportBlock {
	metrics := make([]rtcp.CCFeedbackMetricBlock, len(s.times))
	for i, at := range s.times {
		if !at.IsZero() {
			metrics[i] = rtcp.CCFeedbackMetricBlock{Received: true, ArrivalTimeOffset: uint16(min(now.Sub(at)/offsetUnit, overRange))}
		}
	}
	block := rtcp.CCFeedbackReportBlock{MediaSSRC: s.ssrc, BeginSequence: s.begin, MetricBlocks: metrics}
	s.begin += uint16(len(s.times))
	s.times = s.times[:0]
	return block
}
