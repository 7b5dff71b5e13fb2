package media

import (
	"time"

	"github.com/pion/rtcp"

	"bodycam/ptt/internal/client/congestion"
)

const (
	// The interface may hold video back for maxBlocked before coding pauses, and for
	// maxStall before the rate is cut.
	maxBlocked = 60 * time.Millisecond
	maxStall   = 250 * time.Millisecond
	// Receiver reports pause coding for at most longestPause. If the last packets were lost,
	// no report will cover them until another has left.
	longestPause = 500 * time.Millisecond
)

// Congested reports whether the link has no room for another picture. An encoder
// that leaves pictures uncoded meanwhile can resume without a key frame.
func (t *Sender) Congested() bool {
	t.poll()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stopped { // The outbox may be the next sender's by now.
		return false
	}
	now := time.Now()
	t.applyRate(now)
	p := &t.pacer
	waited := p.outbox.waited(now)
	blocked := !p.stalledAt.IsZero() && waited > maxBlocked
	unreported := p.reports.Hold(now) && now.Sub(p.pictureAt) < longestPause
	return blocked || p.control.Hold(now, waited) || unreported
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
		p.reports.Cut(now, int(float64((p.total-p.stalledTotal)*8)/d.Seconds()))
		p.stalledAt = time.Time{}
		t.applyRate(now)
	}
}

func (t *Sender) readVideoReport(r rtcp.ReceptionReport, now time.Time) {
	p := &t.pacer
	index, ok := t.lookUp(uint16(r.LastSequenceNumber))
	if !ok {
		return
	}
	if index < p.reportIndex {
		p.reports.Overdue(now, p.lag(p.covered, now))
		return
	}
	t.video.heard(now)
	p.control.Reported(now, uint16(r.LastSequenceNumber))
	since := p.reportAt
	newest := p.outbox.slot(index)
	if since.IsZero() {
		since = t.began
	}
	d := congestion.Delivery{
		Interval: now.Sub(since), Packets: index + 1 - p.reportIndex, Bytes: newest.total - p.reportTotal,
		FirstSent: p.outbox.slot(p.reportIndex).at, Age: now.Sub(newest.at), Lag: p.lag(index+1, now),
		Steered: p.control.Active(), Shared: p.control.Shared(),
		// The report counts what was resent as received, which would hide congestion.
		Loss: max(float64(r.FractionLost)/256, p.outbox.missedShare(p.reportIndex, index)),
	}
	p.covered = index + 1
	if d.Interval < reportInterval/2 { // Too short to measure a rate over.
		p.reports.Overdue(now, d.Lag)
		return
	}
	p.reportAt = now
	p.reportIndex = index + 1
	p.reportTotal = newest.total
	p.reports.Report(now, d)
	t.applyRate(now)
}

// readEmptyReport takes a receiver report on the video line that has no block and comes with
// no feedback. It says that nothing has arrived since the last (RFC 3550 section 6.4).
func (t *Sender) readEmptyReport(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.pacer
	if !t.stopped && now.Sub(t.video.heardAt) > reportInterval/2 {
		p.reports.Overdue(now, p.lag(p.covered, now))
	}
}

// lag is how long ago the packet at index was sent, or 0 if it has not been. It is 0 too
// while feedback on every packet judges the delay.
func (p *pacer) lag(index int, now time.Time) time.Duration {
	if index >= p.outbox.sent || p.control.Active() {
		return 0
	}
	return now.Sub(p.outbox.slot(max(index, p.outbox.end-len(p.outbox.slots))).at)
}

// applyRate tells the encoder of a change worth making. After a deep cut for loss the
// backlog would take seconds at the new rate, so video starts afresh.
func (t *Sender) applyRate(now time.Time) {
	p := &t.pacer
	reported := p.reports.Target()
	deepCut := reported < p.told/2 && p.reports.Lossy()
	target := min(reported, p.control.Target(now))
	slight := target > p.told && target < p.told*21/20 && target != p.ceiling
	if target != p.told && !slight {
		t.encoder.SetBitRate(target)
		p.told = target
	}
	if deepCut {
		t.restartVideo()
		p.awaitKey = true
		p.abandonedAt = p.reports.CutAt()
		t.encoder.KeyFrame()
	}
}
