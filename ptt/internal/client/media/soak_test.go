//go:build soak

package media

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/rtp/secure"
)

const (
	shiftLength = 12 * time.Hour
	// There is a picture with every fifth speech frame.
	framesPerPicture = 5
	twoPackets       = MaxPayload + 300
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// pair is two sessions with SRTP between them, on a fake clock. Such a clock stands
// still while a goroutine waits for a socket, so the pair reads their sockets itself.
type pair struct {
	t              *testing.T
	camera, viewer *Session
	counters       Counters
	random         *rand.Rand
	loss           float64
	buf            [MaxDatagram]byte
	// last has the camera's newest packet of each kind.
	last                          map[sdp.Kind][8]byte
	sequenceWraps, timestampWraps map[sdp.Kind]int
}

func newPair(t *testing.T) *pair {
	p := &pair{t: t, random: rand.New(rand.NewPCG(1, 2))}
	p.last, p.sequenceWraps, p.timestampWraps = map[sdp.Kind][8]byte{}, map[sdp.Kind]int{}, map[sdp.Kind]int{}
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, s := range []**Session{&p.camera, &p.viewer} {
		var err error
		*s, err = Listen(Options{Local: netip.MustParseAddr("127.0.0.1"), Keys: secure.SDES{}, BitRate: 1_000_000, ProfileLevelID: "42e01f", Counters: &p.counters})
		must(err)
		(*s).started = true
		t.Cleanup((*s).Close)
	}
	offer, err := p.camera.Offer(sdp.Params{})
	must(err)
	reply, err := p.viewer.Answer(offer, func(offered sdp.Params) sdp.Params { return offered })
	must(err)
	if _, err = p.camera.Accept(reply); err != nil || !p.camera.Encrypted() {
		t.Fatalf("no encrypted session: %v", err)
	}
	return p
}

// carry delivers what has come to a session, less what the link loses.
func (p *pair) carry(s *Session) {
	for _, l := range []*line{&s.audio, &s.video} {
		for {
			n, _ := unix.Read(l.rtp.fd, p.buf[:])
			if n <= 0 {
				break
			}
			if p.countWraps(l.kind, p.buf[:n]); p.random.Float64() < p.loss {
				continue
			}
			terms := l.terms.Load()
			if packet, err := terms.keys.Open.Open(p.buf[:n]); err == nil {
				s.deliver(l.kind, packet, terms.formats, false)
			}
		}
	}
}

func (p *pair) countWraps(kind sdp.Kind, packet []byte) {
	last, order := p.last[kind], binary.BigEndian
	if secure.IsRTCP(packet) || int16(order.Uint16(packet[2:])-order.Uint16(last[2:])) < 0 && last[0] != 0 {
		return
	}
	if order.Uint16(packet[2:]) < order.Uint16(last[2:]) {
		p.sequenceWraps[kind]++
	}
	if order.Uint32(packet[4:]) < 1<<30 && order.Uint32(last[4:]) > 3<<30 {
		p.timestampWraps[kind]++
	}
	p.last[kind] = [8]byte(packet)
}

// scene is the camera's encoder and the viewer's sink. Each picture and speech
// frame holds its number.
type scene struct {
	spy
	t *testing.T

	mu                   sync.Mutex
	keyWanted            bool
	pictureBytes         int
	sent                 uint32 // speech frames
	pictures, frames     uint32 // received
	lastPicture          uint32
	soundZero, videoZero time.Time // when number 0 was captured, going by the newest of each
}

func (s *scene) KeyFrame() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keyWanted = true
}

func (s *scene) SetBitRate(bps int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pictureBytes = min(twoPackets, bps/8/10)
}

// SetSpeechMode keeps no record, which would grow with every outage.
func (*scene) SetSpeechMode(uint8) {}

func (s *scene) Video(unit h264.AccessUnit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	number, _ := strconv.Atoi(string(unit.Data[len(unit.Data)-8:]))
	n := uint32(number)
	if s.pictures > 0 && n <= s.lastPicture || !unit.Key && n != s.lastPicture+framesPerPicture {
		s.t.Errorf("picture %d cannot be decoded after %d", n, s.lastPicture)
	}
	s.pictures, s.lastPicture, s.videoZero = s.pictures+1, n, unit.Captured.Add(-time.Duration(n)*frameTime)
}

func (s *scene) Speech(frame amr.Frame, captured time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if frame.Good && len(frame.Speech) > 0 {
		s.frames++
		s.soundZero = captured.Add(-time.Duration(binary.BigEndian.Uint32(frame.Speech)) * frameTime)
	}
}

// transmission is one grant.
type transmission struct {
	*pair
	*scene
	sender *Sender
	stream *Stream
}

func (p *pair) grant() transmission {
	s, audio, video := &scene{t: p.t, keyWanted: true, pictureBytes: twoPackets}, NewSSRC(), NewSSRC()
	return transmission{p, s, p.camera.Transmit(audio, video, func(*Sender) Encoder { return s }), p.viewer.Receive(audio, video, s)}
}

func (x transmission) end() {
	x.sender.Stop()
	x.stream.Close()
}

// heapBesideSlots leaves out the reorder buffers, whose slots each keep the memory of the
// largest packet that they have held. Those fill for hours, so they are held to their limit instead.
func (x transmission) heapBesideSlots() int {
	x.stream.mu.Lock()
	defer x.stream.mu.Unlock()
	heap := liveHeap()
	for _, track := range []*inTrack{&x.stream.audio, &x.stream.video} {
		for _, slot := range &track.order.slots {
			heap -= cap(slot.packet)
			if cap(slot.packet) > 2*maxPacket {
				x.pair.t.Errorf("a slot holds %d bytes", cap(slot.packet))
			}
		}
	}
	return heap
}

func (x transmission) film(d time.Duration) {
	for range d / frameTime {
		frame := speech(0)
		binary.BigEndian.PutUint32(frame.Speech, x.sent)
		x.sender.Speech(frame, time.Now())
		if x.sent%framesPerPicture == 0 {
			x.mu.Lock()
			unit := picture(x.keyWanted, x.pictureBytes, 0xff, time.Now())
			x.keyWanted = false
			x.mu.Unlock()
			unit.Data = fmt.Appendf(unit.Data, "%08d", x.sent)
			x.sender.Video(unit)
			x.carry(x.viewer)
			x.carry(x.camera)
		}
		x.sent++
		time.Sleep(frameTime)
		synctest.Wait()
	}
}

// Every minute has half a minute of 2% loss, an outage, and then a clear link on
// which all must be as it was at the start.
func TestShiftOfOneStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newPair(t).grant()
		defer x.end()
		// From a random start, 12 hours might not reach a timestamp's wrap.
		x.sender.audio.header.Timestamp, x.sender.video.header.Timestamp = 1<<32-16_000*2*3600, 1<<32-90_000*3*3600
		x.film(20 * time.Second)
		zero, early := x.soundZero, 0
		var apart, drift time.Duration
		for minute := range int(shiftLength / time.Minute) {
			outage := time.Duration(1+x.random.IntN(7)) * time.Second
			x.loss = 0.02
			x.film(30 * time.Second)
			x.loss = 1
			x.film(outage)
			x.loss = 0
			x.film(10*time.Second - outage)
			pictures, frames := x.pictures, x.frames
			if x.film(20 * time.Second); x.pictures-pictures < 200 || x.frames-frames != 1000 {
				t.Fatalf("minute %d: %d pictures and %d speech frames in 20 s, at %d bit/s", minute, x.pictures-pictures, x.frames-frames, x.sender.BitRate())
			}
			apart, drift = max(apart, x.videoZero.Sub(x.soundZero).Abs()), max(drift, x.soundZero.Sub(zero).Abs())
			if minute == 60 {
				early = x.heapBesideSlots()
			}
		}
		late := x.heapBesideSlots()
		t.Logf("%d pictures, %d speech frames; wraps of sequence numbers %v and of timestamps %v; lip sync within %v, drift %v; heap %d KiB, then %d KiB",
			x.pictures, x.frames, x.sequenceWraps, x.timestampWraps, apart, drift, early>>10, late>>10)
		for _, kind := range []sdp.Kind{sdp.Audio, sdp.Video} {
			if x.sequenceWraps[kind] < 10 || x.timestampWraps[kind] != 1 {
				t.Errorf("%s did not wrap", kind)
			}
		}
		if max(apart, drift) > time.Millisecond || late > early+128<<10 || x.counters.Invalid.Load() > 0 {
			t.Errorf("time was not kept, the heap grew, or %d packets were invalid", x.counters.Invalid.Load())
		}
	})
}

func TestShiftOfAThousandGrantsInOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const grants, warmUp, length = 1000, 100, 3 * time.Second
		p := newPair(t)
		var heap, goroutines int
		for n := range grants {
			if n == warmUp {
				heap, goroutines = liveHeap(), runtime.NumGoroutine()
			}
			x := p.grant()
			x.film(length)
			x.carry(x.viewer)
			if x.end(); x.pictures != 30 || x.frames != 150 {
				t.Fatalf("grant %d: %d pictures and %d speech frames", n, x.pictures, x.frames)
			}
			time.Sleep(shiftLength/grants - length)
		}
		each := (liveHeap() - heap) / (grants - warmUp)
		t.Logf("each grant left %d bytes in the two sessions; goroutines %d, then %d", each, goroutines, runtime.NumGoroutine())
		// SRTP must remember the highest indices of a grant's two SSRCs while its keys
		// are in use. The client bounds that by joining afresh.
		if each > 1<<10 || runtime.NumGoroutine() > goroutines {
			t.Error("the sessions have grown")
		}
	})
}
