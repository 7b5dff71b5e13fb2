// Package congestion chooses how much video a link can take. It does no I/O and reads no clock.
//
// A [Controller] steers by feedback on every packet. Like RFC 8298 it bounds the bytes in
// flight and the queueing delay, but its rule for the rate is its own. A packet's arrival
// time shows how long it queued. While packets queue the link is busy, and the bytes that
// it delivers in that time are its capacity. Each picture gets that rate, or less the
// longer the queue is. When feedback is overdue the link has stalled: only a small
// picture now and then is coded, so that a fresh one is waiting when the link returns.
//
// [Reports] judges loss, and also delay for a peer that sends only receiver reports.
package congestion

import (
	"math"
	"time"
)

// MinBitRate still gives a small, slow picture.
const MinBitRate = 64_000

// These were tuned with ptt/internal/tools/drive, on other drives than docs/performance.md reports.
const (
	// jitter is the queueing that a radio's scheduler causes on an idle link.
	jitter = 16 * time.Millisecond
	// memory is the time over which capacity is averaged.
	memory = 250 * time.Millisecond
	// longestService is the most that one packet counts for, so that a stall is soon forgotten.
	longestService = 300 * time.Millisecond
	// At full speed the rate grows by itself and climbStep bit/s in climbTime. Just after
	// a queue it has the share caution of that speed, and gains the rest over calmTime.
	climbTime = 200 * time.Millisecond
	climbStep = 200_000
	caution   = 0.17
	calmTime  = 850 * time.Millisecond
	// fairShare draws a capacity towards fairRate bit/s. It adds at most fairGain of it and
	// fairStep bit/s, since more would flood a narrow link.
	fairRate           = 1_000_000
	fairGain, fairStep = 0.1, 40_000
	// headroom is how far the rate may climb past the ceiling, so that on a wide link a
	// short queue leaves the target at the ceiling.
	headroom = 1.25
	// A queue longer than shortQueue lowers the target, to a half when it is halvingQueue longer.
	shortQueue   = 25 * time.Millisecond
	halvingQueue = 50 * time.Millisecond
	// slack is the time that slackBits take, about three packets, and at most maxSlack.
	slackBits = 30_000
	maxSlack  = 50 * time.Millisecond
	// windowDelay is how much more than the path holds may be in flight.
	windowDelay = 75 * time.Millisecond
	// paceGain is how much faster than the rate packets may leave.
	paceGain = 2

	// stallDelay is how long overdue feedback must be for a stall.
	stallDelay = 80 * time.Millisecond
	// After starveDelay the target is only starveShare of the rate.
	starveDelay = 200 * time.Millisecond
	starveShare = 0.08
	// In a stall probeSize bytes may leave at this interval. They also show whether all in flight were lost.
	probeInterval = 450 * time.Millisecond
	probeSize     = 2400
)

const (
	// maxWaiting is how long a packet may wait to leave before coding stops.
	maxWaiting = 75 * time.Millisecond
	// For lossMemory after a loss, a stall may well be another. Probes then go at lossyProbeInterval.
	lossMemory         = 2 * time.Second
	lossyProbeInterval = 150 * time.Millisecond
	// meanTime is the time constant of Mean.
	meanTime = time.Second
	// minWindow is in bytes.
	minWindow = 3000
	// maxFlight packets are remembered. Feedback on an older one is ignored.
	maxFlight = 1024
	// maxLag bounds the time that feedback is expected to take.
	maxLag = 2 * time.Second
)

// Arrival is a packet that the peer has received.
type Arrival struct {
	Sequence uint16
	// At is on the peer's clock, which may start anywhere.
	At time.Duration
}

type packet struct {
	sentAt time.Time
	size   int
}

// Controller serves one RTP stream. It restrains nothing until the first feedback.
type Controller struct {
	// In bit/s. rate is the link's capacity, as far as it has been tried.
	ceiling, rate, mean float64

	// flight is a ring by sequence number. It holds the packets from oldest up to next.
	flight       [maxFlight]packet
	oldest, next uint16
	inFlight     int // In bytes.
	sentAt       time.Time
	probeLeft    int       // Bytes that may still leave in a stall.
	lostAt       time.Time // When feedback last skipped a packet.

	heardAt time.Time // Of the last feedback; zero while there is none.
	// reportedSince is the last receiver report that came while feedback was long overdue.
	reportedSince time.Time
	// lag is how long feedback takes for a packet that does not queue.
	lag   time.Duration
	delay delayMeter
	rival rival

	queued      time.Duration // By the newest packet that has arrived.
	queuedAt    time.Time     // When feedback last showed a queue.
	lastArrival time.Duration
	// bits were delivered while the link was busy for so many seconds. Both fade.
	bits, busy float64
}

// New returns a controller whose target starts at ceiling bit/s, and never exceeds it.
func New(ceiling int) *Controller {
	return &Controller{ceiling: float64(ceiling), rate: float64(ceiling), mean: float64(ceiling)}
}

// Active reports whether the peer gives feedback.
func (c *Controller) Active() bool { return !c.heardAt.IsZero() }

// Target is the rate for the encoder, in bit/s.
func (c *Controller) Target(now time.Time) int {
	return int(min(c.ceiling, max(MinBitRate, c.affordable(now))))
}

// affordable is the rate that lets the queue drain, in bit/s.
func (c *Controller) affordable(now time.Time) float64 {
	if c.Starved(now) {
		return c.rate * starveShare
	}
	excess := max(0, max(c.queued-c.rival.queue, c.overdue(now))-shortQueue-c.slack())
	return c.rate / (1 + float64(excess)/float64(halvingQueue))
}

// slack is how much more queue is put up with below fairRate, where our own few packets make
// one. It also has the faster of two cameras yield first.
func (c *Controller) slack() time.Duration {
	seconds := max(0, slackBits/c.rate-float64(slackBits)/fairRate)
	return min(time.Duration(seconds*float64(time.Second)), maxSlack)
}

// Shared reports whether other traffic keeps the link's queue full.
func (c *Controller) Shared() bool { return c.rival.queue > 0 }

// Mean is a steadier rate, for people to read: the ceiling, or on a narrower link what
// it has carried over the last second or two.
func (c *Controller) Mean() int { return int(math.Round(min(c.mean, c.ceiling))) }

// Pace is how many bytes may leave in a second, and how many at once.
func (c *Controller) Pace() (rate, burst float64) { return pace(c.rate, c.ceiling, paceGain) }

// pace lets a key frame leave within a frame interval on a good link. On one known to be
// narrow, video comes only gain times as fast as the target.
func pace(target, ceiling, gain float64) (rate, burst float64) {
	const packet = 1250
	if target >= ceiling {
		return max(ceiling, 1_000_000), 24 * packet
	}
	return target / 8 * gain, 2 * packet
}

// Sent notes a packet's first sending. Sequence numbers must be consecutive.
func (c *Controller) Sent(now time.Time, sequence uint16, size int) {
	if c.oldest == c.next {
		c.oldest = sequence
	}
	if sequence-c.oldest == maxFlight {
		c.retire(c.oldest)
	}
	c.flight[sequence%maxFlight] = packet{now, size}
	c.next = sequence + 1
	c.inFlight += size
	if c.stalled(now) && !now.Before(c.ProbeAt()) {
		c.probeLeft = probeSize
	}
	c.probeLeft -= size
	c.sentAt = now
}

func (c *Controller) flying(sequence uint16) bool { return sequence-c.oldest < c.next-c.oldest }

// retire takes a packet out of flight, with all before it.
func (c *Controller) retire(sequence uint16) {
	for c.flying(sequence) {
		c.inFlight -= c.flight[c.oldest%maxFlight].size
		c.oldest++
	}
}

// Feedback takes the arrivals of one report, in sequence.
func (c *Controller) Feedback(now time.Time, arrivals []Arrival) {
	delivered := 0 // In bytes.
	for _, a := range arrivals {
		if !c.flying(a.Sequence) {
			continue
		}
		p := c.flight[a.Sequence%maxFlight]
		if a.Sequence != c.oldest {
			c.lostAt = now
		}
		c.retire(a.Sequence)
		queued := c.delay.measure(now, p.sentAt, a.At)
		if delivered == 0 {
			c.learnLag(now.Sub(p.sentAt) - queued)
		}
		delivered += p.size
		c.rival.observe(now, sighting{sentAt: p.sentAt, queued: queued, ordinary: jitter + c.slack(), target: c.Target(now), carried: c.Mean()})
		c.queued = queued
		c.serve(p.size, a.At, queued)
		if queued > jitter+c.rival.queue {
			c.queuedAt = now
		}
	}
	if delivered == 0 {
		return
	}
	elapsed := max(now.Sub(c.heardAt), time.Microsecond)
	c.heardAt = now
	c.steer(now, min(elapsed, climbTime/2))

	carried := c.ceiling
	if c.Target(now) < int(c.ceiling) {
		carried = float64(8*delivered) / elapsed.Seconds()
	}
	c.mean += (carried - c.mean) * min(1, float64(elapsed)/float64(meanTime))
}

// steer sets the rate.
func (c *Controller) steer(now time.Time, elapsed time.Duration) {
	// The longer nothing has queued, the likelier it is that there is much room.
	boldness := min(1, caution+float64(now.Sub(c.queuedAt))/float64(calmTime))
	climbed := c.rate + (c.rate+climbStep)*boldness*float64(elapsed)/float64(climbTime)
	capacity := c.bits / max(c.busy, 1e-6)
	c.rate = min(headroom*c.ceiling, max(MinBitRate, min(climbed, fairShare(capacity), c.rival.limit())))
}

// fairShare evens out cameras on one link. Each measures only the share that it has, and the
// faster measures it more generously, since its packets follow each other closely. So a slow
// camera takes more than it has measured, and a fast one less. The queue settles the sum.
func fairShare(capacity float64) float64 {
	return min(math.Sqrt(capacity*fairRate), (1+fairGain)*capacity+fairStep)
}

// learnLag follows the longer samples, since reports come in batches.
func (c *Controller) learnLag(sample time.Duration) {
	sample = min(sample, maxLag)
	switch {
	case !c.Active():
		c.lag = sample
	case sample > c.lag:
		c.lag += (sample - c.lag) / 4
	default:
		c.lag += (sample - c.lag) / 16
	}
}

// serve counts the time that the link spent on a packet: since the one before it
// arrived, or since it began to queue if that is later.
func (c *Controller) serve(size int, arrival, queued time.Duration) {
	gap := min(max(arrival-c.lastArrival, 0), longestService)
	c.lastArrival = arrival
	service := min(gap, max(0, queued-jitter-c.rival.queue))
	fade := math.Exp(-float64(gap) / float64(memory))
	c.bits = c.bits*fade + float64(8*size)
	c.busy = c.busy*fade + service.Seconds()
}

// Reported takes the highest sequence number of a receiver report. If such reports
// go on while feedback has stopped, the controller stands aside until it resumes.
func (c *Controller) Reported(now time.Time, sequence uint16) {
	if !c.flying(sequence) || now.Sub(c.heardAt) < maxLag {
		return
	}
	if c.reportedSince.After(c.heardAt) {
		c.heardAt = time.Time{}
		c.rate = c.ceiling
		c.queued = 0
		c.mean = c.ceiling
	}
	c.reportedSince = now
}

// overdue is how long feedback on the oldest packet in flight has been due.
func (c *Controller) overdue(now time.Time) time.Duration {
	if c.oldest == c.next || !c.Active() {
		return 0
	}
	return now.Sub(c.flight[c.oldest%maxFlight].sentAt) - c.lag - c.rival.queue
}

func (c *Controller) stalled(now time.Time) bool { return c.overdue(now) > stallDelay }

// Starved reports whether the link has stalled for so long that even speech should yield.
func (c *Controller) Starved(now time.Time) bool { return c.overdue(now) > starveDelay }

// Room is how many bytes may leave now. A packet may overdraw it.
func (c *Controller) Room(now time.Time) int {
	if !c.Active() {
		return math.MaxInt
	}
	window := max(minWindow, int(min(c.rate, c.ceiling)/8*(c.lag+c.rival.queue+windowDelay).Seconds()))
	switch {
	case !c.stalled(now) && c.inFlight < window:
		return window - c.inFlight
	case c.probeLeft > 0:
		return c.probeLeft
	case now.Before(c.ProbeAt()):
		return 0
	}
	return probeSize
}

// ProbeAt is when there is room again, even without feedback.
func (c *Controller) ProbeAt() time.Time {
	if c.sentAt.Sub(c.lostAt) < lossMemory {
		return c.sentAt.Add(lossyProbeInterval)
	}
	return c.sentAt.Add(probeInterval)
}

// Hold reports whether pictures should be left uncoded. waited is how long
// the next packet has been waiting to leave, or 0 if there is none.
func (c *Controller) Hold(now time.Time, waited time.Duration) bool {
	switch {
	case !c.Active():
		return false
	case c.stalled(now):
		return waited > 0 || now.Before(c.ProbeAt())
	case c.affordable(now) <= MinBitRate && c.overdue(now) > 0:
		return true // Pictures get no smaller, so there must be fewer.
	}
	return waited > maxWaiting
}
