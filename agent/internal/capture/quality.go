package capture

import "bodycam/codec/picture"

// minNAL is the least that a NAL unit can be limited to.
const minNAL = 500

// shape is what an encoder cannot change once it is open.
type shape struct {
	halvings int // of the camera's width and height
	skip     int // frames left out after each one that is encoded
	maxNAL   int // 0 for no limit
}

// of returns what the shape makes of the camera's picture.
func (s shape) of(p Picture) Picture {
	w, h := picture.ShrunkSize(p.Width, p.Height, s.halvings)
	return Picture{w, h, p.FPS / float64(s.skip+1)}
}

// quality decides the bytes that an encoder makes of the camera's frames.
type quality struct {
	shape
	bitRate int
}

// rungs are the live picture's shapes, best first, each with the bits per pixel
// below which the next looks better. For 720p30 they give way at about 440, 210
// and 100 kbit/s.
var rungs = [...]struct {
	shape
	minBits float64
}{
	{shape{}, 0.016},
	{shape{halvings: 1}, 0.03},
	{shape{halvings: 1, skip: 1}, 0.03},
	{shape{halvings: 2, skip: 1}, 0},
}

const (
	// minSide is the smallest width or height that the picture is shrunk to.
	minSide = 90
	// climbMargin keeps a rate that hovers at a rung's edge from changing the
	// shape again and again, as each change costs a key unit.
	climbMargin = 1.25
)

// A ladder fits one transmission's picture to its bit rate.
type ladder struct {
	rung    int
	highest int // bit rate so far
}

func (l *ladder) fit(camera Picture, bitRate int) shape {
	l.highest = max(l.highest, bitRate)
	rung := 0
	for ; rung < len(rungs)-1; rung++ {
		p, next := rungs[rung].of(camera), rungs[rung+1].of(camera)
		need := rungs[rung].minBits * float64(p.Width*p.Height) * p.FPS
		if rung < l.rung {
			// The margin must not keep it from a rung that its full rate allows.
			need = max(need, min(need*climbMargin, float64(l.highest)))
		}
		if float64(bitRate) >= need || min(next.Width, next.Height) < minSide {
			break
		}
	}
	l.rung = rung
	return rungs[rung].shape
}
