// Package camera delivers frames from a V4L2 device, a looped file or a moving
// test pattern, all behind one interface.
package camera

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"bodycam/codec/picture"
	"bodycam/hal/internal/pace"
)

// Limits on any source, well above what a body-worn camera uses.
const (
	maxSide = 8192
	minFPS  = 0.5
	maxFPS  = 240
)

// Options says what to open. A device delivers the nearest size and rate that
// it has, and a file its own; Camera.Info tells.
type Options struct {
	// Source is a device such as "/dev/video0", "file:clip.y4m",
	// "file:clip.h264" or "pattern".
	Source string
	// Width, Height and FPS default to 1280x720 at 30 frames a second.
	Width, Height, FPS int
	// Formats lists what a device may deliver, best first. The first of those
	// that come nearest to the size and rate is taken. The default is I420,
	// NV12, YUYV, H264, MJPEG.
	Formats []picture.Format
}

// Info describes the frames that a camera really delivers.
type Info struct {
	// Name identifies the device or file to a person.
	Name          string
	Format        picture.Format
	Width, Height int
	FPS           float64
}

// String returns a description such as "pattern: I420 1280x720 at 30 frames/s".
func (i Info) String() string {
	return fmt.Sprintf("%s: %v %dx%d at %.4g frames/s", i.Name, i.Format, i.Width, i.Height, i.FPS)
}

// Camera is an open source of frames. Its methods belong to one goroutine: to
// stop a Read, cancel its context.
type Camera interface {
	Info() Info
	// Read waits for the next frame, which is valid until the next Read or
	// Close and must not be changed. A reader that is a frame or two late
	// misses nothing; one that was away gets a fresh frame. After any error but
	// the context's, close the camera and open it again.
	Read(ctx context.Context) (*picture.Frame, error)
	Close() error
}

// Encoding is a Camera that delivers H.264. Its first unit, and the first after
// any loss, is a key unit, and each key unit carries its SPS and PPS. A control
// that the source lacks returns an error that wraps errors.ErrUnsupported.
type Encoding interface {
	Camera
	// SetBitRate sets the target in bits a second.
	SetBitRate(bps int) error
	// ForceKeyFrame asks for a key unit soon.
	ForceKeyFrame() error
}

// Open opens the source. The result is an Encoding if its format is H.264.
func Open(o Options) (Camera, error) {
	o.Width, o.Height, o.FPS = cmp.Or(o.Width, 1280), cmp.Or(o.Height, 720), cmp.Or(o.FPS, 30)
	c, err := open(o)
	if err != nil {
		return nil, fmt.Errorf("open camera %s: %w", o.Source, err)
	}
	return c, nil
}

func open(o Options) (Camera, error) {
	if err := CheckSource(o.Source); err != nil {
		return nil, err
	}
	if err := checkMode(o.Width, o.Height, float64(o.FPS)); err != nil {
		return nil, err
	}
	path, isFile := strings.CutPrefix(o.Source, "file:")
	switch {
	case o.Source == "pattern":
		return newPattern(o), nil
	case !isFile:
		return openDevice(o)
	case strings.EqualFold(filepath.Ext(path), ".y4m"):
		return openY4M(path)
	}
	return openH264File(path, float64(o.FPS))
}

// CheckSource reports whether source is well formed, without opening it.
func CheckSource(source string) error {
	if path, ok := strings.CutPrefix(source, "file:"); ok {
		switch strings.ToLower(filepath.Ext(path)) {
		case ".y4m", ".h264", ".264":
			return nil
		}
		return fmt.Errorf("%q is not a .y4m or .h264 file; convert it with: ffmpeg -i INPUT -pix_fmt yuv420p clip.y4m", path)
	}
	if source != "pattern" && !filepath.IsAbs(source) {
		return fmt.Errorf(`%q is not a device such as "/dev/video0", "file:clip.y4m" or "pattern"`, source)
	}
	return nil
}

func checkMode(width, height int, fps float64) error {
	if min(width, height) < 16 || max(width, height) > maxSide {
		return fmt.Errorf("size %dx%d is outside 16 to %d a side", width, height, maxSide)
	}
	if !(fps >= minFPS && fps <= maxFPS) {
		return fmt.Errorf("rate %.4g is outside %v to %v frames/s", fps, minFPS, maxFPS)
	}
	return nil
}

// backlog is how late a reader of raw frames may be and still miss none.
func backlog(fps float64) time.Duration {
	return time.Duration(3 * float64(time.Second) / fps)
}

func newClock(fps float64) pace.Clock {
	return pace.Clock{Start: pace.Epoch(), Rate: fps, Backlog: backlog(fps)}
}
