package h264

// A Normalizer gives access units from any encoder the form that AccessUnit
// promises: every key unit starts with the current SPS and PPS, which many
// encoders send only once. The zero value is ready for use.
type Normalizer struct {
	sps, pps []byte // the latest of each kind, with start codes
	rest     []byte // the other NAL units of the unit in hand
	out      []byte
}

// Normalize returns the access unit in annexB without delimiters and filler. The
// result is valid until the next call. It is nil when there is nothing a decoder
// could use: no slice, an IDR picture without its first macroblock, or one whose
// parameter sets have never been seen.
func (n *Normalizer) Normalize(annexB []byte) (data []byte, key bool) {
	var newSPS, newPPS, picture, whole bool
	n.rest = n.rest[:0]
	for nal, rest := nextNAL(annexB); nal != nil; nal, rest = nextNAL(rest) {
		switch t := nalType(nal); t {
		case nalSPS:
			n.sps, newSPS = appendSet(n.sps, nal, newSPS), true
		case nalPPS:
			n.pps, newPPS = appendSet(n.pps, nal, newPPS), true
		default:
			if t >= nalSlice && t <= nalIDR {
				picture, key = true, key || t == nalIDR
				// first_mb_in_slice is 0 when its Exp-Golomb code starts with 1.
				whole = whole || len(nal) > 1 && nal[1]&0x80 != 0
			}
			n.rest = appendNAL(n.rest, nal)
		}
	}
	if !picture || key && (!whole || len(n.sps) == 0 || len(n.pps) == 0) {
		return nil, false
	}
	if !key && !newSPS && !newPPS {
		return n.rest, false
	}
	n.out = n.out[:0]
	if key || newSPS {
		n.out = append(n.out, n.sps...)
	}
	n.out = append(append(n.out, n.pps...), n.rest...)
	return n.out, key
}

// appendSet adds nal to the sets of the unit in hand, replacing older ones.
func appendSet(sets, nal []byte, sameUnit bool) []byte {
	if !sameUnit {
		sets = sets[:0]
	}
	return appendNAL(sets, nal)
}
