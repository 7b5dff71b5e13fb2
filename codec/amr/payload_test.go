package amr

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

// bitString turns binary digits into bytes, padding the end with zeros.
func bitString(parts ...string) []byte {
	digits := strings.ReplaceAll(strings.Join(parts, ""), " ", "")
	b := make([]byte, (len(digits)+7)/8)
	for i, digit := range []byte(digits) {
		b[i/8] |= (digit - '0') << (7 - i%8)
	}
	return b
}

// speech is n bits in a pattern that no shift by less than a byte maps to itself.
func speech(n int) string { return strings.Repeat("11010011100", n)[:n] }

func good(frameType uint8, bits int) Frame {
	return Frame{Type: frameType, Good: true, Speech: bitString(speech(bits))}
}

func sameFrames(a, b []Frame) bool {
	return slices.EqualFunc(a, b, func(a, b Frame) bool {
		return a.Type == b.Type && a.Good == b.Good && bytes.Equal(a.Speech, b.Speech)
	})
}

var examples = map[string]struct {
	format  Format
	cmr     uint8
	frames  []Frame
	payload []byte
}{
	"RFC 4867 section 4.3.5.1": {
		Format{Band: Narrow}, 15, []Frame{good(4, 148)},
		bitString("1111", "0 0100 1", speech(148)),
	},
	"RFC 4867 section 4.3.5.2": {
		Format{Band: Wide}, 1, []Frame{good(0, 132), good(9, 40), good(15, 0), good(1, 177)},
		bitString("0001", "1 0000 1", "1 1001 1", "1 1111 1", "0 0001 1", speech(132), speech(40), speech(177)),
	},
	"RFC 4867 section 4.4.5.1": {
		Format{Band: Narrow, OctetAligned: true}, 6, []Frame{good(5, 159), good(5, 159)},
		bitString("0110 0000", "1 0101 1 00", "0 0101 1 00", speech(159), "0", speech(159), "0"),
	},
	"lost frame, then the top mode": {
		Format{Band: Wide}, 15, []Frame{{Type: 14}, good(8, 477)},
		bitString("1111", "1 1110 0", "0 1000 1", speech(477)),
	},
}

func TestPayloadsFollowTheRFC(t *testing.T) {
	for name, c := range examples {
		got, err := c.format.Pack([]byte{0xaa}, c.cmr, c.frames...)
		if err != nil || !bytes.Equal(got, append([]byte{0xaa}, c.payload...)) {
			t.Errorf("%s: packed %x, %v; want aa%x", name, got, err, c.payload)
		}
		u := Unpacker{Format: c.format}
		cmr, frames, err := u.Unpack(c.payload)
		if err != nil || cmr != c.cmr || !sameFrames(frames, c.frames) {
			t.Errorf("%s: unpacked %d, %v, %v", name, cmr, frames, err)
		}
		if _, _, err := u.Unpack(append(slices.Clone(c.payload), 0)); err == nil {
			t.Errorf("%s: accepted with a byte too many", name)
		}
		for n := range c.payload {
			if _, _, err := u.Unpack(c.payload[:n]); err == nil {
				t.Errorf("%s: accepted its first %d bytes", name, n)
			}
		}
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	narrow := Format{Band: Narrow}
	for name, frames := range map[string][]Frame{
		"none": nil, "reserved type": {{Type: 14}}, "wrong size": {good(0, 200)},
		"too many": slices.Repeat([]Frame{{Type: NoData}}, maxFrames+1),
	} {
		if payload, err := narrow.Pack(nil, NoData, frames...); err == nil {
			t.Errorf("%s: packed as %x", name, payload)
		}
	}
	u := Unpacker{Format: narrow}
	for _, payload := range [][]byte{bitString("1111 0 1110 1"), bytes.Repeat([]byte{0xff}, 100)} {
		if _, frames, err := u.Unpack(payload); err == nil {
			t.Errorf("%x unpacked as %v", payload, frames)
		}
	}
	if cmr, _, err := u.Unpack(bitString("1000 0 1111 1")); cmr != NoData || err != nil {
		t.Errorf("a request for a mode that the band lacks gave %d, %v", cmr, err)
	}
}

func FuzzUnpackAndDecode(f *testing.F) {
	for _, c := range examples {
		f.Add(c.payload, c.format.Band == Narrow, c.format.OctetAligned)
	}
	f.Fuzz(func(t *testing.T, payload []byte, narrow, aligned bool) {
		format := Format{OctetAligned: aligned}
		if narrow {
			format.Band = Narrow
		}
		cmr, frames, err := (&Unpacker{Format: format}).Unpack(payload)
		if err != nil {
			return
		}
		packed, err := format.Pack(nil, cmr, frames...)
		if err != nil || len(packed) != len(payload) {
			t.Fatalf("packed again as %x, %v", packed, err)
		}
		if _, again, err := (&Unpacker{Format: format}).Unpack(packed); err != nil || !sameFrames(again, frames) {
			t.Fatalf("unpacked again as %v, %v", again, err)
		}
		decodeAll(t, format.Band, frames)
	})
}
