package drive

import (
	"math"
	"time"

	"bodycam/ptt/internal/client/congestion"
	rtpx "bodycam/ptt/internal/rtp"
)

// Sender is a way of steering video.
type Sender int

const (
	// EveryPacket is the product, with feedback on every packet.
	EveryPacket Sender = iota
	// ReportsAlone is the product, with a receiver report every half second.
	ReportsAlone
	// Ideal is a reference. Its encoder is exact, it hears of each packet at once, and it
	// codes no picture while the oldest that it has not heard of has queued for 100 ms.
	Ideal
)

func (s Sender) String() string {
	return [...]string{"with feedback on every packet", "with receiver reports alone", "the reference sender"}[s]
}

func (s Sender) on(l *link, seed uint64) sender {
	switch s {
	case ReportsAlone:
		return &reportsAlone{link: l, encoder: newEncoder(seed), control: congestion.NewReports(ceiling)}
	case Ideal:
		return &ideal{link: l, rate: ceiling}
	}
	return &everyPacket{link: l, encoder: newEncoder(seed), control: congestion.New(ceiling), reportedAt: -warmUp}
}

func milliseconds(ms int) time.Duration { return time.Duration(ms) * time.Millisecond }

type everyPacket struct {
	link       *link
	encoder    *encoder
	control    *congestion.Controller
	arrivals   []congestion.Arrival
	reportedAt int
}

func (s *everyPacket) picture(ms, waited int) int {
	s.encoder.setRate(float64(s.control.Target(clock(ms))))
	return s.encoder.frame(s.control.Hold(clock(ms), milliseconds(waited)))
}

func (s *everyPacket) starved(ms int) bool         { return s.control.Starved(clock(ms)) }
func (s *everyPacket) pace() (rate, burst float64) { return s.control.Pace() }
func (s *everyPacket) hasRoom(ms int) bool         { return s.control.Room(clock(ms)) > 0 }
func (s *everyPacket) sent(ms, index, size int)    { s.control.Sent(clock(ms), uint16(index), size) }

func (s *everyPacket) arrived(ms, index int) {
	s.arrivals = append(s.arrivals, congestion.Arrival{Sequence: uint16(index), At: milliseconds(ms)})
}

func (s *everyPacket) receive(ms int) {
	if len(s.arrivals) == 0 || milliseconds(ms-s.reportedAt) < rtpx.ArrivalInterval {
		return
	}
	report := s.arrivals
	s.arrivals = nil
	s.reportedAt = ms
	s.link.cross(ms, func(at int) { s.control.Feedback(clock(at), report) })
}

type reportsAlone struct {
	link    *link
	encoder *encoder
	control *congestion.Reports
	sentAt  []int
	totals  []int // Of the bytes up to and with each packet.
	total   int
	// So many packets have arrived, and so many were covered by the last report.
	received, reported int
	reportedAt         int
}

func (s *reportsAlone) picture(ms, _ int) int {
	s.encoder.setRate(float64(s.control.Target()))
	return s.encoder.frame(s.control.Hold(clock(ms)))
}

func (s *reportsAlone) starved(ms int) bool         { return s.control.Hold(clock(ms)) }
func (s *reportsAlone) pace() (rate, burst float64) { return s.control.Pace() }
func (s *reportsAlone) hasRoom(int) bool            { return true }
func (s *reportsAlone) arrived(_, index int)        { s.received = index + 1 }

func (s *reportsAlone) sent(ms, _, size int) {
	s.sentAt = append(s.sentAt, ms)
	s.total += size
	s.totals = append(s.totals, s.total)
}

func (s *reportsAlone) receive(ms int) {
	const interval = 500
	if ms%interval == 0 && s.received > 0 {
		received := s.received
		s.link.cross(ms, func(at int) { s.read(at, received) })
	}
}

func (s *reportsAlone) read(ms, received int) {
	var lag time.Duration
	if received < len(s.sentAt) {
		lag = milliseconds(ms - s.sentAt[received])
	}
	switch {
	case received == s.reported:
		s.control.Overdue(clock(ms), lag)
		return
	case s.reported > 0:
		s.control.Report(clock(ms), congestion.Delivery{
			Interval: milliseconds(ms - s.reportedAt), Packets: received - s.reported, Bytes: s.totals[received-1] - s.totals[s.reported-1],
			FirstSent: clock(s.sentAt[s.reported]), Lag: lag, Age: milliseconds(ms - s.sentAt[received-1]),
		})
	}
	s.reported = received
	s.reportedAt = ms
}

type ideal struct {
	link *link
	rate float64
	// flight has the times at which the packets that it has not heard of were sent.
	flight []int
}

// picture raises the rate while nothing queues, and else lowers it.
func (s *ideal) picture(ms, _ int) int {
	const step = 1.1
	queued := 0
	if len(s.flight) > 0 {
		queued = ms - s.flight[0] - 2*oneWay
	}
	if queued > 45 {
		s.rate = max(congestion.MinBitRate, s.rate/step)
	} else {
		s.rate = min(ceiling, s.rate*step)
	}
	if queued > 100 {
		return 0
	}
	return int(s.rate / 8 / fps)
}

func (s *ideal) starved(int) bool            { return false }
func (s *ideal) pace() (rate, burst float64) { return math.MaxInt32, math.MaxInt32 }
func (s *ideal) hasRoom(int) bool            { return true }
func (s *ideal) sent(ms, _, _ int)           { s.flight = append(s.flight, ms) }
func (s *ideal) receive(int)                 {}

func (s *ideal) arrived(ms, _ int) {
	s.link.cross(ms, func(int) { s.flight = s.flight[1:] })
}
