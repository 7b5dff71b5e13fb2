package media

import (
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// writer sends a packet or fails at once, with EAGAIN if there is no room. The
// net package would wait instead, so that a stalled interface could hold up the
// caller, or a packet leave after its grant had ended. It does not allocate, and
// is not safe for concurrent use.
type writer struct {
	raw  syscall.RawConn
	send func(fd uintptr)

	packet []byte
	to     unix.Sockaddr
	v4     unix.SockaddrInet4
	v6     unix.SockaddrInet6
	err    error
}

func newWriter(conn *net.UDPConn) *writer {
	w := &writer{}
	w.raw, _ = conn.SyscallConn() // It fails only for a nil conn.
	w.send = func(fd uintptr) { w.err = unix.Sendto(int(fd), w.packet, 0, w.to) }
	return w
}

func (w *writer) write(packet []byte, to netip.AddrPort) error {
	if w.packet = packet; to.Addr().Is4() {
		w.v4.Addr, w.v4.Port, w.to = to.Addr().As4(), int(to.Port()), &w.v4
	} else {
		w.v6.Addr, w.v6.Port, w.to = to.Addr().As16(), int(to.Port()), &w.v6
	}
	if err := w.raw.Control(w.send); err != nil {
		return err
	}
	return w.err
}
