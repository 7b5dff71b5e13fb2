package audio

import (
	"fmt"
	"math"
	"os"

	"bodycam/hal/internal/pace"
)

// phases is how finely the resampler places an output between two inputs. It
// is exact for 8, 11.025, 22.05, 44.1 and 48 kHz and their multiples.
const phases = 640

// wavSource loops a WAV file. It keeps no state between blocks: each is
// filtered from the stretch of the file around it.
type wavSource struct {
	*os.File
	format wavFormat
	// kernels holds a low-pass filter for each phase, made when first used.
	kernels [phases][]float32
	reach   int // input samples that count on each side of an output
	raw     []byte
	window  []float32
}

func openWAVMicrophone(path string) (Microphone, error) {
	f, size, err := pace.OpenLoop(path)
	if err != nil {
		return nil, err
	}
	format, err := parseWAV(f, size)
	if err != nil {
		f.Close()
		return nil, err
	}
	s := &wavSource{File: f, format: format}
	if format.rate != SampleRate {
		s.reach = 24 * max(format.rate, SampleRate) / SampleRate
	}
	s.window = make([]float32, BlockSamples*format.rate/SampleRate+2*s.reach+2)
	s.raw = make([]byte, len(s.window)*format.frameSize())
	return newStandIn(s), nil
}

func (s *wavSource) fill(pcm []int16, first int64) error {
	rate := int64(s.format.rate)
	base := first * rate / SampleRate
	if err := s.load(base - int64(s.reach)); err != nil {
		return err
	}
	for i := range pcm {
		position := (first + int64(i)) * rate
		input := s.window[position/SampleRate-base:]
		var sum float32
		for j, weight := range s.kernel(int(position % SampleRate * phases / SampleRate)) {
			sum += weight * input[j]
		}
		pcm[i] = int16(max(math.MinInt16, min(math.MaxInt16, sum)))
	}
	return nil
}

// load fills the window from the given frame on, wrapping at the file's ends.
func (s *wavSource) load(frame int64) error {
	size, frames := int64(s.format.frameSize()), s.format.frames
	frame = (frame%frames + frames) % frames
	for rest := s.raw; len(rest) > 0; frame = 0 {
		n := min(int64(len(rest)), (frames-frame)*size)
		if _, err := s.ReadAt(rest[:n], s.format.offset+frame*size); err != nil {
			return fmt.Errorf("read %s: %w", s.Name(), err)
		}
		rest = rest[n:]
	}
	for i := range s.window {
		s.window[i] = s.format.mono(s.raw[int64(i)*size:])
	}
	return nil
}

// kernel returns a Blackman-windowed sinc that cuts just below half the lower
// of the two rates. At 16 kHz it is a single 1, so samples pass unchanged.
func (s *wavSource) kernel(phase int) []float32 {
	if s.kernels[phase] != nil {
		return s.kernels[phase]
	}
	cutoff := 0.92 * min(1, SampleRate/float64(s.format.rate))
	kernel := make([]float32, 2*s.reach+1)
	var sum float32
	for i := range kernel {
		kernel[i] = 1
		if x := math.Pi * (float64(i-s.reach) - float64(phase)/phases); x != 0 {
			w := x / float64(s.reach+1)
			kernel[i] = float32(math.Sin(cutoff*x) / (cutoff * x) * (0.42 + 0.5*math.Cos(w) + 0.08*math.Cos(2*w)))
		}
		sum += kernel[i]
	}
	for i := range kernel {
		kernel[i] /= sum
	}
	s.kernels[phase] = kernel
	return kernel
}
