package amr

import (
	"errors"
	"fmt"
)

// maxFrames bounds one payload at a second of speech. TS 26.114 allows 12 frames.
const maxFrames = 50

var errTruncated = errors.New("amr: payload ends inside its table of contents")

// Format is a negotiated payload format: one channel, without CRCs, robust
// sorting or interleaving.
type Format struct {
	Band Band
	// OctetAligned selects RFC 4867 section 4.4. The default is the
	// bandwidth-efficient packing of section 4.3.
	OctetAligned bool
}

// Pack appends one RTP payload to dst. The codec mode request cmr is the highest
// mode that the sender wants to receive, or NoData.
//
//	| CMR:4 | F:1 FT:4 Q:1 | ... | speech | ... |
//
// The octet-aligned packing pads each of these parts to whole bytes.
func (f Format) Pack(dst []byte, cmr uint8, frames ...Frame) ([]byte, error) {
	if len(frames) == 0 || len(frames) > maxFrames {
		return dst, fmt.Errorf("amr: a payload holds 1 to %d frames, not %d", maxFrames, len(frames))
	}
	if cmr > f.Band.TopMode() && cmr != NoData {
		return dst, fmt.Errorf("amr: %v has no mode %d to request", f.Band, cmr)
	}
	w := bitWriter{buf: dst, aligned: f.OctetAligned}
	w.part([]byte{cmr << 4}, 4)
	for i, frame := range frames {
		entry := frame.Type << 3
		if i < len(frames)-1 {
			entry |= followBit
		}
		if frame.Good {
			entry |= goodBit
		}
		w.part([]byte{entry}, 6)
	}
	for _, frame := range frames {
		bits, err := f.Band.check(frame)
		if err != nil {
			return dst, err
		}
		w.part(frame.Speech, bits)
	}
	return w.buf, nil
}

// Bits of a table of contents entry, or of a storage format header, in a byte.
const (
	followBit = 0x80
	goodBit   = 0x04
)

// An Unpacker reads RTP payloads, reusing its memory.
type Unpacker struct {
	Format Format

	frames []Frame
	speech []byte
}

// Unpack returns the codec mode request and the frames of one payload, which are
// valid until the next call. A request for an unknown mode is returned as NoData.
// A payload with a reserved frame type or the wrong length is refused whole
// (RFC 4867 sections 4.3.2 and 4.5.1).
func (u *Unpacker) Unpack(payload []byte) (cmr uint8, frames []Frame, err error) {
	r := bitReader{buf: payload, aligned: u.Format.OctetAligned}
	if len(payload) == 0 {
		return NoData, nil, errTruncated
	}
	var one [1]byte
	if cmr = r.part(one[:0], 4)[0] >> 4; cmr > u.Format.Band.TopMode() {
		cmr = NoData
	}
	if err := u.readContents(&r); err != nil {
		return NoData, nil, err
	}
	if need := len(u.frames) * maxSpeech; cap(u.speech) < need {
		u.speech = make([]byte, need)
	}
	for i := range u.frames {
		bits, err := u.Format.Band.bits(u.frames[i].Type)
		if err != nil {
			return NoData, nil, err
		}
		if bits > r.left() {
			return NoData, nil, fmt.Errorf("amr: payload of %d bytes is shorter than its table of contents says", len(payload))
		}
		u.frames[i].Speech = r.part(u.speech[i*maxSpeech:][:0:maxSpeech], bits)
	}
	if r.left() >= 8 {
		return NoData, nil, fmt.Errorf("amr: payload of %d bytes is longer than its table of contents says", len(payload))
	}
	return cmr, u.frames, nil
}

func (u *Unpacker) readContents(r *bitReader) error {
	u.frames = u.frames[:0]
	for len(u.frames) < maxFrames {
		if r.left() < 6 {
			return errTruncated
		}
		var one [1]byte
		entry := r.part(one[:0], 6)[0]
		u.frames = append(u.frames, Frame{Type: entry >> 3 & 0x0f, Good: entry&goodBit != 0})
		if entry&followBit == 0 {
			return nil
		}
	}
	return fmt.Errorf("amr: payload holds more than %d frames", maxFrames)
}
