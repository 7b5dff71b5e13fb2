package config

import (
	"cmp"
	"path/filepath"

	"bodycam/agent/internal/board"
	"bodycam/internal/conffile"
)

// Decode reads a configuration that may be only a part of one. It refuses unknown
// keys and values of the wrong type, and leaves the rest to Validate.
func Decode(name string, text []byte) (*Config, error) {
	c, err := defaults(name)
	if err != nil {
		return nil, err
	}
	return c, conffile.Parse(name, text, (*unvalidated)(c))
}

// Remains is what can be made of a file that Load refuses, or that is missing. None
// of it has been validated.
type Remains struct {
	StateDir   string           `toml:"state_dir"`
	Indicators board.Indicators `toml:"indicators"`
	Watchdog   struct {
		Device string `toml:"device"`
	} `toml:"watchdog"`
}

// ReadRemains gives the defaults for what cannot be read.
func ReadRemains(path string) Remains {
	r, _, _ := conffile.Salvage[Remains](path)
	r.StateDir = cmp.Or(r.StateDir, DefaultStateDir)
	if !filepath.IsAbs(r.StateDir) {
		r.StateDir = filepath.Join(filepath.Dir(path), r.StateDir)
	}
	return r
}
