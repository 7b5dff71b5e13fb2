package update

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"bodycam/agent/internal/update/overlay"
	"bodycam/agent/internal/update/progress"
	"bodycam/agent/internal/update/rauc"
)

// ErrOnTrial means that the running slot has yet to prove itself, and that there is
// another to go back to.
var ErrOnTrial = errors.New("this firmware is on trial")

// HoldSlot is for an agent that has no configuration to run on. It marks the running
// slot good, so that waiting spends no boot attempts, or returns ErrOnTrial. After any
// other error it may be called again.
func HoldSlot(ctx context.Context, stateDir string, log *slog.Logger) error {
	s, err := openStore(stateDir, log)
	if err != nil {
		return err
	}
	return s.holdSlot(ctx, rauc.Service{})
}

func (s state) holdSlot(ctx context.Context, e engine) error {
	job := s.Job
	begun := job.Kind == progress.Firmware && (job.Staged() || job.Phase == progress.Trial || job.Phase == progress.Reverting)
	system, err := e.System(ctx)
	switch {
	case err != nil && begun: // New firmware may be what has broken RAUC.
		return errors.Join(ErrOnTrial, err)
	case err != nil:
		return err
	case s.Confirmed == system.Booted.Content:
	case begun && job.Target == system.Booted.Name, s.Confirmed == system.Other.Content:
		return ErrOnTrial
	}
	return e.Mark(ctx, rauc.Good, system.Booted.Name)
}

// ForgetFleet drops the fleet's configuration, for a camera that gets another identity.
// What is known of the slots stays. No agent may be running. own is called with a file
// that has been written anew, to give it back to the agent's user.
func ForgetFleet(stateDir string, own func(path string) error) error {
	s, err := openStore(stateDir, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(s.dir, runningName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	next := s.state
	next.Overlay = overlay.Overlay{}
	next.Candidate = overlay.Overlay{}
	if next.Job.Kind == progress.Config {
		next.Job = progress.Job{}
	}
	if next == s.state {
		return nil
	}
	if err := s.commit(next); err != nil {
		return err
	}
	return own(s.path())
}
