package netif

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Traffic is what Check saw.
type Traffic struct {
	Sent     bool // something left, so an answer could be expected
	Received bool // a packet came from beyond the modem
}

// Check watches the interface until a packet arrives from beyond the modem, or
// the window ends; the first packet to leave starts the window again. It sends
// nothing, except to the Probe address if one is set.
//
// The interface's counters would not do: a module that emulates Ethernet answers
// ARP, DHCP and DNS itself, with or without a network behind it.
func (c Interface) Check(ctx context.Context, name string, window time.Duration) (Traffic, error) {
	return c.check(ctx, name, window, window)
}

// check waits so long for a packet to leave, and then so long for an answer.
func (c Interface) check(ctx context.Context, name string, toLeave, toAnswer time.Duration) (Traffic, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Traffic{}, fmt.Errorf("watch %s for traffic: %w", name, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, err := openSocket(ctx, unix.AF_PACKET, unix.SOCK_DGRAM, 0,
		&unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Protocol: networkOrder(unix.ETH_P_ALL)})
	if err != nil {
		return Traffic{}, fmt.Errorf("watch %s for traffic: %w", name, err)
	}
	defer s.close()
	if c.Probe.IsValid() {
		probed := make(chan struct{})
		go func() { defer close(probed); probe(ctx, name, c.Probe) }()
		defer func() { cancel(); <-probed }()
	}
	routes, _ := defaultRoutes(link)
	return listen(s, toLeave, toAnswer, func(source netip.Addr) bool {
		return !slices.ContainsFunc(routes, func(r netlink.Route) bool { return toAddr(r.Gw) == source })
	})
}

func listen(s socket, toLeave, toAnswer time.Duration, beyondModem func(netip.Addr) bool) (seen Traffic, err error) {
	raw, err := s.SyscallConn()
	if err != nil {
		return seen, err
	}
	if err := s.SetReadDeadline(time.Now().Add(toLeave)); err != nil {
		return seen, err
	}
	var header [40]byte
	for !seen.Received {
		var n int
		var from unix.Sockaddr
		var failure error
		err := raw.Read(func(fd uintptr) bool {
			n, from, failure = unix.Recvfrom(int(fd), header[:], 0)
			return !errors.Is(failure, unix.EAGAIN)
		})
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		packet, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || failure != nil || !ok {
			return seen, errors.Join(err, failure)
		}
		source, destination := endpoints(packet.Protocol, header[:n])
		if packet.Pkttype == unix.PACKET_OUTGOING {
			// Packets for a modem that ignores ARP never get further than the request.
			arpRequest := packet.Protocol == networkOrder(unix.ETH_P_ARP) && n >= 8 && header[7] == 1
			if !seen.Sent && (destination.IsGlobalUnicast() || arpRequest) {
				seen.Sent = true
				_ = s.SetReadDeadline(time.Now().Add(toAnswer)) // It fails only once the socket is closed.
			}
		} else {
			seen.Received = source.IsGlobalUnicast() && destination.IsGlobalUnicast() && beyondModem(source)
		}
	}
	return seen, nil
}

// endpoints reads the addresses of an IP header; they are not valid otherwise.
func endpoints(protocol uint16, header []byte) (source, destination netip.Addr) {
	switch {
	case protocol == networkOrder(unix.ETH_P_IP) && len(header) >= 20:
		return toAddr(header[12:16]), toAddr(header[16:20])
	case protocol == networkOrder(unix.ETH_P_IPV6) && len(header) >= 40:
		return toAddr(header[8:24]), toAddr(header[24:40])
	}
	return source, destination
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}

// probe opens a TCP connection through the interface. Only the packets matter: a
// refusal proves the path as well as an acceptance does.
func probe(ctx context.Context, iface string, target netip.AddrPort) {
	dialer := net.Dialer{Control: func(_, _ string, c syscall.RawConn) error {
		var bound error
		err := c.Control(func(fd uintptr) { bound = unix.BindToDevice(int(fd), iface) })
		return errors.Join(err, bound)
	}}
	if conn, err := dialer.DialContext(ctx, "tcp", target.String()); err == nil {
		conn.Close()
	}
}
