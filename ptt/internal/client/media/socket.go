package media

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"bodycam/internal/netpath"
)

// socket is a UDP socket that wakes the process only when a packet has come.
//
// With the net package, the runtime also wakes each time a packet has left the
// interface, and each call wakes its monitor thread. Those wake-ups cost more than
// the packets do. So the runtime watches the socket only through an epoll
// descriptor that asks for input, and is not told of calls, none of which can block.
type socket struct {
	addr     netip.AddrPort
	fd       int
	arrivals *os.File
	// guard is that of arrivals. Once others may close the socket, fd is used only within its calls.
	guard syscall.RawConn

	// reading is held while packets are read and handled, which keeps them in order.
	reading sync.Mutex
	handle  func(packet []byte, from netip.AddrPort) // nil until receive.
	buf     []byte
	pollFD  func(uintptr) // Bound once, to spare an allocation a frame.
}

func listenUDP(addr netip.AddrPort, route netpath.Route) (*socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	bound := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	s := &socket{addr: netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())}
	raw, _ := conn.SyscallConn() // It fails only for a nil conn, and Control for a closed one.
	if err := route.Bind("", "", raw); err != nil {
		return nil, err
	}
	_ = raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err != nil {
		return nil, err
	}
	if s.arrivals, err = watchInput(s.fd); err != nil {
		_ = unix.Close(s.fd)
		return nil, err
	}
	s.guard, _ = s.arrivals.SyscallConn()
	s.pollFD = func(uintptr) { s.readAll() }
	return s, nil
}

// watchInput returns a file that becomes readable whenever fd does.
func watchInput(fd int) (*os.File, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = errors.Join(unix.SetNonblock(epoll, true), unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN}))
	if err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	return os.NewFile(uintptr(epoll), "arrivals"), nil
}

// Close may be called again, and on a nil socket.
func (s *socket) Close() error {
	if s == nil {
		return nil
	}
	if err := s.arrivals.Close(); err != nil { // It waits for the guard's calls.
		return err
	}
	return unix.Close(s.fd)
}

// receive hands each packet and its source to handle, until the socket is closed.
// The packet is valid until handle returns.
func (s *socket) receive(handle func(packet []byte, from netip.AddrPort)) {
	s.reading.Lock()
	s.handle = handle
	s.buf = make([]byte, MaxDatagram)
	s.reading.Unlock()
	read := func(uintptr) bool { return s.readOne() }
	for {
		if s.guard.Read(read) != nil {
			return
		}
	}
}

// watch says whether a packet wakes receive. If not, it waits for poll. s may be nil.
func (s *socket) watch(on bool) {
	if s == nil {
		return
	}
	var event unix.EpollEvent
	if on {
		event.Events = unix.EPOLLIN
	}
	// Either fails only once the socket is closed.
	_ = s.guard.Control(func(epoll uintptr) { _ = unix.EpollCtl(int(epoll), unix.EPOLL_CTL_MOD, s.fd, &event) })
}

// poll hands the packets that have come to receive's handler, on the caller's goroutine. s may be nil.
func (s *socket) poll() {
	if s != nil {
		_ = s.guard.Control(s.pollFD) // It fails only once the socket is closed.
	}
}

// readAll stops after maxPolled packets, so that a flood cannot hold up a picture.
func (s *socket) readAll() {
	const maxPolled = 64
	for range maxPolled {
		if !s.readOne() {
			return
		}
	}
}

// readOne reports whether there was a packet.
func (s *socket) readOne() bool {
	s.reading.Lock()
	defer s.reading.Unlock()
	if s.handle == nil {
		return false
	}
	var from unix.RawSockaddrInet6 // Either family; both start with the family and the port.
	size := uint32(unix.SizeofSockaddrInet6)
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&s.buf[0])), uintptr(len(s.buf)), 0,
		uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 {
		return false
	}
	addr := netip.AddrFrom16(from.Addr).Unmap()
	if from.Family == unix.AF_INET {
		addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&from)).Addr)
	}
	s.handle(s.buf[:n], netip.AddrPortFrom(addr, binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&from.Port))[:])))
	return true
}
