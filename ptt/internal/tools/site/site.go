// Package site is "mcvideod init", "add", "withdraw" and "list".
//
// A site is one configuration file, which belongs to its user. The commands only ever add
// tables at its end, and then ask the running server to read it again.
package site

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"bodycam/internal/conffile"
	"bodycam/internal/durable"
	"bodycam/internal/wake"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/reload"
)

// The files of a site, beside its configuration.
const (
	rootFile      = "ca.pem"
	rootKeyFile   = "ca.key"
	serverFile    = "server.pem"
	serverKeyFile = "server.key"
	settingsFile  = "camera-settings.toml"
)

const (
	// lockPatience is how long a command waits for others, and lockRetry how often it looks.
	lockPatience = time.Minute
	lockRetry    = 20 * time.Millisecond
)

// Flag names the site of a command.
type Flag struct {
	Config string `placeholder:"FILE" help:"${config_help}"`
}

// site is a configuration that no other command changes until it is closed.
type site struct {
	config.Config
	path string // as the server is given it
	file string // with links followed
	lock io.Closer
}

func (f Flag) open(ctx context.Context) (*site, error) {
	path, err := config.Locate(f.Config)
	if err != nil {
		return nil, err
	}
	s := &site{path: path}
	s.file, err = filepath.EvalSymlinks(path)
	if err != nil {
		return nil, err
	}
	s.lock, err = lockFolder(ctx, filepath.Dir(s.file))
	if err != nil {
		return nil, err
	}
	s.Config, err = config.Load(path)
	if err != nil {
		return nil, errors.Join(err, s.lock.Close())
	}
	return s, nil
}

// lockFolder locks the folder and not the file, since each change replaces the file.
func lockFolder(ctx context.Context, path string) (io.Closer, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, lockPatience)
	defer cancel()
	for {
		err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return dir, nil
		}
		if !errors.Is(err, unix.EWOULDBLOCK) || !wake.Sleep(ctx, lockRetry) {
			return nil, errors.Join(fmt.Errorf("lock %s against other commands: %w", path, err), dir.Close())
		}
	}
}

// beside returns the path of one of the site's files.
func (s *site) beside(name string) string { return filepath.Join(filepath.Dir(s.path), name) }

// extend adds tables at the end of the file, which keeps its owner and its mode. After an
// error the file is as it was.
func (s *site) extend(tables []byte) error {
	text, err := os.ReadFile(s.file)
	if err != nil {
		return err
	}
	if !utf8.Valid(text) || bytes.ContainsAny(text, "\x00\x1a") { // UTF-16, or an end mark
		text, err = conffile.DecodeText(text)
		if err != nil {
			return err
		}
	}
	if !bytes.HasSuffix(text, []byte("\n")) {
		tables = append([]byte("\n"), tables...)
	}
	if bytes.Contains(text, []byte("\r\n")) {
		tables = bytes.ReplaceAll(tables, []byte("\n"), []byte("\r\n"))
	}
	text = append(text, tables...)
	extended := config.Default()
	if err := conffile.Parse(s.path, text, &extended); err != nil {
		return fmt.Errorf("nothing was changed, since the file would not be valid with the new tables at its end: %w", err)
	}
	return replace(s.file, text)
}

// replace is durable.WriteFile for a file that may be another user's.
func replace(path string, data []byte) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	dir, name := filepath.Split(path)
	temp := filepath.Join(dir, "."+name+".new")
	_ = os.Remove(temp) // What a crash has left. If it stays, OpenFile says so.
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("change %s: %w", path, err)
	}
	_, err = f.Write(data)
	err = errors.Join(err, f.Chown(int(owner.Uid), int(owner.Gid)), f.Chmod(info.Mode()), f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("change %s: %w", path, err), os.Remove(temp))
	}
	_ = durable.SyncDir(filepath.Dir(path)) // The change is made, and must not be reported as failed.
	return nil
}

// tellServer has a running server take the file, and says whether one did.
func (s *site) tellServer(ctx context.Context, out io.Writer) error {
	switch err := reload.Ask(ctx, s.path, s.Config); {
	case err == nil:
		fmt.Fprintln(out, "The running server has taken the change.")
	case errors.Is(err, reload.ErrNoServer):
		fmt.Fprintln(out, "No server is running with this file. The change takes effect when it starts.")
	default:
		return fmt.Errorf("the change is saved in %s, but the running server has NOT taken it: %w; restart the server", s.path, err)
	}
	return nil
}
