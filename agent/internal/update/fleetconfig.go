package update

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"bodycam/agent/internal/update/overlay"
	"bodycam/agent/internal/update/progress"
	"bodycam/internal/durable"
)

const runningName = "running.toml"

// Choice is the configuration that the agent runs on.
type Choice struct {
	// Path is the camera's own file, or a generated one with the fleet's values.
	// Relative paths in it still start from where they do in the camera's own.
	Path string

	local    string
	validate func(path string) error
	serial   int64
	problem  string // why the fleet's configuration is not used
}

// Choose picks the configuration for this start: the camera's own file local,
// with the fleet's values laid over it if any were delivered. Validate must
// return an error for a file that the agent would refuse.
//
// It counts the starts of a configuration on trial and reverts one that keeps
// failing, so call it once, as early as the process knows it is the only agent.
// It cannot fail: the last resort is the camera's own file.
func Choose(local, stateDir string, validate func(path string) error, log *slog.Logger) Choice {
	c := Choice{Path: local, local: local, validate: validate}
	s, err := openStore(stateDir, log)
	if err == nil {
		err = c.pick(s)
	}
	if err != nil {
		c.problem = "the fleet configuration is not in use: " + err.Error()
		log.Error(c.problem)
	}
	if c.Path == local {
		_ = os.Remove(filepath.Join(storeDir(stateDir), runningName)) // Mostly there is none.
	}
	return c
}

// InUse returns the file that Choose last picked, for commands other than run.
func InUse(local, stateDir string) string {
	running := filepath.Join(storeDir(stateDir), runningName)
	if _, err := os.Stat(running); err != nil {
		return local
	}
	return running
}

func (c *Choice) pick(s *store) error {
	// A start that cannot be counted is not spent on a trial, which might never end.
	if s.Job.Kind == progress.Config && s.setJob(s.Job.Restarted()) == nil && s.Job.Phase == progress.Trial {
		err := c.use(s, s.Candidate)
		if err == nil {
			return nil
		}
		_ = s.setJob(s.Job.Fail("reverted: " + err.Error())) // If this fails, so does the next start's trial.
	}
	if s.Overlay.Serial == 0 {
		return nil
	}
	return c.use(s, s.Overlay)
}

func (c *Choice) use(s *store, o overlay.Overlay) error {
	path := filepath.Join(s.dir, runningName)
	if err := c.write(path, o); err != nil {
		return err
	}
	if err := c.validate(path); err != nil {
		return err
	}
	c.Path, c.serial = path, o.Serial
	return nil
}

func (c *Choice) write(path string, o overlay.Overlay) error {
	merged, err := o.Merge(c.local)
	if err != nil {
		return err
	}
	if old, _ := os.ReadFile(path); bytes.Equal(old, merged) { // A full disk must not change the settings.
		return nil
	}
	return durable.WriteFile(path, merged, 0o600)
}

// stageConfig verifies the job's file and stores it as the candidate.
func (u *Updater) stageConfig(job progress.Job) error {
	file, err := os.ReadFile(u.store.artifact(job))
	if err != nil {
		return err
	}
	o, err := u.openConfig(file)
	if err != nil {
		return u.store.setJob(job.Fail(err.Error()))
	}
	trial := filepath.Join(u.store.dir, "candidate.toml")
	defer os.Remove(trial)
	if err := u.choice.write(trial, o); err != nil {
		return err
	}
	if err := u.choice.validate(trial); err != nil {
		return u.store.setJob(job.Fail("the configuration is not valid on this camera: " + err.Error()))
	}
	next := u.store.state
	job.Phase, job.Version = progress.Installed, fmt.Sprint(o.Serial)
	next.Job, next.Candidate = job, o
	return u.store.commit(next)
}

func (u *Updater) openConfig(file []byte) (overlay.Overlay, error) {
	keys, err := overlay.ReadKeys(u.cfg.ConfigKeysFile)
	if err != nil {
		return overlay.Overlay{}, fmt.Errorf("update.config_keys_file: %w", err)
	}
	o, err := overlay.Open(file, keys, u.cfg.ID)
	if err != nil {
		return overlay.Overlay{}, err
	}
	if now := u.store.Overlay; o != now && o.Serial <= now.Serial && !u.cfg.AllowDowngrade {
		return overlay.Overlay{}, fmt.Errorf("serial %d is not above %d, and update.allow_downgrade is not set", o.Serial, now.Serial)
	}
	return o, nil
}

// keepConfig makes the candidate the configuration of every later start.
func (u *Updater) keepConfig(job progress.Job) error {
	next := u.store.state
	if u.choice.serial != next.Candidate.Serial {
		return u.store.setJob(job.Fail("reverted: the agent could not start on it"))
	}
	job.Phase = progress.Succeeded
	next.Job, next.Overlay = job, next.Candidate
	return u.store.commit(next)
}
