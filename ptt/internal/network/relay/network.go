// Package relay is the server's media plane: the sockets, keys and formats of
// each session, the distributor that forwards granted streams, RTCP, and MBMS
// bearers. It decides nothing: routes come from the control machines.
//
// Each socket has one reading goroutine, which forwards under its Hub's lock.
// Handlers are called without that lock, so they may call back in.
package relay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"bodycam/ptt/internal/proto/mikey"
	rtpx "bodycam/ptt/internal/rtp"
)

const (
	// maxPacket is above any packet that crosses Ethernet whole.
	maxPacket = 2048
	// socketBuffer holds a key frame's burst; the kernel may grant less.
	socketBuffer = 2 << 20
)

// Options says where media sockets go.
type Options struct {
	Address netip.Addr
	// FirstPort and LastPort bound the ports; if zero the system chooses.
	FirstPort, LastPort uint16
	// Multiplex puts every control channel on ControlPort (TS 24.581 clause 4.3.3.1).
	Multiplex   bool
	ControlPort uint16
}

// Counters are totals since the start.
type Counters struct {
	Forwarded uint64 `json:"forwarded"` // RTP packets sent on
	Ungranted uint64 `json:"ungranted"` // RTP packets under no grant
	Refused   uint64 `json:"refused"`   // datagrams from a stranger, forged, replayed or malformed
	Unsent    uint64 `json:"unsent"`    // datagrams that could not be sent
}

// Network owns the sockets of all calls.
type Network struct {
	options Options
	shared  *net.UDPConn
	readers sync.WaitGroup

	forwarded, ungranted, refused, unsent atomic.Uint64

	revoked atomic.Pointer[[]mikey.KeyID] // oldest first; replaced under mu

	mu     sync.Mutex
	next   int             // offset of the next port to try
	bySSRC map[uint32]*Leg // on the shared port, by the SSRC that we advertised
}

// Listen checks the address, and opens the shared control port if there is one.
func Listen(o Options) (*Network, error) {
	n := &Network{options: o, bySSRC: map[uint32]*Leg{}}
	n.revoked.Store(new([]mikey.KeyID))
	conn, err := n.bind(o.ControlPort)
	if err != nil {
		return nil, fmt.Errorf("open a media port: %w", err)
	}
	if !o.Multiplex {
		return n, conn.Close()
	}
	n.shared = conn
	n.read(conn, n.demultiplex)
	return n, nil
}

// ControlAddr is the shared control port, or "".
func (n *Network) ControlAddr() string {
	if n.shared == nil {
		return ""
	}
	return n.shared.LocalAddr().String()
}

// Counters returns the totals.
func (n *Network) Counters() Counters {
	return Counters{n.forwarded.Load(), n.ungranted.Load(), n.refused.Load(), n.unsent.Load()}
}

// Close waits for the readers, and so must follow the Close of every Leg.
func (n *Network) Close() {
	if n.shared != nil {
		n.shared.Close()
	}
	n.readers.Wait()
}

func (n *Network) bind(port uint16) (*net.UDPConn, error) {
	network := "udp"
	if n.options.Address.Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(n.options.Address, port)))
	if err == nil {
		_ = conn.SetReadBuffer(socketBuffer) // Best effort.
		_ = conn.SetWriteBuffer(socketBuffer)
	}
	return conn, err
}

// bindPair opens the ports for RTP and RTCP, taking those of a range in turn.
func (n *Network) bindPair() (rtp, rtcp *net.UDPConn, err error) {
	listen := func(port uint16) (*net.UDPConn, uint16, error) {
		conn, err := n.bind(port)
		if err != nil {
			return nil, 0, err
		}
		return conn, portOf(conn), nil
	}
	first := int(n.options.FirstPort) + int(n.options.FirstPort%2)
	if first == 0 {
		return rtpx.ListenPair(rtpx.AnyPortTries, func() uint16 { return 0 }, listen)
	}
	pairs := (int(n.options.LastPort) - first + 1) / 2
	next := func() uint16 {
		n.mu.Lock()
		defer n.mu.Unlock()
		port := first + 2*n.next
		n.next = (n.next + 1) % pairs
		return uint16(port)
	}
	return rtpx.ListenPair(pairs, next, listen)
}

func portOf(conn *net.UDPConn) uint16 { return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// read passes each datagram to handle until the socket is closed.
func (n *Network) read(conn *net.UDPConn, handle func(datagram []byte, from netip.AddrPort)) {
	n.readers.Go(func() {
		buffer := make([]byte, maxPacket+1)
		for {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil || size < 8 || size > maxPacket:
				n.refused.Add(1)
			default:
				handle(buffer[:size], netip.AddrPortFrom(from.Addr().Unmap(), from.Port()))
			}
		}
	})
}

// demultiplex finds a datagram's session by the header SSRC, which SRTCP leaves
// readable: ours as published, the peer's own as drafted, or else by its source.
func (n *Network) demultiplex(datagram []byte, from netip.AddrPort) {
	ssrc := binary.BigEndian.Uint32(datagram[4:])
	n.mu.Lock()
	leg := n.bySSRC[ssrc]
	if leg == nil {
		leg = n.search(ssrc, from)
	}
	n.mu.Unlock()
	if leg == nil {
		n.refused.Add(1)
		return
	}
	leg.receiveControl(datagram, from)
}

func (n *Network) search(ssrc uint32, from netip.AddrPort) (found *Leg) {
	for _, l := range n.bySSRC {
		switch key := l.sharedKey.Load(); {
		case key == nil:
		case key.ssrc == ssrc && ((ssrc != 0 && found == nil) || key.from == from):
			found = l
		case key.from == from && (found == nil || found.sharedKey.Load().ssrc != ssrc):
			found = l
		}
	}
	return found
}

// sharedKey is what else identifies a session on the shared port.
type sharedKey struct {
	ssrc uint32
	from netip.AddrPort
}
