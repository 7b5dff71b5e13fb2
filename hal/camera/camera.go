package camera

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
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

// The sources that are not paths.
const (
	// SourceLibcamera is the first camera that libcamera finds.
	SourceLibcamera = "libcamera"
	// SourceCommand is the output of [Options.Command].
	SourceCommand = "command"
	// SourcePattern is moving colour bars.
	SourcePattern = "pattern"
)

// Options says what to open. A device delivers the nearest size and rate that
// it has, and a file or a stream its own; Camera.Info tells.
type Options struct {
	// Source is a device such as "/dev/video0", a named pipe, "file:clip.y4m",
	// "file:clip.yuv", "file:clip.h264", or one of the Source constants.
	Source string
	// Width, Height and FPS default to 1280x720 at 30 frames a second. The size is
	// that before any rotation.
	Width, Height, FPS int
	// Formats lists what a device may deliver, best first. The first of those
	// that come nearest to the size and rate is taken. The default is I420,
	// NV12, YUYV, H264, MJPEG. H264 that cannot be steered or must be turned is taken
	// only for lack of another. For raw frames from a command, a pipe or a .yuv file,
	// give the one format that they have.
	Formats []picture.Format
	// Command is a program and its arguments, for SourceCommand.
	Command []string
	// Orientation turns the picture, after any turn that the sensor itself asks for.
	// Turned frames are I420.
	Orientation picture.Orientation
	// Colour overrules what the source says of its samples, or fills a gap.
	Colour picture.Colour
	// MainsHz, if 50 or 60, has exposure avoid the flicker of lamps, where the
	// camera can. With 0 the camera keeps its setting.
	MainsHz int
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
func Open(o Options) (Camera, error) { return OpenContext(context.Background(), o) }

// OpenContext is Open with a context, which ends the wait for a command or a pipe
// to start. That wait is otherwise up to 15 s.
func OpenContext(ctx context.Context, o Options) (Camera, error) {
	o.Width = cmp.Or(o.Width, 1280)
	o.Height = cmp.Or(o.Height, 720)
	o.FPS = cmp.Or(o.FPS, 30)
	c, err := open(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("open camera %s: %w", o.Source, err)
	}
	return c, nil
}

func open(ctx context.Context, o Options) (c Camera, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	path, isFile := strings.CutPrefix(o.Source, "file:")
	switch {
	case o.Source == SourcePattern:
		c = newPattern(o)
	case o.Source == SourceLibcamera:
		c, err = openLibcamera(ctx, o)
	case o.Source == SourceCommand:
		c, err = openCommand(ctx, o)
	case isPipe(path):
		c, err = openPipe(ctx, path, o)
	case !isFile:
		return openDevice(o) // which adds its sensor's turn
	case strings.EqualFold(filepath.Ext(path), ".y4m"):
		c, err = openRawFile(path, o, (*rawFile).describeY4M)
	case strings.EqualFold(filepath.Ext(path), ".yuv"):
		c, err = openRawFile(path, o, (*rawFile).describeYUV)
	default:
		c, err = openH264File(path, o)
	}
	if err != nil {
		return nil, err
	}
	return turn(c, o.Orientation)
}

func (o Options) check() error {
	if err := CheckSource(o.Source); err != nil {
		return err
	}
	if o.Orientation.Rotation%90 != 0 {
		return fmt.Errorf("a rotation of %d degrees is not a number of quarter turns", o.Orientation.Rotation)
	}
	if _, known := mainsSettings[o.MainsHz]; !known && o.MainsHz != 0 {
		return fmt.Errorf("the mains has 50 or 60 Hz, not %d", o.MainsHz)
	}
	return checkMode(o.Width, o.Height, float64(o.FPS))
}

// CheckSource reports whether source is well formed, without opening it.
func CheckSource(source string) error {
	if path, ok := strings.CutPrefix(source, "file:"); ok {
		if slices.Contains([]string{".y4m", ".yuv", ".h264", ".264"}, strings.ToLower(filepath.Ext(path))) || isPipe(path) {
			return nil
		}
		return fmt.Errorf("%q is not a .y4m, .yuv or .h264 file, nor a named pipe; convert it with: ffmpeg -i INPUT -pix_fmt yuv420p clip.y4m", path)
	}
	if !slices.Contains([]string{SourceLibcamera, SourceCommand, SourcePattern}, source) && !filepath.IsAbs(source) {
		return fmt.Errorf(`%q is not a device such as "/dev/video0", "libcamera", "command", "file:clip.y4m" or "pattern"`, source)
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

// backlog is how late a reader of these frames may be and still miss none.
func (i Info) backlog() time.Duration {
	if i.Format == picture.H264 {
		return codedBacklog
	}
	return backlog(i.FPS)
}

func newClock(fps float64) pace.Clock {
	return pace.Clock{Start: pace.Epoch(), Rate: fps, Backlog: backlog(fps)}
}
