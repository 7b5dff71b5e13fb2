package drive

const (
	ceiling = 1_500_000
	// Sizes in bytes: a video payload, and the IP, UDP and RTP headers.
	payload, headers = 1200, 40
	// A packet of speech, in the highest mode and in the lowest.
	speechSize, thinSpeechSize = 102, 59
	// encodeTime is from capture to the coded picture.
	encodeTime = 10
)

// fragment is a packet of video.
type fragment struct {
	size, captured int
	last           bool
}

// sender decides what a camera codes and sends.
type sender interface {
	// picture returns the size of the one that is taken at ms, or 0 to leave it out. waited
	// is how long the next packet has been waiting to leave.
	picture(ms, waited int) int
	// starved reports whether speech should take its lowest mode.
	starved(ms int) bool
	// pace is how many bytes may leave in a second, and how many at once.
	pace() (rate, burst float64)
	hasRoom(ms int) bool
	sent(ms, index, size int)
	// arrived and receive are the far end. receive is called each millisecond.
	arrived(ms, index int)
	receive(ms int)
}

// camera takes pictures and speech, and paces the packets onto the link.
type camera struct {
	link   *link
	start  int
	sender sender
	viewer viewer

	frames, packets int
	waiting         []fragment
	tokens          float64
}

func (c *camera) step(ms int) {
	if ms < c.start {
		return
	}
	if (ms-c.start)%20 == 0 {
		c.speak(ms)
	}
	if (ms-c.start)*fps >= c.frames*1000 {
		c.frames++
		c.encode(ms)
	}
	c.pace(ms)
	c.sender.receive(ms)
}

func (c *camera) speak(ms int) {
	size := speechSize
	if c.sender.starved(ms) {
		size = thinSpeechSize
	}
	c.link.send(datagram{size: size, arrive: func(at int) { c.viewer.hear(ms, at, c.link.end) }})
}

func (c *camera) encode(ms int) {
	waited := 0
	if len(c.waiting) > 0 {
		waited = ms - c.waiting[0].captured - encodeTime
	}
	for left := c.sender.picture(ms, waited); left > 0; left -= payload {
		c.waiting = append(c.waiting, fragment{size: min(left, payload) + headers, captured: ms, last: left <= payload})
	}
}

func (c *camera) pace(ms int) {
	rate, burst := c.sender.pace()
	c.tokens = min(burst, c.tokens+rate/1000)
	for len(c.waiting) > 0 && ms >= c.waiting[0].captured+encodeTime && c.tokens > 0 && c.sender.hasRoom(ms) {
		f := c.waiting[0]
		c.waiting = c.waiting[1:]
		c.tokens -= float64(f.size)
		index := c.packets
		c.packets++
		c.sender.sent(ms, index, f.size)
		c.link.send(datagram{size: f.size, arrive: func(at int) {
			c.sender.arrived(at, index)
			c.viewer.see(f, at)
		}})
	}
}
