package secure

import (
	"sync"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// Overhead is the most that protection adds to a packet: the tag, and an SRTCP
// index or a rollover counter.
const Overhead = 20

// replayWindow spans several seconds of video, so that a retransmission passes.
const replayWindow = 2048

// Context protects, or checks, one direction of one media line; never both. It
// is safe for concurrent use. A nil Context leaves packets in the clear.
//
// Each method writes its result over dst, growing it if need be. dst may be the
// packet itself.
type Context struct {
	key Key

	mu   sync.Mutex
	srtp *srtp.Context
	rtp  rtp.Header
	rtcp rtcp.Header
}

// NewContext returns a context for unicast.
func NewContext(key Key) (*Context, error) { return newContext(key) }

// NewBroadcastContext returns a context whose RTP packets each carry the rollover
// counter (RFC 4771 mode 3), so that MBMS receivers can join in mid-stream.
func NewBroadcastContext(key Key) (*Context, error) {
	return newContext(key, srtp.RolloverCounterCarryingTransform(srtp.RCCMode3, 1))
}

func newContext(key Key, options ...srtp.ContextOption) (*Context, error) {
	options = append(options, srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	c, err := srtp.CreateContext(key[:16], key[16:], srtp.ProtectionProfileAeadAes128Gcm, options...)
	if err != nil {
		return nil, err
	}
	return &Context{key: key, srtp: c}, nil
}

// Uses reports whether the context has this key. A session refresh that repeats
// a key must keep the context, or indices would start again.
func (c *Context) Uses(key Key) bool { return c != nil && c.key == key }

// SealRTP protects an RTP packet. An SSRC and index must never be sealed with
// two different contents.
func (c *Context) SealRTP(dst, packet []byte) ([]byte, error) {
	return c.apply(dst, packet, func() ([]byte, error) { return c.srtp.EncryptRTP(dst, packet, &c.rtp) })
}

// OpenRTP checks and decrypts an SRTP packet, refusing a replay.
func (c *Context) OpenRTP(dst, packet []byte) ([]byte, error) {
	return c.apply(dst, packet, func() ([]byte, error) { return c.srtp.DecryptRTP(dst, packet, &c.rtp) })
}

// SealRTCP protects an RTCP datagram, such as a transmission control message.
func (c *Context) SealRTCP(dst, packet []byte) ([]byte, error) {
	return c.apply(dst, packet, func() ([]byte, error) { return c.srtp.EncryptRTCP(dst, packet, &c.rtcp) })
}

// OpenRTCP checks and decrypts an SRTCP datagram, refusing a replay.
func (c *Context) OpenRTCP(dst, packet []byte) ([]byte, error) {
	return c.apply(dst, packet, func() ([]byte, error) { return c.srtp.DecryptRTCP(dst, packet, &c.rtcp) })
}

func (c *Context) apply(dst, packet []byte, transform func() ([]byte, error)) ([]byte, error) {
	if c == nil {
		return append(dst[:0], packet...), nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return transform()
}

// IsRTCP tells RTCP from RTP on a shared port, protected or not (RFC 5761 section 4).
func IsRTCP(packet []byte) bool { return len(packet) >= 2 && packet[1] >= 192 && packet[1] <= 223 }

// Open checks and decrypts a packet of either sort in place.
func (c *Context) Open(packet []byte) ([]byte, error) {
	if IsRTCP(packet) {
		return c.OpenRTCP(packet, packet)
	}
	return c.OpenRTP(packet, packet)
}

// TagSize is what SealRTP adds to a unicast packet.
func (c *Context) TagSize() int {
	if c == nil {
		return 0
	}
	return 16
}
