package congestion

import (
	"math"
	"testing"
	"time"
)

// path sends a packet every 10 ms, starting just short of the sequence number's wrap.
type path struct {
	*Controller
	now      time.Time
	sequence uint16
	// skew is the peer's clock less ours.
	skew time.Duration
}

func newPath() *path { return &path{Controller: New(1_000_000), now: time.Unix(0, 0), sequence: 65500} }

func (p *path) send() Arrival {
	p.now = p.now.Add(10 * time.Millisecond)
	p.sequence++
	p.Sent(p.now, p.sequence, 1200)
	return Arrival{p.sequence, p.now.Sub(time.Unix(0, 0)) + p.skew}
}

func (p *path) flow(packets int) {
	for range packets {
		arrival := p.send()
		p.Feedback(p.now.Add(5*time.Millisecond), []Arrival{arrival})
	}
}

func TestNothingIsRestrainedWithoutFeedback(t *testing.T) {
	p := newPath()
	for range 3 * maxFlight {
		p.send()
	}
	p.Feedback(p.now, []Arrival{{Sequence: p.sequence + 1}, {Sequence: p.sequence - maxFlight}})
	if p.Active() || p.Hold(p.now, time.Second) || p.Room(p.now) != math.MaxInt || p.Target(p.now) != 1_000_000 {
		t.Errorf("room %d, target %d", p.Room(p.now), p.Target(p.now))
	}
}

func TestAStallStopsCodingAndIsProbed(t *testing.T) {
	p := newPath()
	p.flow(100)
	p.send() // It is lost, so no feedback comes.
	if p.Hold(p.now, 0) || p.Room(p.now) == 0 {
		t.Fatal("held on a clear link")
	}
	p.now = p.now.Add(200 * time.Millisecond)
	if !p.Hold(p.now, 0) || p.Room(p.now) != 0 {
		t.Fatal("not held in a stall")
	}
	p.now = p.ProbeAt()
	if p.Hold(p.now, 0) || !p.Hold(p.now, time.Millisecond) || !p.Starved(p.now) || p.Target(p.now) > 100_000 {
		t.Fatalf("want one small picture coded; the target is %d", p.Target(p.now))
	}
	sent := 0
	for ; p.Room(p.now) > 0 && sent < 10; sent++ {
		p.send()
	}
	if sent != 2 {
		t.Fatalf("the probe has %d packets", sent)
	}
	p.flow(1)
	if p.Hold(p.now, 0) || p.Starved(p.now) || p.Room(p.now) < minWindow {
		t.Error("still held after feedback on the probe")
	}
	if wait := p.ProbeAt().Sub(p.now); wait != lossyProbeInterval {
		t.Errorf("after a loss, a probe would take %v", wait)
	}
}

func TestAJumpOfThePeersClockIsNoQueue(t *testing.T) {
	p := newPath()
	for _, skew := range []time.Duration{0, time.Hour, -18 * time.Hour} {
		p.skew = skew
		p.flow(200)
		if p.Target(p.now) != 1_000_000 {
			t.Errorf("%d bit/s after a jump to %v", p.Target(p.now), skew)
		}
	}
}

func TestReceiverReportsTakeOverWhenFeedbackStops(t *testing.T) {
	p := newPath()
	p.flow(10)
	for report := range 2 {
		if !p.Active() {
			t.Fatalf("gave up after %d reports", report)
		}
		p.now = p.now.Add(3 * time.Second)
		p.send()
		p.Reported(p.now, p.sequence)
	}
	if p.Active() || p.Hold(p.now, 0) {
		t.Error("video is still held back")
	}
}
