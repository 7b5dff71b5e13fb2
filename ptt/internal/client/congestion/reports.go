package congestion

import "time"

const (
	// A radio link loses some packets at any rate, which sending less would not
	// cure; radioLoss is assumed until it has been measured. Congestion is twice
	// that plus lastingLoss for a second or two, or suddenLoss more in one report.
	radioLoss, lastingLoss, suddenLoss = 0.04, 0.02, 0.12
	// sharedLoss more is put up with beside traffic that overfills the queue whatever we send.
	sharedLoss = 0.15
	// Nor does that traffic's loss take the rate below sharedFloor bit/s. TCP overflows a queue in
	// bursts, and would only take up what we yield.
	sharedFloor = 300_000
	// Such bursts leave some reports clean, but loss of our own making shows in every one. So beside
	// an active Controller, a cut below sharedFloor takes ownLossReports in a row with more than ownLoss.
	ownLoss, ownLossReports = 2*radioLoss + lastingLoss, 4
	// OverloadLoss is only seen on a link that is offered far more than it takes.
	OverloadLoss = 0.4
	// congestedDelay is queueing on top of the path's own delay. Half of it is congestion
	// too, if two reports in a row show it. Below calmDelay the rate may rise.
	congestedDelay = 110 * time.Millisecond
	calmDelay      = 50 * time.Millisecond
	// A cut keeps this share of what the link delivered. A queue must also drain.
	keptAfterLoss, keptAfterQueue = 0.75, 0.4
	// After a queue the rate grows by regainShare of itself and regainStep bit/s in a second.
	regainShare, regainStep = 0.4, 50_000
	// Coding pauses for as long as a queue exceeds holdDelay, up to longestHold. That lets a picture or
	// two go between reports, in case the packets were lost.
	holdDelay   = 150 * time.Millisecond
	longestHold = 450 * time.Millisecond
	// settle is how long a cut takes to show in the reports.
	settle = 900 * time.Millisecond
)

// Delivery is what one receiver report says about the packets since the last.
type Delivery struct {
	Interval time.Duration
	Packets  int
	Bytes    int
	Loss     float64
	// Steered is set if a Controller is active, and Shared if it finds that other traffic keeps the queue full.
	Steered, Shared bool
	// FirstSent is when the first of them was sent.
	FirstSent time.Time
	// Lag is the age of the oldest packet that the report does not cover yet, or 0
	// if it covers all. A pause in the video is therefore not taken for a queue.
	Lag time.Duration
	// Age is that of the newest packet that it does cover.
	Age time.Duration
}

// Rate is what got through, in bit/s.
func (d Delivery) Rate() int { return int(float64(d.Bytes*8) * (1 - d.Loss) / d.Interval.Seconds()) }

// Reports chooses a video bit rate from receiver reports and NACKs. Beside a Controller
// that is active it judges only loss, and the lower of the two rates holds. On congestion
// it goes straight below what the link delivered; it then climbs back, slowly near a
// rate at which packets were lost. While a report shows a long queue, coding pauses.
type Reports struct {
	ceiling, target int
	capacity        int     // Delivered at the last congestion.
	lossy           bool    // That congestion lost packets.
	floor           int     // No cut goes below it.
	loss            float64 // Smoothed.
	floorLoss       float64 // While well below the capacity.
	lossyReports    int     // In a row, with more than ownLoss.
	// path is the least delay seen, there and back.
	path      time.Duration
	queued    time.Duration // In the last report.
	cutAt     time.Time
	holdUntil time.Time
}

// NewReports starts at ceiling bit/s, and never exceeds it.
func NewReports(ceiling int) *Reports {
	return &Reports{ceiling: ceiling, target: ceiling, floor: min(MinBitRate, ceiling), floorLoss: radioLoss, path: time.Hour}
}

// Target is the rate for the encoder, in bit/s.
func (r *Reports) Target() int { return r.target }

// Pace is how many bytes may leave in a second, and how many at once.
func (r *Reports) Pace() (rate, burst float64) {
	return pace(float64(r.target), float64(r.ceiling), 1.25)
}

// CutAt is when the target was last cut.
func (r *Reports) CutAt() time.Time { return r.cutAt }

// Lossy reports whether the last cut was for packets that were lost, or could not leave.
func (r *Reports) Lossy() bool { return r.lossy }

// Hold reports whether pictures should be left uncoded.
func (r *Reports) Hold(now time.Time) bool { return now.Before(r.holdUntil) }

// Report takes a receiver report that shows packets arriving.
func (r *Reports) Report(now time.Time, d Delivery) {
	r.path = min(r.path+d.Interval/200, d.Age) // It creeps up, in case the path has changed.
	r.Overdue(now, d.Lag)
	r.blame(now, d)
	// A report on packets from before the last cut is no new congestion.
	if d.FirstSent.Before(r.cutAt) && now.Sub(r.cutAt) < 3*settle {
		r.refine(now, d)
	} else {
		r.observe(now, d)
	}
}

// blame keeps loss that may be another's from starving the picture.
func (r *Reports) blame(now time.Time, d Delivery) {
	// If loss came and went although we had yielded before it, the last cut did not find the link's capacity.
	passed := r.lossyReports > 0 && d.Loss == 0
	if d.Steered && passed && r.target < sharedFloor && r.wellBelowCapacity(now.Add(-settle)) {
		r.capacity = 0
	}
	r.lossyReports++
	if d.Loss <= ownLoss {
		r.lossyReports = 0
	}
	switch {
	case d.Shared:
		r.floor = min(sharedFloor, r.ceiling)
	case d.Steered && r.lossyReports < ownLossReports:
		r.floor = min(sharedFloor, r.target)
	default:
		r.floor = min(MinBitRate, r.ceiling)
	}
	r.target = max(r.target, r.floor)
}

// wellBelowCapacity reports whether the last cut has had time to end any loss of our own making.
func (r *Reports) wellBelowCapacity(now time.Time) bool {
	return r.target < r.capacity*9/10 && now.Sub(r.cutAt) > settle
}

// Overdue takes the age of the oldest packet that a report leaves uncovered.
func (r *Reports) Overdue(now time.Time, lag time.Duration) {
	r.holdUntil = time.Time{}
	if excess := lag - r.path - holdDelay; excess > 0 {
		r.holdUntil = now.Add(min(excess, longestHold))
	}
}

func (r *Reports) observe(now time.Time, d Delivery) {
	r.loss += (d.Loss - r.loss) / 4
	queued := d.Lag - r.path
	standing := min(queued, r.queued)
	r.queued = queued
	if r.wellBelowCapacity(now) && queued < calmDelay {
		r.floorLoss += (min(d.Loss, 0.25) - r.floorLoss) / 16
	}
	sudden := d.Loss - r.floorLoss
	lasting := r.loss - 2*r.floorLoss
	if d.Shared {
		lasting -= sharedLoss
	}
	switch {
	case sudden > suddenLoss && sudden*float64(d.Packets) >= 6, lasting > lastingLoss:
		r.Cut(now, d.Rate())
	case queued > congestedDelay, standing > congestedDelay/2:
		r.cut(now, d.Rate(), d.Loss > r.floorLoss)
	case !r.lossy && queued < calmDelay:
		r.regain(min(d.Interval.Seconds(), 1))
	case now.Sub(r.cutAt) < 2*settle, queued > calmDelay:
	case r.target > r.capacity*3/4 && r.target < r.capacity*5/4:
		r.raise(0.02 * d.Interval.Seconds())
	default:
		r.raise(0.25 * d.Interval.Seconds())
	}
}

// Cut reacts to congestion, during which the link carried delivered bit/s. That
// may have been a moment's fade, so one cut goes only so far.
func (r *Reports) Cut(now time.Time, delivered int) { r.cut(now, delivered, true) }

func (r *Reports) cut(now time.Time, delivered int, lossy bool) {
	r.loss = r.floorLoss
	r.lossy = lossy
	r.queued = 0
	if now.Sub(r.cutAt) < settle {
		return
	}
	r.lower(now, delivered)
}

func (r *Reports) lower(now time.Time, delivered int) {
	if r.lossy && r.target <= r.floor {
		return
	}
	least := r.target / 5
	// The restart after the last cut left the link idle for a while, unless it has been losing packets throughout.
	if now.Sub(r.cutAt) < 3*settle && r.lossyReports < ownLossReports {
		least = min(r.capacity/2, r.target)
	}
	r.cutAt = now
	r.capacity = max(delivered, least)
	kept := keptAfterQueue
	if r.lossy {
		kept = keptAfterLoss
	}
	r.target = max(r.floor, min(r.target*9/10, int(float64(r.capacity)*kept)))
}

// refine corrects a cut that was measured partly before the link narrowed. Only a
// link that was overloaded throughout shows its real width.
func (r *Reports) refine(now time.Time, d Delivery) {
	if d.Loss > OverloadLoss && d.Rate() < r.target {
		r.lower(now, d.Rate())
	}
}

// regain follows a queue that has drained. It goes back to a little under what the link
// delivered, and passes that with care.
func (r *Reports) regain(seconds float64) {
	growth := regainShare*float64(r.target) + regainStep
	if r.target < r.capacity*5/4 {
		growth /= 4
	}
	r.target = min(r.ceiling, max(r.target+int(growth*seconds), r.capacity*3/4))
}

func (r *Reports) raise(share float64) {
	r.target = min(r.ceiling, r.target+int(float64(r.target)*min(share, 0.2)))
}
