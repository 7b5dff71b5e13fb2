package congestion

import (
	"math/rand/v2"
	"testing"
	"time"
)

const reportInterval = 500 * time.Millisecond

// narrowLink is a bottleneck with a queue of the given length and random loss.
type narrowLink struct {
	capacity int
	buffer   time.Duration
	loss     float64
	queued   float64 // bits
	random   *rand.Rand
}

// carry sends rate for one report's interval.
func (l *narrowLink) carry(rate int) Delivery {
	offered, room := float64(rate)*reportInterval.Seconds(), float64(l.capacity)*reportInterval.Seconds()
	l.queued += offered
	passed := min(l.queued, room)
	l.queued -= passed
	overflow := max(0, l.queued-float64(l.capacity)*l.buffer.Seconds())
	l.queued -= overflow
	d := Delivery{Interval: reportInterval, Bytes: int(passed+overflow) / 8, Lag: 50*time.Millisecond + time.Duration(l.queued/float64(l.capacity)*1e9)}
	d.Age = d.Lag
	d.Packets = max(8, d.Bytes/1000)
	lost := overflow / (passed + overflow) * float64(d.Packets)
	for range d.Packets {
		if l.random.Float64() < l.loss {
			lost++
		}
	}
	d.Loss = min(1, lost/float64(d.Packets))
	return d
}

func TestRateFollowsTheLink(t *testing.T) {
	const ceiling = 1_500_000
	for _, c := range []struct {
		name      string
		link      narrowLink
		low, high int // The mean rate from the third second on.
	}{
		{"random loss is not congestion", narrowLink{capacity: 10e6, loss: 0.05}, 1_400_000, ceiling},
		{"a policer", narrowLink{capacity: 400_000}, 280_000, 400_000},
		{"a deep queue", narrowLink{capacity: 400_000, buffer: 5 * time.Second}, 250_000, 400_000},
		{"narrow and lossy", narrowLink{capacity: 400_000, buffer: time.Second / 5, loss: 0.05}, 200_000, 400_000},
	} {
		c.link.random = rand.New(rand.NewPCG(1, 2))
		r, now, sum := NewReports(ceiling), time.Now(), 0
		run := func(reports int) {
			for sum = 0; reports > 0; reports-- {
				now = now.Add(reportInterval)
				r.observe(now, c.link.carry(r.target))
				sum += r.target
			}
		}
		run(4)
		if run(240); sum/240 < c.low || sum/240 > c.high {
			t.Errorf("%s: a mean of %d bit/s, want %d to %d", c.name, sum/240, c.low, c.high)
		}
		c.link.capacity, c.link.loss = 10e6, 0
		if run(120); r.target != ceiling {
			t.Errorf("%s: a minute after the link recovered the rate is %d", c.name, r.target)
		}
	}
}

func TestACutMeasuredAcrossTheNarrowingIsCorrected(t *testing.T) {
	r, now := NewReports(1_500_000), time.Now()
	r.observe(now, Delivery{Interval: reportInterval, Packets: 51, Bytes: 57_279, Loss: 0.27})
	r.refine(now.Add(reportInterval), Delivery{Interval: reportInterval, Packets: 62, Bytes: 64_806, Loss: 0.72})
	if r.target < 200_000 || r.target > 290_000 {
		t.Errorf("%d bit/s on a link that delivered 290,000", r.target)
	}
}

func TestAQueuePausesCodingUntilShortlyBeforeTheNextReport(t *testing.T) {
	r := NewReports(1_500_000)
	now := time.Now()
	r.Overdue(now, 5*time.Second)
	if r.Hold(now) {
		t.Error("held before the path's own delay is known")
	}
	r.Report(now, Delivery{Interval: reportInterval, Packets: 80, Bytes: 90_000, Age: 600 * time.Millisecond, Lag: 600 * time.Millisecond})
	if r.Hold(now) {
		t.Error("a long path was taken for a queue")
	}
	r.Overdue(now, 5*time.Second)
	if !r.Hold(now.Add(reportInterval/2)) || r.Hold(now.Add(reportInterval)) {
		t.Errorf("held for %v", r.holdUntil.Sub(now))
	}
}

func TestAnothersOverflowLeavesAUsableRate(t *testing.T) {
	for shared, want := range map[bool]int{true: sharedFloor, false: MinBitRate} {
		r := NewReports(1_500_000)
		now := time.Now()
		for range 20 {
			now = now.Add(4 * settle)
			r.Report(now, Delivery{Interval: reportInterval, Packets: 20, Bytes: 5000, Loss: 0.7, FirstSent: now, Shared: shared})
		}
		if r.Target() != want {
			t.Errorf("shared %t: %d bit/s, want %d", shared, r.Target(), want)
		}
	}
}

// The losses were seen beside a CUBIC upload in 60 ms of queue, which the Controller had not noticed.
func TestBurstsOfLossLeaveAUsableRate(t *testing.T) {
	for _, percents := range [][]int{
		{29, 2, 14, 5, 14, 10, 30, 6, 82, 14, 0, 9, 7, 8, 0, 0, 0, 8, 0, 0, 13, 17, 9, 11, 12, 0, 0, 14, 0, 25, 0, 0, 6, 17, 0, 6, 10, 6, 0, 68, 43, 0},
		{3, 6, 1, 15, 15, 12, 56, 42, 0, 5, 0, 8, 0, 0, 17, 0, 18, 0, 0, 0, 6, 11, 6, 14, 33, 0, 14, 0, 0, 0, 0, 0, 0, 0, 10, 0, 0, 23, 15, 0, 0, 51},
		{41, 7, 0, 0, 7, 0, 0, 51, 39, 21, 16, 0, 16, 0, 0, 6, 0, 21, 0, 10, 9, 0, 16, 0, 0, 0, 13, 15, 0, 14, 15, 13, 0, 21, 0, 0, 43, 0, 0, 7, 0, 8},
	} {
		r := NewReports(1_500_000)
		now := time.Now()
		low := time.Duration(0)
		for _, percent := range percents {
			d := Delivery{Interval: reportInterval, Packets: 20, Bytes: min(r.Target(), usableRate) / 16, Loss: float64(percent) / 100, FirstSent: now, Steered: true}
			now = now.Add(reportInterval)
			if r.Report(now, d); r.Target() < sharedFloor {
				low += reportInterval
			}
		}
		if low > 10*time.Second || r.Target() < sharedFloor {
			t.Errorf("low for %v, and %d bit/s at the end of %v", low, r.Target(), percents)
		}
	}
}

// A policer makes no queue, so a Controller does not see it.
func TestANarrowPolicerIsFollowedBesideAController(t *testing.T) {
	for _, capacity := range []int{100_000, 180_000, 250_000} {
		link := narrowLink{capacity: capacity, random: rand.New(rand.NewPCG(1, 2))}
		r := NewReports(1_500_000)
		now := time.Now()
		var loss float64
		const settling, measured = 6, 240
		for report := range settling + measured {
			d := link.carry(r.Target())
			d.FirstSent, d.Lag, d.Steered = now, 0, true
			now = now.Add(reportInterval)
			r.Report(now, d)
			if report == settling && r.Target() > capacity {
				t.Errorf("%d bit/s after 3 s on %d", r.Target(), capacity)
			}
			if report >= settling {
				loss += d.Loss / measured
			}
		}
		if loss > 0.05 {
			t.Errorf("%.0f%% is lost on %d bit/s", 100*loss, capacity)
		}
	}
}
