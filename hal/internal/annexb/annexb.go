// Package annexb turns what H.264 devices deliver into a stream that a decoder
// can join at any key unit.
package annexb

import "bytes"

// NAL unit types, from ITU-T H.264 table 7-1.
const (
	Slice     = 1
	IDR       = 5
	SEI       = 6
	SPS       = 7
	PPS       = 8
	Delimiter = 9
)

// maxParameterSet bounds an SPS or PPS; real ones take under 200 bytes.
const maxParameterSet = 4096

var startCode = []byte{0, 0, 0, 1}

// Type returns the type of a NAL unit, which must not be empty.
func Type(nal []byte) byte { return nal[0] & 0x1f }

// Mender withholds pictures that depend on a lost one, and puts the parameter
// sets before each IDR, since many devices send them only once. The zero value
// waits for a key unit.
type Mender struct {
	sps, pps, unit []byte
	intact         bool
}

// Break notes that a unit was lost.
func (m *Mender) Break() { m.intact = false }

// SPS returns the latest sequence parameter set, or nil.
func (m *Mender) SPS() []byte { return m.sps }

// Mend returns the access unit to pass on, valid until the next call, or nil.
// It also says whether unit held a picture at all, or only headers.
func (m *Mender) Mend(unit []byte) (out []byte, picture bool) {
	kind, hasSPS, hasPPS := m.scanHeaders(unit)
	switch {
	case kind == 0:
		return nil, false
	case kind == IDR && m.sps != nil && m.pps != nil:
		m.intact = true
		if hasSPS && hasPPS {
			return unit, true
		}
		m.unit = append(append(m.unit[:0], startCode...), m.sps...)
		m.unit = append(append(m.unit, startCode...), m.pps...)
		m.unit = append(m.unit, unit...)
		return m.unit, true
	case m.intact:
		return unit, true
	}
	return nil, true
}

// scanHeaders keeps the parameter sets ahead of the first slice, and returns
// that slice's type, or 0. It does not read the slice data.
func (m *Mender) scanHeaders(unit []byte) (kind byte, hasSPS, hasPPS bool) {
	_, rest, _ := bytes.Cut(unit, startCode[1:])
	for len(rest) > 0 {
		if kind = Type(rest); kind == Slice || kind == IDR {
			return kind, hasSPS, hasPPS
		}
		var nal []byte
		nal, rest, _ = bytes.Cut(rest, startCode[1:])
		nal = bytes.TrimRight(nal, "\x00")
		switch {
		case len(nal) > maxParameterSet:
		case kind == SPS:
			m.sps, hasSPS = append(m.sps[:0], nal...), true
		case kind == PPS:
			m.pps, hasPPS = append(m.pps[:0], nal...), true
		}
	}
	return 0, hasSPS, hasPPS
}
