package h264

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// minPayload leaves room for the two FU-A header bytes and one of data.
const minPayload = 3

// A Packetizer cuts access units into RTP payloads (RFC 6184). Unlike
// pion/rtp's payloader, it allocates nothing once warm.
type Packetizer struct {
	// MaxPayload is the size of the largest payload, in bytes.
	MaxPayload int
	// SingleNAL selects packetization-mode 0, which can neither aggregate nor
	// fragment. The default is mode 1.
	SingleNAL bool

	buf []byte
}

// Packetize calls emit with each payload of one access unit, in order; last asks
// for the marker bit. A payload is valid until emit returns. On an error nothing
// has been emitted.
func (p *Packetizer) Packetize(annexB []byte, emit func(payload []byte, last bool)) error {
	if err := p.check(annexB); err != nil {
		return err
	}
	nal, rest := nextNAL(annexB)
	if nal == nil {
		return errors.New("h264: access unit holds no NAL unit")
	}
	for nal != nil {
		next, after := nextNAL(rest)
		switch {
		case p.aggregates(nal, next):
			payload := p.aggregate(nal, next)
			next, after = nextNAL(after)
			emit(payload, next == nil)
		case len(nal) <= p.MaxPayload:
			emit(nal, next == nil)
		default:
			p.fragment(nal, next == nil, emit)
		}
		nal, rest = next, after
	}
	return nil
}

func (p *Packetizer) check(annexB []byte) error {
	if p.MaxPayload < minPayload {
		return fmt.Errorf("h264: payload limit of %d bytes is too small", p.MaxPayload)
	}
	if !p.SingleNAL {
		return nil
	}
	for nal, rest := nextNAL(annexB); nal != nil; nal, rest = nextNAL(rest) {
		if len(nal) > p.MaxPayload {
			return fmt.Errorf("h264: NAL unit of %d bytes exceeds the %d that packetization-mode 0 can carry", len(nal), p.MaxPayload)
		}
	}
	return nil
}

// aggregates reports whether a and b are an SPS and a PPS that fit one STAP-A.
func (p *Packetizer) aggregates(a, b []byte) bool {
	return !p.SingleNAL && b != nil && nalType(a) == nalSPS && nalType(b) == nalPPS &&
		1+2+len(a)+2+len(b) <= min(p.MaxPayload, 0xffff)
}

// aggregate builds a STAP-A (RFC 6184 section 5.7.1).
func (p *Packetizer) aggregate(a, b []byte) []byte {
	p.buf = append(p.buf[:0], (a[0]|b[0])&forbiddenBit|max(a[0]&nriMask, b[0]&nriMask)|nalSTAPA)
	p.buf = append(binary.BigEndian.AppendUint16(p.buf, uint16(len(a))), a...)
	p.buf = append(binary.BigEndian.AppendUint16(p.buf, uint16(len(b))), b...)
	return p.buf
}

// fragment emits FU-A packets (RFC 6184 section 5.8).
func (p *Packetizer) fragment(nal []byte, last bool, emit func([]byte, bool)) {
	indicator, header := nal[0]&^typeMask|nalFUA, nalType(nal)|fuStart
	for body := nal[1:]; len(body) > 0; header &^= fuStart {
		n := min(len(body), p.MaxPayload-2)
		if n == len(body) {
			header |= fuEnd
		}
		p.buf = append(append(p.buf[:0], indicator, header), body[:n]...)
		body = body[n:]
		emit(p.buf, last && len(body) == 0)
	}
}
