package amr

/*
#cgo LDFLAGS: -lopencore-amrwb -lopencore-amrnb
#cgo noescape D_IF_decode
#cgo nocallback D_IF_decode
#cgo noescape Decoder_Interface_Decode
#cgo nocallback Decoder_Interface_Decode
#include <opencore-amrwb/dec_if.h>
#include <opencore-amrnb/interf_dec.h>
*/
import "C"

import (
	"fmt"
	"unsafe"
)

// A Decoder turns frames into PCM. It is not safe for concurrent use.
type Decoder struct {
	band   Band
	state  unsafe.Pointer
	filter resampler
	pcm    [BlockSamples]int16
}

// NewDecoder returns a decoder, which the caller must close.
func NewDecoder(band Band) (*Decoder, error) {
	d := &Decoder{band: band}
	switch band {
	case Wide:
		d.state = C.D_IF_init()
	case Narrow:
		d.state = C.Decoder_Interface_init()
	}
	if d.state == nil {
		return nil, fmt.Errorf("amr: cannot create a decoder for band %d", band)
	}
	return d, nil
}

// Decode returns one block, valid until the next call. A frame that is not Good,
// or contradicts its type, is concealed from the speech before it. A closed
// decoder returns silence.
func (d *Decoder) Decode(f Frame) []int16 {
	if _, err := d.band.check(f); err != nil || !f.Good {
		f = Frame{Type: NoData}
	}
	in := [1 + maxSpeech]byte{f.Type<<3 | goodBit}
	copy(in[1:], f.Speech)
	var pcm [BlockSamples]int16
	switch {
	case d.state == nil:
	case d.band == Narrow:
		var narrow [BlockSamples / 2]int16
		C.Decoder_Interface_Decode(d.state, (*C.uchar)(&in[0]), (*C.short)(&narrow[0]), 0)
		d.filter.up(&pcm, &narrow)
	default:
		C.D_IF_decode(d.state, (*C.uchar)(&in[0]), (*C.short)(&pcm[0]), 0)
	}
	d.pcm = pcm
	return d.pcm[:]
}

// Close frees the decoder. It may be called again.
func (d *Decoder) Close() {
	switch {
	case d.state == nil:
	case d.band == Narrow:
		C.Decoder_Interface_exit(d.state)
	default:
		C.D_IF_exit(d.state)
	}
	d.state = nil
}
