package amr

/*
#cgo LDFLAGS: -lvo-amrwbenc -lopencore-amrnb
#cgo noescape E_IF_encode
#cgo nocallback E_IF_encode
#cgo noescape Encoder_Interface_Encode
#cgo nocallback Encoder_Interface_Encode
#include <vo-amrwbenc/enc_if.h>
#include <opencore-amrnb/interf_enc.h>
*/
import "C"

import (
	"errors"
	"fmt"
	"unsafe"
)

// An Encoder turns PCM into frames, without discontinuous transmission. It is
// not safe for concurrent use.
type Encoder struct {
	band   Band
	state  unsafe.Pointer
	filter resampler
	out    [1 + maxSpeech]byte // storage format: a header byte, then speech
}

// NewEncoder returns an encoder, which the caller must close.
func NewEncoder(band Band) (*Encoder, error) {
	e := &Encoder{band: band}
	switch band {
	case Wide:
		e.state = C.E_IF_init()
	case Narrow:
		e.state = C.Encoder_Interface_init(0)
	}
	if e.state == nil {
		return nil, fmt.Errorf("amr: cannot create an encoder for band %d", band)
	}
	return e, nil
}

// Encode codes one block. The mode may change at any block. The frame is valid
// until the next call.
func (e *Encoder) Encode(pcm []int16, mode uint8) (Frame, error) {
	switch {
	case e.state == nil:
		return Frame{}, errors.New("amr: encoder is closed")
	case len(pcm) != BlockSamples:
		return Frame{}, fmt.Errorf("amr: block has %d samples, want %d", len(pcm), BlockSamples)
	case mode > e.band.TopMode():
		return Frame{}, fmt.Errorf("amr: %v has no mode %d", e.band, mode)
	}
	// The libraries get arrays of their own: the narrow-band encoder filters its
	// input in place, although it declares it const.
	var out [len(e.out)]byte
	var n C.int
	if e.band == Narrow {
		var in [BlockSamples / 2]int16
		e.filter.down(&in, pcm)
		n = C.Encoder_Interface_Encode(e.state, C.enum_Mode(mode), (*C.short)(&in[0]), (*C.uchar)(&out[0]), 0)
	} else {
		in := [BlockSamples]int16(pcm)
		n = C.E_IF_encode(e.state, C.int(mode), (*C.short)(&in[0]), (*C.uchar)(&out[0]), 0)
	}
	if n < 1 || int(n) > len(out) {
		return Frame{}, fmt.Errorf("amr: %v encoder failed with %d", e.band, n)
	}
	e.out = out
	return Frame{Type: out[0] >> 3 & 0x0f, Good: true, Speech: e.out[1:n]}, nil
}

// Close frees the encoder. It may be called again.
func (e *Encoder) Close() {
	switch {
	case e.state == nil:
	case e.band == Narrow:
		C.Encoder_Interface_exit(e.state)
	default:
		C.E_IF_exit(e.state)
	}
	e.state = nil
}
