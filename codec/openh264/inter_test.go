//go:build !dynamic

package openh264

import (
	"bytes"
	"fmt"
	"image"
	"math"
	"math/rand/v2"
	"testing"
	"unsafe"

	"bodycam/codec/internal/peer"
	"bodycam/codec/picture"
)

// A trial keeps a stream, and the pictures that its engine takes it to decode to.
type trial struct {
	t        *testing.T
	engine   *engine
	frame    *picture.Frame
	stream   []byte
	expected []byte
	options  string // FFmpeg's.
}

func newTrial(t *testing.T, width, height, maxNAL int) *trial {
	e, err := newEngine(width, height, 30, 31, maxNAL)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.close)
	if !e.bridge.uses_inter {
		t.Fatal("predicted frames are left to the library; on amd64 the processor must have AVX2")
	}
	return &trial{t: t, engine: e, frame: picture.NewI420(width, height)}
}

func (r *trial) encode(qp int, key bool) []byte {
	unit, err := r.try(qp, key)
	if err != nil {
		r.t.Fatal(err)
	}
	return unit
}

func (r *trial) try(qp int, key bool) ([]byte, error) {
	var img image.YCbCr
	r.frame.View(&img)
	unit, err := r.engine.encode(&img, qp, key)
	if err != nil {
		return nil, err
	}
	r.stream = append(r.stream, unit...)
	reference := &r.engine.bridge.inter.reference
	for p, plane := range reference.plane {
		for y := range r.frame.Height >> min(p, 1) {
			row := unsafe.Add(unsafe.Pointer(plane), y*int(reference.stride[p]))
			r.expected = append(r.expected, unsafe.Slice((*byte)(row), r.frame.Width>>min(p, 1))...)
		}
	}
	return unit, nil
}

func (r *trial) checkSizes(unit []byte, maxNAL int) {
	for nal := range bytes.SplitSeq(unit, []byte{0, 0, 0, 1}) {
		if maxNAL > 0 && len(nal) > maxNAL {
			r.t.Errorf("a NAL unit has %d bytes, of %d allowed", len(nal), maxNAL)
		}
	}
}

// check has FFmpeg decode the stream. A single wrong sample would spread through
// all the frames that are predicted from it.
func (r *trial) check() {
	decoded := peer.FFmpeg(r.t, r.stream, r.options+" -xerror -err_detect explode+aggressive -f h264 -i - -fps_mode passthrough -f rawvideo -")
	if len(decoded) != len(r.expected) {
		r.t.Fatalf("%d bytes were decoded, of %d", len(decoded), len(r.expected))
	}
	for i := range decoded {
		if decoded[i] != r.expected[i] {
			size := r.frame.Width * r.frame.Height * 3 / 2
			r.t.Fatalf("frame %d differs from byte %d", i/size, i%size)
		}
	}
}

// paint sets every sample from its plane and its place, in luma samples.
func paint(f *picture.Frame, sample func(plane, x, y int) byte) {
	for p, plane := range f.Planes {
		for i := range plane {
			plane[i] = sample(p, i%f.Strides[p]<<min(p, 1), i/f.Strides[p]<<min(p, 1))
		}
	}
}

// waves is a smooth texture that can be moved by any fraction of a sample.
func waves(plane int, x, y float64) byte {
	return byte(128 + 60*math.Sin(x/9+float64(plane))*math.Cos(y/13) + 40*math.Sin((x+2*y)/31) + 20*math.Sin(x*y/900))
}

// busyScene paints a frame in which the camera swings, while patches of noise, of
// flashing black and white, and of changing slopes pass by.
func busyScene(f *picture.Frame, n int, random *rand.Rand) {
	t := float64(n)
	dx, dy := 150*math.Sin(t*t/400), 90*math.Cos(t/5)
	paint(f, func(plane, x, y int) byte {
		switch ((x+3*n)/40 + (y+n)/36*5) % 11 {
		case 3:
			return byte(random.Uint32())
		case 5:
			return byte(255 * ((n + plane + x/(1+n%24)) % 2))
		case 7:
			return byte(37*n + x*(n%3) + y*(n%2))
		case 9:
			return waves(plane, float64(x), float64(y))
		}
		return waves(plane, float64(x)+dx, float64(y)+dy)
	})
}

func TestPredictedFramesDecodeExactly(t *testing.T) {
	for _, c := range []struct{ width, height, maxNAL int }{
		{16, 16, 0}, {18, 98, 0}, {98, 18, minNAL}, {176, 144, 0}, {202, 122, minNAL}, {208, 96, 1200},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			r := newTrial(t, c.width, c.height, c.maxNAL)
			random := rand.New(rand.NewPCG(1, 2))
			const quantizers = maxQP - minQP + 1
			for n := range 2 * quantizers {
				busyScene(r.frame, n, random)
				if n%29 == 0 {
					r.encode(30, true)
				}
				r.checkSizes(r.encode(minQP+5*n%quantizers, false), c.maxNAL)
			}
			r.check()
		})
	}
}

func TestFootageDecodesExactly(t *testing.T) {
	r := newTrial(t, 320, 180, 0)
	var scaler picture.Scaler
	play(t, func(i int, f *picture.Frame) {
		r.frame = scaler.Shrink(f, 2)
		r.encode(minQP+i/7, i == 0)
	})
	r.check()
}

func TestLongRunWithoutAKeyFrameDecodesExactly(t *testing.T) {
	const frameNumbers = 1 << 15
	r := newTrial(t, 16, 16, 0)
	for n := range frameNumbers + 10 {
		r.frame.Planes[0][n%256] += 40
		r.encode(26, n == 0)
	}
	r.check()
}

// A.3.1 of H.264 limits a macroblock to 3200 bits.
func TestNoisyMacroblockStaysWithinItsLimit(t *testing.T) {
	const headers = 14
	r := newTrial(t, 16, 16, 0)
	random := rand.New(rand.NewPCG(3, 4))
	r.encode(30, true)
	for range 50 {
		paint(r.frame, func(_, _, _ int) byte { return byte(255 * random.IntN(2)) })
		if size := len(r.encode(minQP, false)); size > 3200/8+headers {
			t.Fatalf("a frame of one macroblock has %d bytes", size)
		}
	}
	r.check()
}

func TestMotionIsFoundToAFractionOfASample(t *testing.T) {
	r := newTrial(t, 320, 240, 0)
	var key, predicted int
	for n := range 11 {
		paint(r.frame, func(plane, x, y int) byte {
			return waves(plane, float64(x)+3.25*float64(n), float64(y)-1.5*float64(n))
		})
		if size := len(r.encode(28, n == 0)); n == 0 {
			key = size
		} else {
			predicted += size
		}
	}
	t.Logf("%d bytes for the key frame, %d for ten more", key, predicted)
	if predicted > key {
		t.Error("a pan costs too much")
	}
}

// stillScene paints a dim texture, with a sensor's noise of 2 levels.
func stillScene(f *picture.Frame, random *rand.Rand) {
	paint(f, func(plane, x, y int) byte {
		return byte(64 + float64(waves(plane, float64(x), float64(y)))/4 + math.Round(2*random.NormFloat64()))
	})
}

func TestStillSceneDoesNotFillTheBitRateWithNoise(t *testing.T) {
	const bitRate = 300_000
	r := newRig(t, 256, 144, at(bitRate, 0))
	random := rand.New(rand.NewPCG(5, 6))
	for n := range 60 {
		if n == 30 {
			r.all = nil
		}
		stillScene(r.frame, random)
		r.next()
	}
	t.Logf("%d bit/s at quantizer %d", 8*len(r.all), r.rate.lastQP)
	if 8*len(r.all) > bitRate/4 || r.rate.lastQP > maxNoiseQP {
		t.Error("the noise was coded, or the picture is coarser than the noise calls for")
	}
}

func TestFlickerIsNotTakenForNoise(t *testing.T) {
	var meter noiseMeter
	var img image.YCbCr
	f := picture.NewI420(256, 144)
	f.View(&img)
	for n := range 4 {
		paint(f, func(plane, x, y int) byte { return waves(plane, float64(x), float64(y))/2 + byte(n%2*12) })
		if qp := meter.finestQP(&img); qp != minQP {
			t.Errorf("frame %d is held to quantizer %d", n, qp)
		}
	}
}

func TestSmallFlashInAStillSceneIsKept(t *testing.T) {
	const width, height, rise = 128, 96, 30
	r := newTrial(t, width, height, 0)
	random := rand.New(rand.NewPCG(7, 8))
	for n := range 60 {
		stillScene(r.frame, random)
		if n < 10 || n%5 != 0 {
			r.encode(maxNoiseQP, n == 0)
			continue
		}
		// For one frame, four samples of one plane light up.
		plane := n % 3
		stride := r.frame.Strides[plane]
		spot := (n/2)*stride + n
		want := r.frame.Planes[plane][spot] + rise
		for _, i := range []int{spot, spot + 1, spot + stride, spot + stride + 1} {
			r.frame.Planes[plane][i] += rise
		}
		start := len(r.expected) + []int{0, width * height, width * height * 5 / 4}[plane]
		r.encode(maxNoiseQP, false)
		if got := r.expected[start+spot]; got < want-rise/2 {
			t.Errorf("frame %d has %d in plane %d, for %d", n, got, plane, want)
		}
	}
	r.check()
}
