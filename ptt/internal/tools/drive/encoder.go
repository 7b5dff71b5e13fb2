package drive

import (
	"cmp"
	"math"
	"math/rand/v2"
)

const (
	fps = 30
	// keyEvery counts the frames from one key frame to the next. A pause does not count.
	keyEvery = 2 * fps
	// finest is how many times larger the finest quantizer makes a picture than the coarsest.
	finest = 40
)

// shapes follow the agent's for a 720p camera. The sizes were measured with the
// benchmark's footage.
var shapes = []struct {
	minRate float64
	// every is how many frames there are to a picture.
	every int
	// coarsest is the usual size of a picture at the coarsest quantizer, in bits.
	coarsest float64
}{{442_000, 1, 8800}, {207_000, 1, 2600}, {104_000, 2, 2600}, {0, 2, 900}}

// encoder models the agent's: it learns late what the scene costs, cannot go below the
// coarsest quantizer, and needs a key frame to change the picture's size.
type encoder struct {
	random *rand.Rand
	rate   float64
	shape  int
	// misfit counts the frames for which the rate has called for a smaller shape, or below 0 for a larger.
	misfit int
	// motion is the logarithm of what the scene costs now, and expected that cost as the encoder knows it.
	motion, expected float64
	fineness         float64 // From 1 to finest.
	debt             float64 // Bits beyond the rate.
	// Frames since the last picture, and since the last key frame.
	gap, sinceKey int
}

func newEncoder(seed uint64) *encoder {
	return &encoder{random: rand.New(rand.NewPCG(seed, 0)), rate: ceiling, expected: 1, fineness: finest, sinceKey: keyEvery}
}

func (e *encoder) setRate(rate float64) {
	e.debt *= rate / e.rate
	e.fineness *= max(1, rate/e.rate)
	e.rate = rate
}

// fit changes the shape once the rate has called for it for half a second.
func (e *encoder) fit() {
	shape := 0
	for e.rate < shapes[shape].minRate || (shape < e.shape && e.rate < 1.25*shapes[shape].minRate) {
		shape++
	}
	if shape == e.shape {
		e.misfit -= cmp.Compare(e.misfit, 0)
	}
	e.misfit += cmp.Compare(shape, e.shape)
	if max(e.misfit, -e.misfit) > fps/2 {
		e.misfit = 0
		e.shape = shape
		e.sinceKey = keyEvery
		e.debt = 0
	}
}

// frame returns the size of the next frame's picture in bytes, or 0 if it has none.
func (e *encoder) frame(hold bool) int {
	e.motion += -e.motion/15 + 0.17*e.random.NormFloat64()
	e.gap++
	e.fit()
	if hold {
		return 0
	}
	e.sinceKey++
	shape := shapes[e.shape]
	if e.gap < shape.every {
		return 0
	}
	share := e.rate * float64(shape.every) / fps
	if e.debt > 0.3*e.rate && e.fineness == 1 {
		e.debt -= share
		return 0
	}
	planned := share * max(0.1, 1-e.debt/(0.7*e.rate))
	e.fineness = max(1, min(planned/(e.expected*shape.coarsest), 1.12*e.fineness, finest))
	var bits float64
	if e.sinceKey >= keyEvery {
		e.sinceKey = 0
		coarsest := 3.3 * shape.coarsest
		bits = max(coarsest, min(coarsest*e.fineness, max(0.1*e.rate, 0.25*e.rate-max(0, e.debt))))
	} else {
		// More has moved since an older reference, but a picture never costs much more than a key frame.
		cost := min(3.5, math.Exp(e.motion+0.15*e.random.NormFloat64())*math.Sqrt(float64(e.gap)))
		e.expected += (cost - e.expected) / 10
		bits = max(cost*shape.coarsest, min(cost*shape.coarsest*e.fineness, 0.35*e.rate))
	}
	e.gap = 0
	e.debt = max(e.debt+bits-share, -0.1*e.rate)
	return int(bits / 8)
}
