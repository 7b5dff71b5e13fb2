package clock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"syscall"
	"time"
)

// Socket is where chrony takes our offers, as build/dist/chrony.conf tells it to. Debian's
// AppArmor profile lets chrony make sockets only under names of this form.
const Socket = "/run/chrony.bodycam.sock"

const sampleMagic = 0x534f434b // "SOCK"

// sample is a message to chrony's SOCK reference clock on a 64-bit system, in the
// machine's byte order (refclock_sock.c).
type sample struct {
	Seconds, Microseconds int64   // the system's time
	Offset                float64 // the true time less the system's, in seconds
	Pulse, Leap, _        int32
	Magic                 int32
}

// offer tells chrony that the system clock, which read wall a moment ago, is behind by offset.
func offer(socket string, wall time.Time, offset time.Duration) error {
	conn, err := dial(socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(doubtedPause)) // The connection is open.
	s := sample{Seconds: wall.Unix(), Microseconds: int64(wall.Nanosecond() / 1000), Offset: offset.Seconds(), Magic: sampleMagic}
	if err := binary.Write(conn, binary.NativeEndian, s); err != nil {
		return fmt.Errorf("chrony takes no time: %w", err)
	}
	return nil
}

func dial(socket string) (net.Conn, error) {
	conn, err := net.Dial("unixgram", socket)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("chrony is not listening on %s", socket)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("this user may not write to %s", socket)
	}
	return conn, err
}
