package m2m

import (
	"errors"
	"fmt"
	"image"
	"io"

	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"

	"bodycam/codec/picture"
	"bodycam/hal/internal/v4l2"
)

// encoder keeps a session that suits the frames arriving: a change of format,
// or between shared and copied frames, starts a new one, and so a key unit.
type encoder struct {
	params  Params
	video   prop.Video
	source  video.Reader
	session *session // nil once closed
	// copyOnly is set when sharing has failed, and is not tried again.
	copyOnly bool
	frame    picture.Frame
}

func (e *encoder) Read() ([]byte, func(), error) {
	if e.session == nil {
		return nil, nil, io.EOF
	}
	img, release, err := e.source.Read()
	if err != nil {
		return nil, nil, err
	}
	if release != nil {
		defer release()
	}
	unit, err := e.encode(img)
	if err != nil {
		return nil, nil, fmt.Errorf("encode on %v: %w", &e.params, err)
	}
	return unit, func() {}, nil
}

func (e *encoder) encode(img image.Image) ([]byte, error) {
	f, err := e.frameOf(img)
	if err != nil {
		return nil, err
	}
	if shared := v4l2.Find(f.Planes[0]); shared != nil && !e.copyOnly {
		if unit, err := e.encodeAs(f, shared); err == nil {
			return unit, nil
		}
		e.copyOnly = true
	}
	return e.encodeAs(f, nil)
}

func (e *encoder) encodeAs(f *picture.Frame, shared *v4l2.Shared) ([]byte, error) {
	if e.session == nil || !e.session.suits(f.Format, shared) {
		if err := e.restart(f.Format, shared); err != nil {
			return nil, err
		}
	}
	return e.session.encode(f, shared)
}

func (e *encoder) frameOf(img image.Image) (*picture.Frame, error) {
	if size := img.Bounds().Size(); size != image.Pt(e.video.Width, e.video.Height) {
		return nil, fmt.Errorf("got an image of %v for an encoder of %dx%d", size, e.video.Width, e.video.Height)
	}
	switch img := img.(type) {
	case *Image:
		return img.Frame, nil
	case *image.YCbCr:
		if img.SubsampleRatio == image.YCbCrSubsampleRatio420 {
			e.frame = picture.Frame{
				Format: picture.I420, Width: e.video.Width, Height: e.video.Height,
				Planes: [3][]byte{img.Y, img.Cb, img.Cr}, Strides: [3]int{img.YStride, img.CStride, img.CStride},
			}
			return &e.frame, nil
		}
	}
	return nil, fmt.Errorf("got a %T that is not 4:2:0", img)
}

func (e *encoder) restart(format picture.Format, shared *v4l2.Shared) (err error) {
	e.Close()
	e.session, err = newSession(&e.params, e.video, format, shared)
	return err
}

func (e *encoder) Controller() codec.EncoderController { return e }

func (e *encoder) SetBitRate(bps int) error {
	if e.session == nil {
		return io.ErrClosedPipe
	}
	if err := e.session.device.Set(v4l2.BitRate, bps); err != nil {
		return fmt.Errorf("set the bit rate of %v: %w", &e.params, err)
	}
	e.params.BitRate = bps
	return nil
}

// ForceKeyFrame starts a new session on a device that lacks the control.
func (e *encoder) ForceKeyFrame() error {
	if e.session == nil {
		return io.ErrClosedPipe
	}
	if e.session.frames == 0 {
		return nil
	}
	err := e.session.device.Set(v4l2.ForceKeyFrame, 1)
	if errors.Is(err, errors.ErrUnsupported) {
		e.session.spent = true
	} else if err != nil {
		return fmt.Errorf("ask %v for a key frame: %w", &e.params, err)
	}
	return nil
}

func (e *encoder) Close() error {
	if e.session == nil {
		return nil
	}
	s := e.session
	e.session = nil
	return s.device.Close()
}
