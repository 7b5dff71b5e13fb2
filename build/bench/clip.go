package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/build/internal/rig"
	"bodycam/codec/picture"
)

const (
	lumaSize  = width * height
	frameSize = lumaSize * 3 / 2
)

// clip is the footage, mapped into memory.
type clip struct {
	t      rig.T
	path   string
	frames [][]byte
}

func openClip(t rig.T, path string) *clip {
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	info, err := file.Stat()
	must(t, err)
	data, err := unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE)
	must(t, err)
	header, data, _ := bytes.Cut(data, []byte("\n"))
	c := &clip{t: t, path: path}
	const marker = len("FRAME\n")
	for ; len(data) >= marker+frameSize; data = data[marker+frameSize:] {
		c.frames = append(c.frames, data[marker:marker+frameSize])
	}
	if !bytes.Contains(header, []byte("W1280 H720 F30:1")) || len(data) != 0 || c.duration() < 5*time.Second {
		t.Fatalf("%s is not five seconds or more of 1280x720 at 30 frames/s in 4:2:0", path)
	}
	return c
}

func (c *clip) duration() time.Duration { return time.Duration(len(c.frames)) * time.Second / fps }

// firstPicture returns a clip that never changes.
func (c *clip) firstPicture() *clip { return &clip{t: c.t, frames: c.frames[:1]} }

// load copies a frame, as a camera's driver would have.
func (c *clip) load(f *picture.Frame, index int) {
	data := c.frames[index]
	for _, plane := range f.Planes {
		data = data[copy(plane, data):]
	}
}

// psnr has FFmpeg decode one pass of the looped clip, which may start anywhere in
// it, and returns the luma PSNR of the mean squared error.
func (c *clip) psnr(units []unit) float64 {
	cmd := exec.Command("ffmpeg", "-v", "error", "-xerror", "-f", "h264", "-i", "-", "-vf", fmt.Sprintf("extractplanes=y,scale=%d:%d", width, height), "-f", "rawvideo", "-")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(annexB(units)), os.Stderr
	decoded, err := cmd.Output()
	must(c.t, err)
	if len(decoded) != len(units)*lumaSize {
		c.t.Fatalf("%d access units decoded to %d pictures", len(units), len(decoded)/lumaSize)
	}
	first := c.find(decoded[:lumaSize])
	var sum int
	for i, u := range units {
		sum += squaredError(decoded[i*lumaSize:][:lumaSize], c.frames[(first+u.framesAfter(units[0]))%len(c.frames)], 1)
	}
	return 10 * math.Log10(255*255*float64(len(decoded))/float64(sum))
}

// find returns the index of the frame that is most like a picture.
func (c *clip) find(luma []byte) (best int) {
	least := math.MaxInt
	for i, frame := range c.frames {
		if e := squaredError(luma, frame, 17); e < least {
			best, least = i, e
		}
	}
	return best
}

func squaredError(a, b []byte, step int) (sum int) {
	for i := 0; i < len(a); i += step {
		d := int(a[i]) - int(b[i])
		sum += d * d
	}
	return sum
}
