// Package config is the agent's configuration file; docs/settings.md
// describes each key. An absent section means an absent device or feature.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"reflect"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/metrics"
	"bodycam/agent/internal/playout"
	"bodycam/agent/internal/update"
	"bodycam/internal/conffile"
)

// format is the newest value of the key "version" that this agent reads.
const format = 1

// The service's configuration file, and the default of the key "state_dir".
const (
	DefaultPath     = "/etc/bodycam/bodycam.toml"
	DefaultStateDir = "/var/lib/bodycam"
)

// Config is the whole file.
type Config struct {
	// The format of this file. Default: 1.
	Version int `toml:"version"`
	// The folder for all that the agent stores. Only one agent can run in it. Default:
	// "/var/lib/bodycam".
	StateDir string `toml:"state_dir"`
	// "debug", "info", "warn" or "error". Default: "info".
	LogLevel slog.Level `toml:"log_level"`

	// The MCVideo network. With a log-in, `server`, `psi`, `user` and `group` may be left out. See
	// docs/calls.md and docs/security.md.
	MCVideo *MCVideo `toml:"mcvideo"`
	// Live video and speech.
	Live Live `toml:"live"`
	// The source of pictures. See docs/media.md.
	Camera *capture.CameraConfig `toml:"camera"`
	// The source of sound. See docs/media.md#sound.
	Microphone *capture.MicrophoneConfig `toml:"microphone"`
	// Plays received speech and the signal tones. See docs/media.md#speaker-and-display.
	Speaker *playout.SpeakerSection `toml:"speaker"`
	// Shows received video. See docs/media.md#speaker-and-display.
	Display *playout.DisplaySection `toml:"display"`
	board.Config
	// The mobile module. See docs/modem.md.
	Modem *lte.Config `toml:"modem"`
	// Recording. An empty section works. See docs/evidence.md.
	Evidence *evidence.Config `toml:"evidence"`
	// Firmware and configuration from a hawkBit server. See docs/fleet.md.
	Update *update.Config `toml:"update"`
	// Serves Prometheus's text format at `/metrics`.
	Metrics *metrics.Config `toml:"metrics"`

	// Dir is where relative paths start: the folder of the camera's own file.
	Dir string `toml:"-"`
}

// Live is the section [live].
type Live struct {
	// The most that live video uses, from 64 to 20000. Default: 1500.
	BitrateKbps int `toml:"bitrate_kbps"`
	// The codec that is offered first: "amr-wb" or "amr". Both are offered. Default: "amr-wb".
	Speech string `toml:"speech"`
}

// Validate reports the section's mistakes.
func (l *Live) Validate() error {
	var errs []error
	if l.BitrateKbps < 64 || l.BitrateKbps > 20_000 {
		errs = append(errs, conffile.Problem{Key: "bitrate_kbps", Cause: fmt.Sprintf("%d is not between 64 and 20000 kbit/s", l.BitrateKbps)})
	}
	if l.Speech != "amr-wb" && l.Speech != "amr" {
		errs = append(errs, conffile.Problem{Key: "speech", Cause: fmt.Sprintf(`%q is not "amr-wb" or "amr"`, l.Speech)})
	}
	return errors.Join(errs...)
}

// Load reads and checks the camera's own file.
func Load(path string) (*Config, error) { return LoadAs(path, path) }

// LoadAs reads and checks a file that stands in for the camera's own.
func LoadAs(path, own string) (*Config, error) {
	c, err := defaults(own)
	if err != nil {
		return nil, err
	}
	if err := conffile.Load(path, c); err != nil {
		return nil, err
	}
	// These are used by commands that keep the user's working directory.
	c.resolve(&c.StateDir)
	if e := c.Evidence; e != nil {
		c.resolve(&e.Dir)
		c.resolve(&e.SigningKey)
	}
	return c, nil
}

// LoadInUse is Load with any fleet configuration that the agent has taken on.
func LoadInUse(path string) (*Config, error) {
	c, err := Load(path)
	if err != nil || c.Update == nil {
		return c, err
	}
	return LoadAs(update.InUse(path, c.StateDir), path)
}

// StateDir reads only that key, so that a running agent can be reached by someone
// who cannot read its credentials, or while its other values are being edited.
func StateDir(path string) (string, error) {
	c, err := defaults(path)
	if err != nil {
		return "", err
	}
	unchecked := (*unvalidated)(c)
	if err := conffile.Load(path, unchecked); err != nil {
		return "", err
	}
	c.resolve(&c.StateDir)
	return c.StateDir, nil
}

type unvalidated Config

func (*unvalidated) Validate() error { return nil }

func defaults(own string) (*Config, error) {
	dir, err := filepath.Abs(filepath.Dir(own))
	return &Config{Version: format, StateDir: DefaultStateDir, Live: Live{BitrateKbps: 1500, Speech: "amr-wb"}, Dir: dir}, err
}

func (c *Config) resolve(path *string) {
	if *path != "" && !filepath.IsAbs(*path) {
		*path = filepath.Join(c.Dir, *path)
	}
}

// Validate implements conffile.Document. It reads the credential files of [mcvideo].
func (c *Config) Validate() error {
	errs := []error{c.Config.Validate()}
	if c.Version < 1 || c.Version > format {
		errs = append(errs, conffile.Problem{Key: "version", Cause: fmt.Sprintf("this agent reads version %d, not %d", format, c.Version)})
	}
	if c.StateDir == "" {
		errs = append(errs, conffile.Problem{Key: "state_dir", Cause: "must not be empty"})
	}
	if c.MCVideo != nil {
		_, err := c.Client()
		errs = append(errs, conffile.In("mcvideo", err))
	}
	for _, s := range []struct {
		name    string
		section conffile.Document
	}{
		{"live", &c.Live}, {"camera", c.Camera}, {"microphone", c.Microphone}, {"speaker", c.Speaker}, {"display", c.Display},
		{"modem", c.Modem}, {"evidence", c.Evidence}, {"update", c.Update}, {"metrics", c.Metrics},
	} {
		if !reflect.ValueOf(s.section).IsNil() {
			errs = append(errs, conffile.In(s.name, s.section.Validate()))
		}
	}
	switch sources := c.Camera != nil || c.Microphone != nil; {
	case c.MCVideo == nil && c.Evidence == nil && c.Modem == nil && c.Update == nil && !sources:
		errs = append(errs, conffile.Problem{Key: "mcvideo", Cause: "the section is missing, and nothing else is configured"})
	case c.Evidence != nil && !sources:
		errs = append(errs, conffile.Problem{Key: "evidence", Cause: "there is no [camera] or [microphone] to record"})
	}
	return errors.Join(errs...)
}
