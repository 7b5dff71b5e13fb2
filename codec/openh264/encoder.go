package openh264

import (
	"cmp"
	"errors"
	"fmt"
	"image"
	"io"

	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"

	"bodycam/codec/h264"
)

// minNAL holds the largest macroblock and the margin that OpenH264 keeps.
const minNAL = 500

// Params configures an encoder. It is a [codec.VideoEncoderBuilder].
type Params struct {
	// BaseParams gives the bit rate, which is required, and the frames from one
	// key frame to the next; with 0 there, key frames come only on demand.
	codec.BaseParams
	// MaxNALSize, unless 0, bounds each NAL unit, for packetization-mode 0.
	MaxNALSize int
	// Level, unless 0, is the level_idc to declare. The default covers the size, the
	// frame rate and the first bit rate, and is at least 31.
	Level uint8
}

// RTPCodec describes H.264 to mediadevices.
func (p *Params) RTPCodec() *codec.RTPCodec { return codec.NewRTPH264Codec(90000) }

// BuildVideoEncoder returns an encoder for the 4:2:0 [image.YCbCr] pictures that
// r delivers, at the even size and the frame rate in media.
//
// Each Read takes one picture and returns its access unit in Annex B form, valid
// until the next Read. The unit is empty if the picture was left out, which
// happens only when the coarsest quantizer cannot hold the bit rate. The
// controller is a [codec.KeyFrameController] and a [codec.BitRateController].
// Nothing here is safe for concurrent use.
func (p *Params) BuildVideoEncoder(r video.Reader, media prop.Media) (codec.ReadCloser, error) {
	size, fps := image.Pt(media.Width, media.Height), float64(media.FrameRate)
	switch {
	case size.X < 16 || size.Y < 16 || size.X%2 != 0 || size.Y%2 != 0:
		return nil, fmt.Errorf("openh264: width and height must be even and at least 16, not %dx%d", size.X, size.Y)
	case !(fps > 0):
		return nil, errors.New("openh264: the frame rate is missing")
	case p.BitRate <= 0:
		return nil, errors.New("openh264: the bit rate is missing")
	case p.MaxNALSize != 0 && p.MaxNALSize < minNAL:
		return nil, fmt.Errorf("openh264: NAL units cannot be limited to %d bytes; %d is the least", p.MaxNALSize, minNAL)
	}
	level := cmp.Or(p.Level, h264.LevelAt(size.X, size.Y, int(fps+0.5), p.BitRate))
	engine, err := newEngine(size.X, size.Y, fps, level, p.MaxNALSize)
	if err != nil {
		return nil, err
	}
	return &encoder{
		source: r, engine: engine, size: size, keyInterval: p.KeyFrameInterval, keyWanted: true,
		rate: newRateControl(p.BitRate, fps, size.X*size.Y),
	}, nil
}

type encoder struct {
	source      video.Reader
	engine      *engine // nil once closed
	rate        rateControl
	noise       noiseMeter
	size        image.Point
	keyInterval int
	sinceKey    int
	keyWanted   bool
}

func (e *encoder) Read() (unit []byte, release func(), err error) {
	if e.engine == nil {
		return nil, nil, io.EOF
	}
	img, done, err := e.source.Read()
	if err != nil {
		return nil, nil, err
	}
	if done != nil {
		defer done()
	}
	planes, ok := img.(*image.YCbCr)
	if !ok || !e.fits(planes) {
		return nil, nil, fmt.Errorf("openh264: the picture is not %dx%d in planar 4:2:0", e.size.X, e.size.Y)
	}
	unit, err = e.encode(planes)
	if err != nil {
		e.keyWanted = true // The engine has no picture left to predict from.
	}
	return unit, func() {}, err
}

// fits keeps the library from reading outside the planes.
func (e *encoder) fits(img *image.YCbCr) bool {
	w, h := e.size.X, e.size.Y
	return img.SubsampleRatio == image.YCbCrSubsampleRatio420 && img.Rect.Size() == e.size &&
		img.YStride >= w && len(img.Y) >= (h-1)*img.YStride+w &&
		img.CStride >= w/2 && min(len(img.Cb), len(img.Cr)) >= (h/2-1)*img.CStride+w/2
}

func (e *encoder) encode(img *image.YCbCr) ([]byte, error) {
	e.sinceKey++
	e.rate.finestQP = minQP
	if e.engine.still() {
		e.rate.finestQP = e.noise.finestQP(img)
	} else {
		e.noise.forget()
	}
	switch {
	case e.rate.overrun():
		e.rate.spend(0)
		return nil, nil
	case e.keyWanted || e.keyInterval > 0 && e.sinceKey >= e.keyInterval:
		return e.encodeKey(img)
	}
	qp := e.rate.interQP()
	unit, err := e.engine.encode(img, qp, false)
	if !errors.Is(err, errOverflow) && (err != nil || e.rate.interCoded(qp, len(unit))) {
		return unit, err
	}
	// A still scene, coded finely, has burst into motion, and this frame would clog
	// the link. Only a key frame can take its place.
	return e.encodeKey(img)
}

// encodeKey codes the picture again when a scene unlike the last has made its
// key frame so large that it would clog the link.
func (e *encoder) encodeKey(img *image.YCbCr) ([]byte, error) {
	e.keyWanted, e.sinceKey = false, 0
	for qp := e.rate.keyQP(); ; qp = min(maxQP, max(e.rate.keyQP(), qp+retryStep)) {
		unit, err := e.engine.encode(img, qp, true)
		if errors.Is(err, errOverflow) && qp < maxQP {
			continue
		}
		if err != nil || e.rate.keyCoded(qp, len(unit)) {
			return unit, err
		}
	}
}

func (e *encoder) Controller() codec.EncoderController { return e }

func (e *encoder) ForceKeyFrame() error {
	e.keyWanted = true
	return nil
}

func (e *encoder) SetBitRate(bps int) error {
	if bps <= 0 {
		return fmt.Errorf("openh264: cannot encode at %d bit/s", bps)
	}
	e.rate.setBitRate(bps)
	return nil
}

func (e *encoder) Close() error {
	if e.engine != nil {
		e.engine.close()
		e.engine = nil
	}
	return nil
}
