package capture

import (
	"errors"
	"fmt"
	"time"

	"github.com/pion/mediadevices/pkg/codec"

	"bodycam/codec/openh264"
	"bodycam/codec/picture"
	"bodycam/hal/m2m"
)

// A backend is a kind of encoder.
type backend struct {
	name    string
	builder func(quality) codec.VideoEncoderBuilder
	// takes, if not nil, reports whether the encoder takes a format as it is.
	takes func(picture.Format) bool
}

func softwareBackend() *backend {
	return &backend{name: "OpenH264 (software)", builder: func(q quality) codec.VideoEncoderBuilder {
		return &openh264.Params{BaseParams: codec.BaseParams{BitRate: q.bitRate}, MaxNALSize: q.maxNAL}
	}}
}

// findAccelerator returns the hardware encoder that a setting names, or nil if
// none is wanted, or none is found and none was named.
func findAccelerator(setting string) (*backend, error) {
	var device *m2m.Params
	var err error
	switch setting {
	case encoderSoftware:
	case "", encoderAuto:
		if device, err = m2m.Find(); errors.Is(err, m2m.ErrNotFound) {
			err = nil
		}
	default:
		device, err = m2m.Probe(setting)
	}
	if device == nil {
		return nil, err
	}
	return &backend{name: device.String(), takes: device.Accepts, builder: func(q quality) codec.VideoEncoderBuilder {
		params := *device
		params.BitRate, params.MaxNALSize = q.bitRate, q.maxNAL
		return &params
	}}, nil
}

// hardwareRest is how long a hardware encoder is left alone after it has failed.
const hardwareRest = time.Minute

// A pool opens encoders for one camera, in hardware if it can. It keeps one in
// reserve, so that a transmission does not wait for an encoder to start.
type pool struct {
	hub      *Hub
	camera   Picture
	hardware *backend  // nil if there is none, or it is resting
	retry    time.Time // when to look for hardware again, or zero
	spare    *encoder
}

func newPool(h *Hub, camera Picture) *pool {
	return &pool{hub: h, camera: camera, retry: time.Now()}
}

// get returns an encoder, which goes back with put or discard.
func (p *pool) get(q quality) (*encoder, error) {
	e, err := p.choose(q)
	if err == nil {
		p.hub.update(func(s *Health) { s.Encoder = e.backend.name })
	}
	return e, err
}

func (p *pool) choose(q quality) (*encoder, error) {
	if !p.retry.IsZero() && !time.Now().Before(p.retry) {
		p.findHardware()
	}
	if e := p.spare; e != nil && e.shape == q.shape && (p.hardware == nil || e.backend == p.hardware) {
		p.spare, e.bitRate = nil, q.bitRate
		return e, nil
	}
	p.close() // a device may allow only so many sessions
	if p.hardware != nil {
		e, err := openEncoder(p.hardware, q, p.camera)
		if err == nil {
			p.hub.update(func(s *Health) { s.EncoderProblem = "" })
			return e, nil
		}
		p.fallBack(err)
	}
	return openEncoder(p.hub.devices.software, q, p.camera)
}

func (p *pool) findHardware() {
	var err error
	p.retry = time.Time{}
	if p.hardware, err = p.hub.devices.accelerator(p.hub.config.Camera.Encoder); err != nil {
		p.fallBack(err)
	}
}

func (p *pool) fallBack(cause error) {
	p.hardware, p.retry = nil, time.Now().Add(hardwareRest)
	if p.hub.Health().EncoderProblem != cause.Error() {
		p.hub.log.Warn("hardware encoder failed; encoding in software", "cause", cause)
		p.hub.update(func(s *Health) { s.EncoderProblem = cause.Error() })
	}
}

// put takes back an encoder that works.
func (p *pool) put(e *encoder) {
	if p.spare == nil && e.shape == (shape{}) {
		p.spare = e
	} else {
		e.close()
	}
}

// discard takes back an encoder that has failed. It returns an error if there is
// nothing to fall back to.
func (p *pool) discard(e *encoder, cause error) error {
	e.close()
	if e.backend == p.hub.devices.software {
		return fmt.Errorf("encode: %w", cause)
	}
	p.close()
	p.fallBack(cause)
	return nil
}

// warm makes sure of a spare, in hardware again if that has recovered.
func (p *pool) warm() error {
	e, err := p.get(quality{bitRate: defaultBitRate})
	if err == nil {
		p.put(e)
	}
	return err
}

func (p *pool) close() {
	if p.spare != nil {
		p.spare.close()
		p.spare = nil
	}
}
