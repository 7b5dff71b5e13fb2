package openh264

import (
	"image"
	"math"
	"slices"
)

const (
	// A noiseMeter looks at a grid of gridSide by gridSide runs of luma samples.
	gridSide  = 12
	runLength = 16
	// noiseSteps is the quantizer step, in standard deviations of the noise, at which
	// next to none of the noise is coded.
	noiseSteps = 4.5
	// maxNoiseQP keeps whatever does move fit for evidence, however noisy the rest is.
	maxNoiseQP = 22
)

// A noiseMeter measures a sensor's noise, from successive pictures of a still scene.
// Without it, the rate control would fill the bit rate with that noise, at the full
// cost in processor time, airtime and storage.
type noiseMeter struct {
	runs   [gridSide * gridSide][runLength]byte
	primed bool // whether runs are of the picture before
}

// finestQP returns the quantizer below which more bits would go to noise.
func (n *noiseMeter) finestQP(img *image.YCbCr) int {
	var changes [len(n.runs)]float64
	size := img.Rect.Size()
	for i := range n.runs {
		x := (size.X - runLength) * (2*(i%gridSide) + 1) / (2 * gridSide)
		y := size.Y * (2*(i/gridSide) + 1) / (2 * gridSide)
		run := [runLength]byte(img.Y[y*img.YStride+x:])
		changes[i] = unevenChange(&n.runs[i], &run)
		n.runs[i] = run
	}
	if !n.primed {
		n.primed = true
		return minQP
	}
	// The median leaves out whatever does move. Two samples of Gaussian noise differ
	// by 2/√π of its standard deviation, on average.
	slices.Sort(changes[:])
	deviation := changes[len(changes)/2] * math.SqrtPi / 2
	// The step is 1 at a quantizer of 4, and doubles with every 6.
	qp := 4 + 6*math.Log2(noiseSteps*deviation)
	return int(math.Round(min(maxNoiseQP, max(minQP, qp))))
}

// unevenChange returns the mean change of a run's samples, apart from the change
// that they share, which is a lamp's flicker or a new exposure.
func unevenChange(before, after *[runLength]byte) float64 {
	var shared, uneven float64
	for k := range after {
		shared += (float64(after[k]) - float64(before[k])) / runLength
	}
	for k := range after {
		uneven += math.Abs(float64(after[k])-float64(before[k])-shared) / runLength
	}
	return uneven
}

// forget is for a picture that was not looked at.
func (n *noiseMeter) forget() { n.primed = false }
