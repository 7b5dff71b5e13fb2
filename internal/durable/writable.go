package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// CheckWritable says why no file could be made at path, so that a command can
// refuse its output before it does the work. It leaves nothing behind.
func CheckWritable(path string) error {
	dir, name := filepath.Split(path)
	info, err := os.Stat(path)
	switch {
	case name == "" || (err == nil && info.IsDir()):
		return fmt.Errorf("%q names no file; give a file's name, not a folder's", path)
	case err == nil && !info.Mode().IsRegular():
		return nil // a device or a pipe, whose folder does not matter
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	}
	if err := tryWriting(dir + "."); err != nil {
		return fmt.Errorf("cannot write %s: its folder: %w", path, err)
	}
	return nil
}

// MakeWritable makes a private folder unless it exists, and says why no file could
// be made in it.
func MakeWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := tryWriting(dir); err != nil {
		return fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	return nil
}

func tryWriting(dir string) error {
	trial, err := os.CreateTemp(dir, ".writable-")
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err // The name of the trial would mean nothing to the reader.
	}
	if err != nil {
		return err
	}
	return errors.Join(trial.Close(), os.Remove(trial.Name()))
}
