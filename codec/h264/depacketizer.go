package h264

import (
	"encoding/binary"

	"github.com/pion/rtp"
)

// maxUnit bounds reassembly. A 1080p IDR picture at a high rate takes a tenth of it.
const maxUnit = 4 << 20

// A Depacketizer rebuilds access units from RTP packets in packetization-mode 0
// or 1 (RFC 6184). It passes on only what decodes without error: after a loss it
// waits for the next whole key unit. The zero value is ready for use.
type Depacketizer struct {
	sets      Normalizer
	unit      []byte
	timestamp uint32
	open      bool // packets of unit have come, its end has not
	fragment  bool // an FU-A has started and not ended
	damaged   bool // unit lacks something and will be dropped
	afterGap  bool // the start of unit may have been lost
	decodable bool // nothing was lost since the last key unit
}

// NeedsKey reports whether nothing will be emitted before a key unit arrives. It
// is true at the start and after damage.
func (d *Depacketizer) NeedsKey() bool { return !d.decodable }

// Push takes the next packet in sequence order; gap says that packets were lost
// just before it. It calls emit for each unit completed, with Annex B data that
// is valid until emit returns. A key unit starts with an SPS and a PPS.
func (d *Depacketizer) Push(pkt *rtp.Packet, gap bool, emit func(data []byte, timestamp uint32, key bool)) {
	if gap {
		d.damaged, d.decodable = d.open, false
	}
	// The marker bit is only a hint (RFC 6184 section 5.1).
	if d.open && pkt.Timestamp != d.timestamp {
		d.finish(emit)
	}
	d.afterGap = d.afterGap || gap
	if len(pkt.Payload) > 0 { // else padding only
		d.open, d.timestamp = true, pkt.Timestamp
		if !d.damaged && (len(d.unit)+len(pkt.Payload) > maxUnit || !d.add(pkt.Payload)) {
			d.damaged, d.decodable = true, false
		}
	}
	if d.open && pkt.Marker {
		d.finish(emit)
	}
}

// add appends a payload's NAL units and reports whether it was well formed.
func (d *Depacketizer) add(payload []byte) bool {
	switch t := nalType(payload); {
	case payload[0]&forbiddenBit != 0:
		return false
	case t == nalFUA:
		return d.addFragment(payload)
	case d.fragment:
		return false
	case t == nalSTAPA:
		return d.addAggregate(payload[1:])
	case t == 0 || t >= 30: // reserved; receivers ignore them (section 5.2)
		return true
	case t > nalSTAPA: // the interleaved mode
		return false
	}
	d.unit = appendNAL(d.unit, payload)
	return true
}

func (d *Depacketizer) addAggregate(units []byte) bool {
	for len(units) > 2 {
		size := int(binary.BigEndian.Uint16(units))
		if units = units[2:]; size == 0 || size > len(units) {
			return false
		}
		d.unit, units = appendNAL(d.unit, units[:size]), units[size:]
	}
	return len(units) == 0
}

func (d *Depacketizer) addFragment(payload []byte) bool {
	if len(payload) < 2 {
		return false
	}
	header := payload[1]
	start := header&fuStart != 0
	if start == d.fragment {
		return false
	}
	if start {
		d.unit = append(append(d.unit, startCode...), payload[0]&nriMask|header&typeMask)
	}
	d.unit = append(d.unit, payload[2:]...)
	d.fragment = header&fuEnd == 0
	return true
}

func (d *Depacketizer) finish(emit func([]byte, uint32, bool)) {
	unit, broken, afterGap := d.unit, d.damaged || d.fragment, d.afterGap
	d.unit, d.open, d.fragment, d.damaged, d.afterGap = d.unit[:0], false, false, false, false
	if broken {
		d.decodable = false
		return
	}
	data, key := d.sets.Normalize(unit)
	// The gap may have taken new parameter sets, so remembered ones will not do.
	if key && (!afterGap || hasSPS(unit)) {
		d.decodable = true
	}
	if data != nil && d.decodable {
		emit(data, d.timestamp, key)
	}
}

func hasSPS(unit []byte) bool {
	for nal, rest := nextNAL(unit); nal != nil; nal, rest = nextNAL(rest) {
		if nalType(nal) == nalSPS {
			return true
		}
	}
	return false
}
