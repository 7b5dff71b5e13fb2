package camera

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"bodycam/codec/picture"
	"bodycam/hal/internal/pace"
)

const (
	maxUnits    = 1 << 20 // over nine hours at 30 frames/s
	maxUnitSize = 8 << 20
	readAhead   = 256 << 10
	// maxKeyWait is the longest wait for a file's next key unit. If that is
	// further off the clip jumps to it, and so runs ahead of its sound.
	maxKeyWait = 2 * time.Second
	// codedBacklog is how late a reader of H.264 may be. It is long because a
	// dropped unit costs every picture up to the next key unit.
	codedBacklog = time.Second
)

// span locates an access unit in a file.
type span struct {
	offset int64
	size   int32
	key    bool
}

// indexUnits finds the access units of an Annex B stream (ITU-T H.264 clause
// 7.4.1.2.3), from the first key unit on.
func indexUnits(stream io.Reader) ([]span, error) {
	var (
		units    []span
		unit     span
		hasSlice bool
		window   = ^uint64(0) // the last eight bytes
	)
	finish := func(end int64) {
		if unit.size = int32(end - unit.offset); hasSlice && (unit.key || len(units) > 0) {
			units = append(units, unit)
		}
		unit, hasSlice = span{offset: end}, false
	}
	r := bufio.NewReader(stream)
	for pos := int64(0); pos-unit.offset <= maxUnitSize && len(units) < maxUnits; pos++ {
		b, err := r.ReadByte()
		if errors.Is(err, io.EOF) {
			finish(pos)
			return units, nil
		} else if err != nil {
			return nil, err
		}
		if window = window<<8 | uint64(b); window>>16&0xffffff != 1 {
			continue
		}
		start, kind := pos-4, h264.NALUType(window>>8)&0x1f
		if byte(window>>40) == 0 { // a four-byte start code
			start--
		}
		isSlice := kind == h264.NALUTypeNonIDR || kind == h264.NALUTypeIDR
		firstSlice := isSlice && b&0x80 != 0 // first_mb_in_slice is 0
		if hasSlice && (firstSlice || kind >= h264.NALUTypeSEI && kind <= h264.NALUTypeAccessUnitDelimiter) {
			finish(start)
		}
		hasSlice, unit.key = hasSlice || isSlice, unit.key || kind == h264.NALUTypeIDR
	}
	return nil, fmt.Errorf("more than %d pictures, or one of more than %d bytes", maxUnits, maxUnitSize)
}

// h264File loops an Annex B stream as if a camera were encoding it.
type h264File struct {
	file  *os.File
	units []span
	clock pace.Clock
	last  int64 // number of the unit read last
	ahead int64 // units jumped over to reach key units
	gate  gate
	// window is the part of the file that was read last, from offset windowAt.
	window   []byte
	windowAt int64
	frame    picture.Frame
}

// openH264File plays the stream at the rate its SPS states, or else at fps.
func openH264File(path string, fps float64) (Camera, error) {
	f, _, err := pace.OpenLoop(path)
	if err != nil {
		return nil, err
	}
	c := &h264File{file: f, last: -2}
	if err = c.prepare(fps); err == nil {
		c.clock.Alarm, err = pace.NewAlarm()
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return c, nil
}

func (c *h264File) prepare(fps float64) (err error) {
	if c.units, err = indexUnits(c.file); err != nil {
		return err
	}
	if len(c.units) == 0 {
		return errors.New("no key frame found; the file must be H.264 in Annex B form")
	}
	largest := slices.MaxFunc(c.units, func(a, b span) int { return int(a.size - b.size) }).size
	c.window = make([]byte, 0, max(largest, readAhead))
	first, err := c.load(c.units[0])
	if err != nil {
		return err
	}
	var sps h264.SPS
	startCode := []byte{0, 0, 0, 1}
	if nal, _, _ := bytes.Cut(bytes.TrimPrefix(first, startCode), startCode); sps.Unmarshal(nal) != nil {
		return errors.New("the first key frame has no valid SPS and PPS")
	}
	if sps.FPS() > 0 {
		fps = sps.FPS()
	}
	c.frame = picture.Frame{Format: picture.H264, Width: sps.Width(), Height: sps.Height()}
	c.clock = newClock(fps)
	c.clock.Backlog = codedBacklog
	return checkMode(c.frame.Width, c.frame.Height, fps)
}

func (c *h264File) load(s span) ([]byte, error) {
	if s.offset < c.windowAt || s.offset+int64(s.size) > c.windowAt+int64(len(c.window)) {
		n, err := c.file.ReadAt(c.window[:cap(c.window)], s.offset)
		if c.window, c.windowAt = c.window[:n], s.offset; n < int(s.size) {
			return nil, fmt.Errorf("read %s at %d: %w", c.file.Name(), s.offset, err)
		}
	}
	return c.gate.pass(c.window[s.offset-c.windowAt:][:s.size]), nil
}

func (c *h264File) unit(n int64) span { return c.units[(n+c.ahead)%int64(len(c.units))] }

// keyFrom makes sure that a key unit comes within maxKeyWait of unit n.
func (c *h264File) keyFrom(n int64) {
	var wait int64
	for !c.unit(n + wait).key {
		wait++
	}
	if float64(wait) > maxKeyWait.Seconds()*c.clock.Rate {
		c.ahead += wait
	}
}

func (c *h264File) Info() Info {
	return Info{Name: c.file.Name(), Format: picture.H264, Width: c.frame.Width, Height: c.frame.Height, FPS: c.clock.Rate}
}

func (c *h264File) Read(ctx context.Context) (*picture.Frame, error) {
	for {
		n, err := c.clock.Next(ctx)
		if err != nil {
			return nil, err
		}
		if n != c.last+1 {
			c.gate.open = false
			c.keyFrom(n)
		}
		c.last = n
		unit, err := c.load(c.unit(n))
		if err != nil {
			return nil, err
		}
		if unit != nil {
			c.frame.Planes[0], c.frame.Captured = unit, c.clock.Due(n)
			return &c.frame, nil
		}
	}
}

func (c *h264File) ForceKeyFrame() error {
	if c.last >= 0 { // otherwise the first Read sees to it
		c.keyFrom(c.last + 1)
	}
	return nil
}

func (c *h264File) SetBitRate(int) error {
	return fmt.Errorf("set the bit rate of a file: %w", errors.ErrUnsupported)
}

func (c *h264File) Close() error { return errors.Join(c.clock.Alarm.Close(), c.file.Close()) }
