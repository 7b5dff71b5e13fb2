package m2m

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"bodycam/codec/h264"
	"bodycam/codec/picture"
	"bodycam/hal/internal/v4l2"
)

const (
	// An encoder has failed when both of these have gone in since its last picture.
	maxSilence    = 750 * time.Millisecond
	maxUnanswered = 3
	// maxPicture bounds the parts of one picture together.
	maxPicture = 8 << 20
)

var (
	errSilent    = errors.New("it has stopped making pictures")
	errOversized = errors.New("it makes a picture without end")
)

// A flying frame is one that the device has been given, and has not answered.
type flying struct {
	number   int // from 1
	stamp    time.Duration
	captured time.Time
	returned bool // whether its raw buffer has come back
}

// A tracker matches a device's coded buffers to the frames that went in, and says
// when a key unit is owed or the device has failed. It does no I/O.
type tracker struct {
	interval time.Duration // between frames
	// deliver is called once for each frame, without data for one that is left out.
	deliver func(h264.AccessUnit)
	// opaque is set for a format other than H.264, as the kernel's test encoder has.
	opaque bool

	last     flying // the latest frame to go in
	flight   []flying
	answered time.Duration // the stamp of the latest picture

	gathered gathering
	// Nothing marks a picture's last buffer. It is taken to be whole once its raw
	// frame is back, unless the device splits pictures or may yet turn out to. Then
	// only the next picture shows it.
	splits, unproven bool
	normalizer       h264.Normalizer

	lastKey int  // the number of the latest frame to become a key unit
	keyAt   int  // the number of a frame that should become one, or 0
	keyOwed bool // whether one must be asked for, or asked for again
	broken  bool // whether pictures depend on one that was lost

	offered    time.Time     // when the latest frame was taken, whether it went in or not
	silence    time.Duration // footage offered since the last picture
	unanswered int           // the same, in frames
}

// A gathering is the buffers so far that have one stamp.
type gathering struct {
	stamp   time.Duration
	data    []byte
	picture bool // whether there is more than parameter sets
	full    bool // whether the latest buffer ran out of room
	damaged bool
}

// offer accounts for a frame that is about to go in, or be refused.
func (t *tracker) offer(captured time.Time) error {
	// A pause in the frames is not the device's silence.
	t.silence += min(t.gap(t.offered, captured), 3*t.interval)
	t.unanswered++
	t.offered = captured
	if t.silence > maxSilence && t.unanswered > maxUnanswered {
		return errSilent
	}
	// Parameter sets alone are what a skipped key frame leaves.
	if g := &t.gathered; len(g.data) > 0 && !g.picture && t.keyAt > 0 {
		i := t.find(g.stamp)
		t.keyOwed = t.keyOwed || (i >= 0 && t.flight[i].number == t.keyAt && t.flight[i].returned)
	}
	return nil
}

// gap returns the time between two frames, or the usual one if they do not tell.
func (t *tracker) gap(from, to time.Time) time.Duration {
	if from.IsZero() || to.Sub(from) < time.Microsecond {
		return t.interval
	}
	return to.Sub(from)
}

// stampFor returns the timestamp of the next frame. Stamps follow real time, are
// whole microseconds as V4L2's are, and are never 0 or equal.
func (t *tracker) stampFor(f *picture.Frame) time.Duration {
	return (t.last.stamp + t.gap(t.last.captured, f.Captured)).Truncate(time.Microsecond)
}

// sent records that a frame has gone in.
func (t *tracker) sent(f *picture.Frame) {
	t.last = flying{number: t.last.number + 1, stamp: t.stampFor(f), captured: f.Captured}
	t.flight = append(t.flight, t.last)
	t.normalizer.SetColour(f.Colour)
}

// expectKey records that the frame so many after the next should be a key unit.
func (t *tracker) expectKey(after int) {
	t.keyAt = t.last.number + 1 + after
	t.keyOwed = false
}

// sinceKey returns how many frames have gone in since a key unit, itself included.
func (t *tracker) sinceKey() int { return t.last.number - t.lastKey + 1 }

func (t *tracker) find(stamp time.Duration) int {
	return slices.IndexFunc(t.flight, func(f flying) bool { return f.stamp == stamp })
}

// returned records that a frame's raw buffer has come back.
func (t *tracker) returned(stamp time.Duration) {
	if i := t.find(stamp); i >= 0 {
		t.flight[i].returned = true
	}
}

// coded takes a buffer from the device.
func (t *tracker) coded(b v4l2.Buffer) error {
	data := b.Parts[0]
	if len(data) == 0 && !b.Damaged {
		return nil // a skipped frame, or the end of a drain
	}
	holds := h264.Contents{Slice: true}
	if !t.opaque {
		holds = h264.Inspect(data)
	}
	if holds.BFrame {
		return h264.ErrBFrames
	}
	stamp := b.Stamp
	// A buffer that starts with no start code goes on from the middle of a slice.
	ofPicture := holds.Slice || b.Damaged || !bytes.HasPrefix(data, []byte{0, 0})
	if ofPicture && stamp == t.answered && stamp != 0 { // more of a picture that was taken for whole
		t.splits = true
		t.lose()
		return nil
	}
	g := &t.gathered
	if g.stamp != stamp || t.find(stamp) < 0 {
		t.finish() // This gives up any earlier frame, so the stamp is looked for afterwards.
	}
	switch {
	case t.find(stamp) >= 0:
	case len(t.flight) > 0: // headers that belong to no frame, or a driver that copies no stamps
		stamp = t.flight[0].stamp
	default:
		t.normalizer.Normalize(data)
		if ofPicture { // Later pictures may depend on it.
			t.lose()
		}
		return nil
	}
	g.stamp = stamp
	if len(g.data)+len(data) > maxPicture {
		return errOversized
	}
	t.splits = t.splits || (ofPicture && g.picture && !g.full)
	g.data = append(g.data, data...)
	g.picture = g.picture || ofPicture
	g.damaged = g.damaged || b.Damaged
	g.full = b.Full
	return nil
}

// settle is called when the device has no more buffers for now.
func (t *tracker) settle() {
	g := &t.gathered
	if g.picture && !g.full && !t.splits && !t.unproven && t.flight[t.find(g.stamp)].returned {
		t.finish()
	}
}

// finish takes what has been gathered for whole.
func (t *tracker) finish() {
	g := t.gathered
	t.gathered = gathering{data: g.data[:0]}
	unit := h264.AccessUnit{Data: g.data, Key: true}
	switch {
	case g.damaged:
		unit = h264.AccessUnit{}
	case !t.opaque:
		unit.Data, unit.Key = t.normalizer.Normalize(g.data)
	}
	if !g.picture {
		return
	}
	t.leaveOut(t.find(g.stamp))
	f := t.flight[0]
	t.flight = slices.Delete(t.flight, 0, 1)
	t.answered = f.stamp
	t.unproven = false
	t.judge(unit, f.number)
	if t.broken {
		unit = h264.AccessUnit{}
	} else {
		t.silence = 0
		t.unanswered = 0
	}
	unit.Captured = f.captured
	t.deliver(unit)
}

// judge sees what the picture of a frame means for key units.
func (t *tracker) judge(unit h264.AccessUnit, number int) {
	switch {
	case unit.Key:
		t.lastKey = number
		t.keyAt = 0
		t.broken = false
	case unit.Data == nil:
		t.lose()
	case t.keyAt > 0 && number > t.keyAt: // a device may be one frame late with it
		t.keyOwed = true
	}
}

// lose withholds pictures until a key unit, and sees that one is asked for.
func (t *tracker) lose() {
	t.broken = true
	t.keyOwed = true
}

// leaveOut gives up the oldest frames in flight.
func (t *tracker) leaveOut(count int) {
	for _, f := range t.flight[:count] {
		t.deliver(h264.AccessUnit{Captured: f.captured})
	}
	t.flight = slices.Delete(t.flight, 0, count)
}

// end is called when the device will give no more.
func (t *tracker) end() {
	t.finish()
	t.leaveOut(len(t.flight))
}
