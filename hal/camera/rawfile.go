package camera

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"bodycam/codec/picture"
	"bodycam/hal/internal/pace"
)

// rawFile loops a clip of uncompressed frames, reading one at a time into one buffer.
type rawFile struct {
	file   *os.File
	first  int64 // offset of the first record
	marker int   // length of the header that starts each record, if there is one
	count  int64
	fps    float64
	clock  pace.Clock
	record []byte // a frame's header and planes
	frame  picture.Frame
}

// openRawFile has describe find the layout of a file of so many bytes.
func openRawFile(path string, o Options, describe func(c *rawFile, size int64, o Options) error) (Camera, error) {
	f, size, err := pace.OpenLoop(path)
	if err != nil {
		return nil, err
	}
	c := &rawFile{file: f}
	if err := describe(c, size, o); err != nil {
		f.Close()
		return nil, err
	}
	c.clock = newClock(c.fps)
	if c.clock.Alarm, err = pace.NewAlarm(); err != nil {
		f.Close()
		return nil, err
	}
	c.frame.Colour = o.Colour.Or(c.frame.Colour)
	return c, nil
}

// describeY4M goes by the file's header.
func (c *rawFile) describeY4M(size int64, _ Options) error {
	head, err := io.ReadAll(io.LimitReader(c.file, maxY4MHeader))
	if err != nil {
		return err
	}
	l, err := parseY4M(head)
	if err != nil {
		return err
	}
	c.count = (size - l.first) / int64(l.marker+l.frameSize())
	if c.count == 0 {
		return errors.New("the file ends inside its first frame")
	}
	c.first = l.first
	c.marker = l.marker
	c.fps = l.fps
	c.record = make([]byte, l.marker+l.frameSize())
	c.frame = l.frame()
	l.lay(&c.frame, c.record[l.marker:])
	return nil
}

// describeYUV goes by the options, as the file holds nothing but pixels.
func (c *rawFile) describeYUV(size int64, o Options) error {
	raw := []picture.Format{picture.I420, picture.NV12, picture.YUYV}
	if len(o.Formats) != 1 || !slices.Contains(raw, o.Formats[0]) {
		return errors.New("a .yuv file does not describe itself; give the format (I420, NV12 or YUYV), width and height")
	}
	fr, err := rawFraming(c.file, o.Formats[0], o)
	if err != nil {
		return err
	}
	c.count = size / int64(fr.size)
	if c.count == 0 || size%int64(fr.size) != 0 {
		return fmt.Errorf("%d bytes are not whole frames of %v at %dx%d", size, fr.frame.Format, o.Width, o.Height)
	}
	c.fps = fr.fps
	c.record = make([]byte, fr.size)
	c.frame = fr.frame
	fr.lay(&c.frame, c.record)
	return nil
}

func (c *rawFile) Info() Info {
	return Info{Name: c.file.Name(), Format: c.frame.Format, Width: c.frame.Width, Height: c.frame.Height, FPS: c.fps}
}

func (c *rawFile) Read(ctx context.Context) (*picture.Frame, error) {
	n, err := c.clock.Next(ctx)
	if err != nil {
		return nil, err
	}
	index := n % c.count
	if _, err := c.file.ReadAt(c.record, c.first+index*int64(len(c.record))); err != nil {
		return nil, fmt.Errorf("read frame %d of %s: %w", index, c.file.Name(), err)
	}
	if c.marker > 0 && (string(c.record[:5]) != "FRAME" || c.record[c.marker-1] != '\n') {
		return nil, fmt.Errorf("frame %d of %s is damaged", index, c.file.Name())
	}
	c.frame.Captured = c.clock.Due(n)
	return &c.frame, nil
}

func (c *rawFile) Close() error { return errors.Join(c.clock.Alarm.Close(), c.file.Close()) }
