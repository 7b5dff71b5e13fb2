package keyed

import "bodycam/ptt/internal/proto/mikey"

// GroupKeyID returns the GMK that a group's SRTP packet names in the clear, or 0 if the
// packet is too short to name one.
func GroupKeyID(packet []byte) mikey.KeyID {
	if len(packet) < rtpHeader+tagSize+2*idSize+counterSize {
		return 0
	}
	return idAt(packet, counterSize+idSize)
}
