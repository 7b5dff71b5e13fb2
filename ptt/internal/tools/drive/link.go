package drive

import (
	"cmp"
	"time"
)

// Times in the simulation are in milliseconds.
const (
	oneWay = 25
	// The link is free for warmUp before the trace, and for coolDown after it.
	warmUp, coolDown = 3000, 1000
)

func clock(ms int) time.Time { return time.UnixMilli(int64(ms)) }

// Scene is what shares a link.
type Scene struct {
	Trace  Trace
	Sender Sender
	// Cameras start Apart from each other, by default five seconds. 0 is one camera.
	Cameras int
	Apart   time.Duration
	// Upload adds a TCP upload, which heeds only loss.
	Upload bool
	// Buffer is how many bytes the link queues before it drops. 0 is no limit.
	Buffer int
}

// datagram is a packet on the link. arrive is called with its time of arrival, or else drop, if set.
type datagram struct {
	size   int
	arrive func(ms int)
	drop   func()
}

// link is one queue, served by a trace.
type link struct {
	slots          Trace
	end            int
	queue          []datagram
	queued, buffer int
	credit         int
	// later holds what is due, in order: all takes the same time to arrive.
	later []event
}

type event struct {
	ms     int
	happen func(ms int)
}

// cross has something happen at the other end, after the link's delay.
func (l *link) cross(ms int, happen func(ms int)) {
	l.later = append(l.later, event{ms + oneWay, happen})
}

func (l *link) send(d datagram) {
	if l.buffer == 0 || l.queued+d.size <= l.buffer {
		l.queue = append(l.queue, d)
		l.queued += d.size
	} else if d.drop != nil {
		d.drop()
	}
}

func (l *link) step(ms int) {
	for len(l.slots) > 0 && l.slots[0] <= ms {
		l.slots = l.slots[1:]
		l.credit += slotBytes
	}
	if ms < 0 || ms > l.end {
		l.credit = l.queued
	}
	for len(l.queue) > 0 && l.queue[0].size <= l.credit {
		d := l.queue[0]
		l.queue = l.queue[1:]
		l.queued -= d.size
		l.credit -= d.size
		l.cross(ms, d.arrive)
	}
	if len(l.queue) == 0 {
		l.credit = 0
	}
	for ; len(l.later) > 0 && l.later[0].ms <= ms; l.later = l.later[1:] {
		l.later[0].happen(ms)
	}
}

// upload is TCP's congestion avoidance (RFC 5681).
type upload struct {
	link     *link
	window   float64
	inFlight int
	// Segments up to recovery were sent before the last cut.
	sent, recovery int
}

func (u *upload) step() {
	for range int(u.window) - u.inFlight {
		u.inFlight++
		u.sent++
		segment := u.sent
		u.link.send(datagram{
			size:   slotBytes,
			arrive: func(ms int) { u.link.cross(ms, u.acknowledge) },
			drop:   func() { u.lose(segment) },
		})
	}
}

func (u *upload) acknowledge(int) {
	u.inFlight--
	u.window += 1 / u.window
}

func (u *upload) lose(segment int) {
	u.inFlight--
	if segment > u.recovery {
		u.window = max(2, u.window/2)
		u.recovery = u.sent
	}
}

// Play returns what each camera's viewer got. The trace must not be empty.
func Play(scene Scene) (figures []Figures) {
	l := &link{slots: scene.Trace, end: scene.Trace[len(scene.Trace)-1] + 1, buffer: scene.Buffer}
	tcp := upload{link: l, window: 10}
	apart := cmp.Or(int(scene.Apart.Milliseconds()), 5011)
	var cameras []*camera
	for i := range cmp.Or(scene.Cameras, 1) {
		cameras = append(cameras, &camera{link: l, start: i*apart - warmUp, sender: scene.Sender.on(l, uint64(len(scene.Trace)+i))})
	}
	for ms := -warmUp; ms < l.end+coolDown; ms++ {
		for _, c := range cameras {
			c.step(ms)
		}
		if scene.Upload && ms >= 0 && ms < l.end {
			tcp.step()
		}
		l.step(ms)
	}
	for _, c := range cameras {
		figures = append(figures, c.viewer.figures(l.end))
	}
	return figures
}
