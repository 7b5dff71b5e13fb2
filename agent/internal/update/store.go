package update

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"bodycam/agent/internal/update/overlay"
	"bodycam/agent/internal/update/progress"
	"bodycam/internal/durable"
)

// stateFormat must stay readable by the release before, which reports a
// rollback: add fields, and never change their meaning.
const stateFormat = 1

// state is all that outlives the process. It is one file, so that a job and the
// configuration that it delivers change together or not at all.
type state struct {
	Format    int             `json:"format"`
	Job       progress.Job    `json:"job,omitzero"`
	Last      progress.Job    `json:"last,omitzero"`       // the newest reported outcome
	Confirmed string          `json:"confirmed,omitempty"` // the content of the slot that passed the health check
	Overlay   overlay.Overlay `json:"overlay,omitzero"`    // the fleet configuration that passed it
	Candidate overlay.Overlay `json:"candidate,omitzero"`  // the job's
}

// store is the state and its folder.
type store struct {
	state
	dir string
}

func storeDir(stateDir string) string { return filepath.Join(stateDir, "update") }

// openStore sets a damaged file aside and starts afresh: the server offers an
// unfinished action again, whereas a camera that cannot update is lost.
func openStore(stateDir string, log *slog.Logger) (*store, error) {
	dir, err := filepath.Abs(storeDir(stateDir)) // RAUC has another working directory.
	if err != nil {
		return nil, err
	}
	s := &store{dir: dir}
	data, err := os.ReadFile(s.path())
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the update state: %w", err)
	}
	if err := json.Unmarshal(data, &s.state); err != nil || s.Format != stateFormat {
		aside := s.path() + ".unreadable"
		log.Error("the update state is damaged or of another format; starting without it", "kept", aside)
		s.state = state{}
		return s, os.Rename(s.path(), aside)
	}
	return s, nil
}

func (s *store) path() string { return filepath.Join(s.dir, "state.json") }

func (s *store) makeDir() error {
	if _, err := os.Stat(s.dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(s.dir))
}

// commit adopts next only once it is on disk.
func (s *store) commit(next state) error {
	if next == s.state {
		return nil
	}
	next.Format = stateFormat
	data, err := json.MarshalIndent(next, "", "  ")
	if err == nil {
		err = s.makeDir()
	}
	if err == nil {
		err = durable.WriteFile(s.path(), data, 0o600)
	}
	if err != nil {
		return fmt.Errorf("store the update state: %w", err)
	}
	s.state = next
	return nil
}

func (s *store) setJob(job progress.Job) error {
	next := s.state
	next.Job = job
	if job.Action == "" {
		next.Candidate = overlay.Overlay{}
	}
	return s.commit(next)
}

// artifact is where a job's file is kept. It is named by its hash, so that an
// action finds what an earlier, download-only action fetched.
func (s *store) artifact(job progress.Job) string {
	return filepath.Join(s.dir, filepath.Base(job.SHA256)+".download")
}

// tidy removes every download but that of keep.
func (s *store) tidy(keep progress.Job) {
	entries, _ := os.ReadDir(s.dir)
	for _, e := range entries {
		if path := filepath.Join(s.dir, e.Name()); filepath.Ext(path) == ".download" && path != s.artifact(keep) {
			_ = os.Remove(path) // The next job tries again.
		}
	}
}
