package capture

import (
	"cmp"
	"math"

	"bodycam/codec/h264"
	"bodycam/codec/picture"
)

const (
	// minNAL is the least that a NAL unit can be limited to.
	minNAL = 500
	// minEncodable is the least width or height that an encoder takes.
	minEncodable = 16
	usualFPS     = 30
)

// shape is what an encoder cannot change once it is open.
type shape struct {
	halvings int   // of the camera's width and height
	skip     int   // frames left out after each one that is encoded
	maxNAL   int   // 0 for no limit
	level    uint8 // the level_idc to declare; 0 for the one that suits the size and frame rate
}

// of returns what the shape makes of the camera's picture.
func (s shape) of(p Picture) Picture {
	w, h := picture.ShrunkSize(p.Width, p.Height, s.halvings)
	return Picture{w, h, p.FPS / float64(s.skip+1)}
}

// within returns s, made small and slow enough for a level. Size gives way first,
// unless the frame rate is above the usual.
func (s shape) within(level h264.Limits, camera Picture) shape {
	for p := s.of(camera); !level.Holds(p.Width, p.Height, p.FPS) && p.FPS > 1; p = s.of(camera) {
		tooLarge := !level.Holds(p.Width, p.Height, min(p.FPS, usualFPS))
		if tooLarge && min(p.Width, p.Height) >= 2*minEncodable {
			s.halvings++
		} else {
			s.skip++
		}
	}
	return s
}

// quality decides the bytes that an encoder makes of the camera's frames.
type quality struct {
	shape
	bitRate int
}

// declared returns q with its level, and made small and slow enough for that to be
// at most limit. A limit of 0 is none.
func (q quality) declared(camera Picture, limit uint8) quality {
	allowed := h264.LimitsOf(cmp.Or(limit, math.MaxUint8))
	if limit != 0 {
		q.shape = q.within(allowed, camera)
	}
	p := q.of(camera)
	fps := int(p.FPS + 0.5)
	level := min(h264.LevelAt(p.Width, p.Height, fps, q.bitRate), allowed.Level)
	if level != h264.Level(p.Width, p.Height, fps) {
		q.level = level
	}
	return q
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
	// patience is for how many seconds the rate must call for another rung. A mobile
	// link's rate dips and recovers several times a second.
	patience = 0.5
)

// A ladder fits one transmission's picture to its bit rate.
type ladder struct {
	rung    int
	highest int // bit rate so far
	// misfit counts the frames that called for a lower rung, less those that called for
	// a higher. A frame that fits takes it a step towards 0.
	misfit int
}

// fit is called for each of the camera's frames.
func (l *ladder) fit(camera Picture, bitRate int) shape {
	first := l.highest == 0
	l.highest = max(l.highest, bitRate)
	rung := l.best(camera, bitRate)
	if rung == l.rung {
		l.misfit -= cmp.Compare(l.misfit, 0)
	}
	l.misfit += cmp.Compare(rung, l.rung)
	if first || math.Abs(float64(l.misfit)) > patience*camera.FPS {
		l.rung = rung
		l.misfit = 0
	}
	return rungs[l.rung].shape
}

// best returns the rung for a rate that lasts.
func (l *ladder) best(camera Picture, bitRate int) int {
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
	return rung
}
