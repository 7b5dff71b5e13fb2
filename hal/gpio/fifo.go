package gpio

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// fifo is a button that other programs press.
type fifo struct{ *os.File }

func openFIFO(path string) (Button, error) {
	if err := syscall.Mkfifo(path, 0o600); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && info.Mode().Type() != fs.ModeNamedPipe {
		return nil, errors.New("the file is not a FIFO; remove it, and one will be made")
	}
	// As a writer too, the reader sees no end of file between other writers.
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	return fifo{f}, nil
}

func (fifo) Down() bool { return false }

func (f fifo) Watch(ctx context.Context, changed func(pressed bool)) error {
	if err := f.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = f.SetReadDeadline(time.Now()) })()
	down := false
	set := func(pressed bool) {
		if down != pressed {
			down = pressed
			changed(pressed)
		}
	}
	defer set(false)
	for buf := make([]byte, 64); ; {
		n, err := f.Read(buf)
		if err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		for _, b := range buf[:n] {
			if b == '0' || b == '1' {
				set(false)
				set(b == '1')
			}
		}
	}
}
