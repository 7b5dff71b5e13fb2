//go:build !dynamic

package openh264

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"bodycam/codec/picture"
)

var trials = flag.Int("trials", 4, "how many streams of hard pictures to draw")

const hardScenes = 8

// hardScene paints one of the pictures that strain a coder most.
func hardScene(f *picture.Frame, kind int, random *rand.Rand) {
	detail := byte(random.Uint32()) // How far it has moved, or how fine its pattern is.
	shift := float64(int8(detail))
	side := 1 + int(detail%17)
	switch kind {
	case 0:
		busyScene(f, int(detail), random)
	case 1:
		paint(f, func(plane, x, y int) byte { return waves(plane, float64(x)+shift/4, float64(y)-shift/4) })
	case 2:
		paint(f, func(plane, x, y int) byte { return waves(plane, float64(x)-shift, float64(y)-shift/2) })
	case 3:
		paint(f, func(_, _, _ int) byte { return byte(random.IntN(1 + int(detail))) })
	case 4:
		paint(f, func(_, _, _ int) byte { return byte(255 * random.IntN(2)) })
	case 5:
		paint(f, func(plane, x, y int) byte { return byte(255 * ((plane + int(detail) + x/side + y/side) % 2)) })
	case 6:
		paint(f, func(plane, _, _ int) byte { return 255 * (detail >> plane & 1) })
	case 7: // The last picture stays.
	}
}

func TestHardPicturesDecodeExactly(t *testing.T) {
	const frames = 24
	seeds := []int{249} // OpenH264 overshoots the limit on a slice.
	for seed := range *trials {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			maxNAL := seed % 2 * (minNAL + random.IntN(700))
			r := newTrial(t, 16+2*random.IntN(128), 16+2*random.IntN(64), maxNAL)
			if maxNAL > 0 {
				r.options = "-v error" // FFmpeg warns of more than 32 slices, which H.264 allows.
			}
			r.encode(maxQP, true)
			kind := 0
			for range frames {
				if random.IntN(3) == 0 {
					kind = random.IntN(hardScenes)
				}
				hardScene(r.frame, kind, random)
				unit, err := r.try(minQP+random.IntN(maxQP-minQP+1), random.IntN(16) == 0)
				if errors.Is(err, errOverflow) {
					unit, err = r.try(maxQP, true)
				}
				if err != nil {
					t.Fatal(err)
				}
				r.checkSizes(unit, maxNAL)
			}
			r.check()
		})
	}
}
