package camera

import "bodycam/codec/h264"

// gate withholds H.264 pictures that depend on a lost one. The zero value waits
// for a key unit.
type gate struct {
	normalizer h264.Normalizer
	open       bool
}

// pass returns the unit to deliver, valid until the next call, or nil.
func (g *gate) pass(annexB []byte) []byte {
	unit, key := g.normalizer.Normalize(annexB)
	if g.open = g.open || key; !g.open {
		return nil
	}
	return unit
}
