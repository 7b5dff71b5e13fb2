package openh264

/*
#include <stdlib.h>
#include "bridge.h"
#cgo noescape bridge_encode
#cgo nocallback bridge_encode
*/
import "C"

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"unsafe"

	// Links OpenH264: mediadevices' own build, or the system's with its tag "dynamic".
	_ "github.com/pion/mediadevices/pkg/codec/openh264"
)

// errOverflow means that a frame came out larger than the raw picture, or with a slice over
// its limit, as noise does when finely quantized. The engine can go on with a key frame.
var errOverflow = errors.New("openh264: the frame overflows the encoder's buffer, or a slice its limit")

// engine is OpenH264 without its rate control: a picture and a quantizer in, an
// access unit out.
type engine struct {
	bridge *C.bridge
	maxNAL int
	unit   []byte
}

func newEngine(width, height int, fps float64, level uint8, maxNAL int) (*engine, error) {
	var version C.oh_version
	C.WelsGetCodecVersionEx(&version)
	if version.major != 2 || version.minor < 1 || version.minor > 5 {
		return nil, fmt.Errorf("openh264: release %d.%d is linked, but only 2.1 to 2.5 are supported", version.major, version.minor)
	}
	e := &engine{bridge: (*C.bridge)(C.calloc(1, C.sizeof_bridge)), maxNAL: maxNAL}
	if e.bridge == nil {
		return nil, errors.New("openh264: out of memory")
	}
	if code := C.bridge_open(e.bridge, C.int(width), C.int(height), C.float(fps), C.int(level), C.uint(maxNAL)); code != 0 {
		e.close()
		return nil, fmt.Errorf("openh264: cannot encode %dx%d at %g frames/s (error %d)", width, height, fps, code)
	}
	return e, nil
}

// encode returns an access unit that is valid until the next call. The caller
// has checked that the planes are as large as the encoder's picture.
func (e *engine) encode(img *image.YCbCr, qp int, key bool) ([]byte, error) {
	code := C.bridge_encode(e.bridge, (*C.uint8_t)(&img.Y[0]), (*C.uint8_t)(&img.Cb[0]), (*C.uint8_t)(&img.Cr[0]),
		C.int(img.YStride), C.int(img.CStride), C.int(qp), C.bool(key))
	if code == C.OH_OUT_OF_MEMORY && C.bridge_restart(e.bridge) == 0 {
		return nil, errOverflow
	}
	if code != 0 {
		return nil, fmt.Errorf("openh264: encoding failed (error %d)", code)
	}
	e.unit = append(e.unit[:0], unsafe.Slice((*byte)(e.bridge.unit), e.bridge.size)...)
	if fromLibrary := key || !bool(e.bridge.uses_inter); fromLibrary && e.oversized() {
		return nil, errOverflow
	}
	return e.unit, nil
}

// oversized reports whether OpenH264 has overshot the limit on slices, as it seldom does.
func (e *engine) oversized() bool {
	if e.maxNAL == 0 {
		return false
	}
	for nal := range bytes.SplitSeq(e.unit, []byte{0, 0, 0, 1}) {
		if len(nal) > e.maxNAL {
			return true
		}
	}
	return false
}

// still reports whether nine tenths of the last predicted frame stood still. The
// library's own frames never count as still.
func (e *engine) still() bool {
	inter := &e.bridge.inter
	return 10*inter.still > 9*inter.columns*inter.rows
}

func (e *engine) close() {
	C.bridge_close(e.bridge)
	C.free(unsafe.Pointer(e.bridge))
}
