package pace

import (
	"errors"
	"os"
	"syscall"
)

// OpenLoop opens a file to be played in a loop, and returns its size. Only a
// regular file can be; a pipe is refused without waiting for its writer.
func OpenLoop(path string) (*os.File, int64, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, errors.Unwrap(err)
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("not a regular file")
	}
	if err != nil {
		f.Close()
		return nil, 0, err
	}
	return f, info.Size(), nil
}
