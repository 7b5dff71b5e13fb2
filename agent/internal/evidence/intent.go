package evidence

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/durable"
)

const intentVersion = 1

// intent is what the wearer asked for, kept so that a restart carries on. Its
// file exists only while recording: removing it works even on a full disk.
type intent struct {
	Version   int    `json:"version"`
	Recording bool   `json:"-"`
	Emergency bool   `json:"emergency"`
	ID        string `json:"id"`
}

type intentFile struct {
	path string

	mu    sync.Mutex // taken before Recorder.mu
	saved intent
}

func newIntentFile(stateDir string) *intentFile {
	return &intentFile{path: filepath.Join(stateDir, "evidence-active.json")}
}

// load errs on the side of recording when the file cannot be understood.
func (f *intentFile) load() intent {
	if data, err := os.ReadFile(f.path); err == nil {
		if json.Unmarshal(data, &f.saved) != nil || f.saved.Version != intentVersion {
			f.saved = intent{}
		}
		f.saved.Recording = true
	}
	return f.saved
}

func (f *intentFile) save(now intent) error {
	if now == f.saved {
		return nil
	}
	if now.Recording {
		data, err := json.Marshal(now)
		if err != nil {
			return err
		}
		if err := durable.WriteFile(f.path, data, 0o600); err != nil {
			return err
		}
	} else {
		if err := os.Remove(f.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := durable.SyncDir(filepath.Dir(f.path)); err != nil {
			return err
		}
	}
	f.saved = now
	return nil
}

// keepIntent works apart from the writer, whose disk may be another and may hang.
func (r *Recorder) keepIntent(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.wakeIntent:
			r.saveIntent()
		}
	}
}

func (r *Recorder) saveIntent() {
	r.intent.mu.Lock()
	defer r.intent.mu.Unlock()
	r.mu.Lock()
	var now intent
	if t := r.latest; t != nil && t.end != chain.Stopped {
		now = intent{Version: intentVersion, Recording: true, Emergency: t.emergency, ID: t.id}
	}
	r.mu.Unlock()
	err := r.intent.save(now)
	r.updateHealth(func(h *health) { h.intentErr = err })
}
