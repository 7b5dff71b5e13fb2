package media

import (
	"encoding/binary"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// receive hands each packet and its source to handle, until conn is closed. The
// packet is valid until handle returns.
//
// The calls cannot block, so the scheduler is not told of them, as the net package
// would do. That wakes the runtime's monitor thread, which costs more than a packet.
func receive(conn *net.UDPConn, handle func(packet []byte, from netip.AddrPort)) {
	var (
		buf   = make([]byte, MaxDatagram)
		from  unix.RawSockaddrInet6 // Either family; both start with the family and the port.
		n     uintptr
		errno unix.Errno
	)
	read := func(fd uintptr) bool {
		size := uint32(unix.SizeofSockaddrInet6)
		n, _, errno = unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)), 0,
			uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
		return errno != unix.EAGAIN
	}
	raw, _ := conn.SyscallConn() // It fails only for a nil conn.
	for raw.Read(read) == nil && errno == 0 {
		addr := netip.AddrFrom16(from.Addr).Unmap()
		if from.Family == unix.AF_INET {
			addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&from)).Addr)
		}
		handle(buf[:n], netip.AddrPortFrom(addr, binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&from.Port))[:])))
	}
}
