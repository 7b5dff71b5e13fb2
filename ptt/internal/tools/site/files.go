package site

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"bodycam/internal/durable"
)

// entry is a file to be made, or a private folder of files.
type entry struct {
	name   string
	data   []byte
	public bool
	folder []entry
}

func (e entry) write(dir string) error {
	path := filepath.Join(dir, e.name)
	switch {
	case e.public:
		if err := durable.WriteFile(path, e.data, 0o644); err != nil {
			return err
		}
		return os.Chmod(path, 0o644) // The service must read it, whatever the umask.
	case e.folder == nil:
		return durable.WriteFile(path, e.data, 0o600)
	}
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	for _, file := range e.folder {
		if err := file.write(path); err != nil {
			return err
		}
	}
	return nil
}

// batch makes new files and folders, and can remove them all again.
type batch struct{ folders, entries []string }

// makeFolder makes a folder and its parents, as far as they are missing.
func (b *batch) makeFolder(path string, mode fs.FileMode) error {
	path = filepath.Clean(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := b.makeFolder(filepath.Dir(path), mode); err != nil {
		return err
	}
	if err := os.Mkdir(path, mode); errors.Is(err, fs.ErrExist) { // Another command was quicker.
		return nil
	} else if err != nil {
		return err
	}
	b.folders = append(b.folders, path)
	return os.Chmod(path, mode)
}

// place puts entries in dir, in their order. Each appears whole, and replaces nothing.
func (b *batch) place(dir string, entries []entry) error {
	for _, e := range entries {
		if err := refuseExisting(filepath.Join(dir, e.name)); err != nil {
			return err
		}
	}
	stage, err := os.MkdirTemp(dir, ".mcvideod-")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", dir, errors.Unwrap(err))
	}
	defer os.RemoveAll(stage)
	for _, e := range entries {
		if err := e.write(stage); err != nil {
			return err
		}
	}
	for _, e := range entries {
		path := filepath.Join(dir, e.name)
		if err := os.Rename(filepath.Join(stage, e.name), path); err != nil {
			return err
		}
		b.entries = append(b.entries, path)
	}
	return durable.SyncDir(dir)
}

func refuseExisting(path string) error {
	switch _, err := os.Lstat(path); {
	case err == nil:
		return fmt.Errorf("%s exists already, and nothing is overwritten", path)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	default:
		return err
	}
}

// undo removes what was made, and returns its cause together with any failure of its own.
func (b *batch) undo(cause error) error {
	for _, path := range b.entries {
		cause = errors.Join(cause, os.RemoveAll(path))
	}
	for _, path := range slices.Backward(b.folders) {
		_ = os.Remove(path) // It stays if another command has put something there.
	}
	return cause
}
