package amr

import "math"

// taps is the length of the filter between 16 and 8 kHz. It delays by 2 ms.
const taps = 63

// lowPass is a Hamming-windowed sinc that passes the telephone band, to 3.3 kHz,
// and takes 50 dB or more off everything above 4.2 kHz.
var lowPass = func() (h [taps]float32) {
	const cutoff = 3750.0 / 16000
	for i := range h {
		x := float64(i - taps/2)
		sinc := 2 * cutoff
		if x != 0 {
			sinc = math.Sin(2*math.Pi*cutoff*x) / (math.Pi * x)
		}
		h[i] = float32(sinc * (0.54 + 0.46*math.Cos(2*math.Pi*x/(taps-1))))
	}
	return h
}()

// A resampler converts one stream in one direction, a block at a time.
type resampler struct {
	line [taps - 1 + BlockSamples]float32 // at 16 kHz: history, then the block
}

// down halves the rate of a 16 kHz block.
func (r *resampler) down(dst *[BlockSamples / 2]int16, src []int16) {
	copy(r.line[:], r.line[BlockSamples:])
	for i, s := range src {
		r.line[taps-1+i] = float32(s)
	}
	for i := range dst {
		dst[i] = r.filter(2*i, 0, 1)
	}
}

// up doubles the rate of an 8 kHz block. Odd places in the line stay zero.
func (r *resampler) up(dst *[BlockSamples]int16, src *[BlockSamples / 2]int16) {
	copy(r.line[:], r.line[BlockSamples:])
	for i, s := range src {
		r.line[taps-1+2*i] = 2 * float32(s)
	}
	for i := range dst {
		dst[i] = r.filter(i, i%2, 2)
	}
}

// filter returns the output for the window at pos, from every step-th tap.
func (r *resampler) filter(pos, first, step int) int16 {
	window := (*[taps]float32)(r.line[pos:])
	var sum float32
	for k := first; k < taps; k += step {
		sum += lowPass[k] * window[k]
	}
	return int16(max(math.MinInt16, min(math.MaxInt16, math.Round(float64(sum)))))
}
