package port

import (
	"errors"
	"os"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

// open returns a port and the modem's end of it, which nobody reads.
func open(t *testing.T) (p *Port, hangUp func()) {
	t.Helper()
	modem, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { modem.Close() })
	number, err := unix.IoctlGetInt(int(modem.Fd()), unix.TIOCGPTN)
	if err = errors.Join(err, unix.IoctlSetPointerInt(int(modem.Fd()), unix.TIOCSPTLCK, 0)); err == nil {
		p, err = Open("/dev/pts/"+strconv.Itoa(number), 115200)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close() })
	return p, func() { modem.Close() }
}

func TestReadEndsOnHangUpAndOnClose(t *testing.T) {
	for _, closing := range []bool{false, true} {
		p, end := open(t)
		if closing {
			end = func() { p.Close() }
		}
		result := make(chan error)
		go func() { _, err := p.Read(make([]byte, 1)); result <- err }()
		end()
		if err := <-result; err == nil {
			t.Errorf("closing %v: the read succeeded", closing)
		}
	}
}

func TestWriteToADeviceThatTakesNothingFails(t *testing.T) {
	p, _ := open(t)
	for {
		if _, err := p.Write([]byte("AT+CMEE?\r")); err != nil {
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Error(err)
			}
			return
		}
	}
}
