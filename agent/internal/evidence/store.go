package evidence

import (
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/durable"
)

// space is the state of a file system, in bytes.
type space struct{ free, total int64 }

// reserve is left unused, so that a recording can be ended properly and the
// rest of the agent can still write.
func (s space) reserve() int64 { return min(s.total/16, 32<<20) }

// roomy asks for twice the reserve, so that a nearly full disk does not make a
// string of tiny recordings.
func (s space) roomy() bool { return s.free >= 2*s.reserve() }

func measure(dir string) (space, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return space{}, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	s := space{free: int64(stat.Bavail) * stat.Bsize, total: int64(stat.Blocks) * stat.Bsize}
	if err := unix.Access(dir, unix.W_OK); err != nil {
		return s, &fs.PathError{Op: "write to", Path: dir, Err: err}
	}
	return s, nil
}

// trashName is what a freed recording is called while it is being deleted.
const trashName = ".freed"

// store is the folder of recordings, shared by the writer and the uploader.
type store struct {
	root    string
	signer  crypto.Signer
	log     *slog.Logger
	freed   func()
	measure func(dir string) (space, error)

	mu      sync.Mutex
	lock    *os.File         // keeps a second agent out; nil until the folder is ours
	current string           // the recording being written
	refused map[string]error // why a recording could not be recovered
}

func newStore(root string, signer crypto.Signer, log *slog.Logger, freed func()) *store {
	return &store{root: root, signer: signer, log: log, freed: freed, measure: measure, refused: map[string]error{}}
}

// prepare makes the folder and recovers the recordings that were left open. The
// writer calls it between recordings. It fails if a new one could not begin.
func (s *store) prepare() (room space, recordings int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = ""
	if err := s.claim(); err != nil {
		return room, 0, err
	}
	ids, err := chain.Recordings(s.root)
	if err != nil {
		return room, 0, err
	}
	for _, id := range ids {
		s.recover(id)
	}
	if room, err = s.measure(s.root); err == nil && !room.roomy() {
		err = unix.ENOSPC
	}
	return room, len(ids), err
}

// claim locks the folder, and does so anew if a card has been mounted there.
func (s *store) claim() error {
	if s.lock != nil {
		held, _ := s.lock.Stat()
		if found, err := os.Stat(s.root); err == nil && os.SameFile(held, found) {
			return nil
		}
		s.lock.Close()
		s.lock = nil
	}
	if err := os.MkdirAll(s.root, 0o700); err != nil {
		return err
	}
	dir, err := os.Open(s.root)
	if err != nil {
		return err
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		dir.Close()
		return fmt.Errorf("another agent is using %s", s.root)
	}
	s.lock = dir
	// Neither may stop a recording, and real trouble shows at its first write.
	_ = durable.SyncDir(filepath.Dir(s.root))
	_ = os.RemoveAll(filepath.Join(s.root, trashName))
	return nil
}

func (s *store) recover(id string) {
	dir := filepath.Join(s.root, id)
	if errors.Is(s.refused[id], chain.ErrNotLeftOpen) || !chain.IsOpen(dir) {
		return
	}
	err := chain.Recover(dir, s.signer)
	if err == nil {
		s.log.Warn("evidence recovered after an interruption", "recording", id)
		delete(s.refused, id)
		return
	}
	if s.refused[id] == nil {
		s.log.Error("evidence is kept as it is, without a signed end", "recording", id, "error", err)
	}
	s.refused[id] = err
}

// writing hides a recording from the uploader until the next prepare.
func (s *store) writing(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = id
}

func (s *store) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock != nil {
		s.lock.Close()
		s.lock = nil
	}
}

// Finished implements upload.Shelf.
func (s *store) Finished() ([]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock == nil {
		return nil, nil
	}
	ids, err := chain.Recordings(s.root)
	var dirs []string
	for _, id := range ids {
		if id != s.current {
			dirs = append(dirs, filepath.Join(s.root, id))
		}
	}
	return dirs, err
}

// Free implements upload.Shelf. The rename comes first, so that a power cut
// cannot leave half a recording to be uploaded over the whole one.
func (s *store) Free(dir string, wasOpen bool) error {
	trash := filepath.Join(s.root, trashName)
	if err := os.RemoveAll(trash); err != nil {
		return err
	}
	s.mu.Lock()
	if chain.IsOpen(dir) != wasOpen {
		s.mu.Unlock()
		return nil
	}
	err := os.Rename(dir, trash)
	s.mu.Unlock()
	if isFull(err) { // there is no room even for a name
		trash, err = dir, nil
	}
	if err != nil {
		return err
	}
	defer s.freed()
	return errors.Join(durable.SyncDir(s.root), os.RemoveAll(trash))
}
