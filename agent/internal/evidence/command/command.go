// Package command is `bodycam evidence`: list, verify, export and key. The
// commands work on files alone, beside a running agent or on another machine.
// They build without cgo, for Windows and macOS too.
package command

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/agent/internal/evidence/chain"
)

// Env is what the commands need from the program. Bind it with kong.Bind.
type Env struct {
	// Locate reads from the agent's configuration where the recordings and the
	// signing key are.
	Locate func(config string) (folders []string, keyFile string, err error)
	Stdout io.Writer
	// Stderr shows the progress of long work. It may be nil.
	Stderr io.Writer
}

// Evidence is the kong command.
type Evidence struct {
	List   List   `cmd:"" help:"List recordings."`
	Verify Verify `cmd:"" help:"Check that recordings are exactly what the camera signed."`
	Export Export `cmd:"" help:"Write recordings as MP4 files, with a report, their event logs and proof."`
	Key    Key    `cmd:"" help:"Print the camera's public key, which is all that verifying needs."`
}

// Source says where the recordings are.
type Source struct {
	Config     string   `help:"The agent's configuration, which names the folder and the key." placeholder:"FILE"`
	Dir        string   `help:"A folder of recordings, or one recording, instead of the configured folder." placeholder:"DIR"`
	Recordings []string `arg:"" optional:"" name:"recording" help:"Names of recordings, or paths of folders. The default is all."`
}

// roots returns the folder that was named, or those of the configuration that
// exist: none before the agent has run.
func (s Source) roots(env Env) ([]string, error) {
	switch {
	case s.Dir != "":
		return []string{s.Dir}, nil
	case s.Config == "" && len(s.Recordings) == 0:
		return nil, errors.New("say where the recordings are, with --config FILE or --dir DIR")
	case s.Config == "":
		return nil, nil
	}
	folders, _, err := env.Locate(s.Config)
	return slices.DeleteFunc(folders, isAbsent), err
}

func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// paths returns what was named, or else the roots. A bare name is looked for in
// the roots, and then in the current folder.
func (s Source) paths(roots []string) []string {
	if len(s.Recordings) == 0 {
		return roots
	}
	var paths []string
	for _, name := range s.Recordings {
		i := slices.IndexFunc(roots, func(root string) bool { return !isAbsent(filepath.Join(root, name)) })
		if i >= 0 && strings.TrimRight(name, `/\`) == filepath.Base(name) {
			name = filepath.Join(roots[i], name)
		}
		paths = append(paths, name)
	}
	return paths
}

// find returns the folders of the chosen recordings.
func (s Source) find(env Env) ([]string, error) {
	roots, err := s.roots(env)
	if err != nil {
		return nil, err
	}
	var all []string
	for _, name := range s.paths(roots) {
		if err := refuseFile(name); err != nil {
			return nil, err
		}
		dirs, err := recordingsIn(name, maxDepth)
		if err == nil && len(dirs) == 0 && len(s.Recordings) > 0 {
			err = fmt.Errorf("%s holds no recording", name)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, dirs...)
	}
	return all, nil
}

// refuseFile says what to give instead, if path is a plain file.
func refuseFile(path string) error {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return fmt.Errorf("%s is a file, and a recording is a folder of .bcev files; name the folder, after unpacking it if it is in an archive", path)
	}
	return nil
}

// maxDepth is how many folders deep recordings are looked for. A bucket has them
// under a prefix and a key's fingerprint.
const maxDepth = 8

func recordingsIn(dir string, depth int) ([]string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if segments, err := chain.Segments(dir); err != nil || len(segments) > 0 {
		return []string{dir}, err
	}
	entries, err := os.ReadDir(dir)
	var dirs []string
	for _, entry := range entries {
		name := entry.Name()
		switch path := filepath.Join(dir, name); {
		case chain.ResemblesID(name) || isRenamed(path):
			dirs = append(dirs, path)
		case entry.IsDir() && depth > 0 && !strings.HasPrefix(name, "."):
			below, err := recordingsIn(path, depth-1)
			switch {
			case err == nil:
				dirs = append(dirs, below...)
			case !errors.Is(err, fs.ErrPermission): // which lost+found gives, on any card
				return nil, err
			}
		}
	}
	return dirs, err
}

// isRenamed finds a recording whatever it is called, so that it is not
// passed over. Hidden folders are the camera's and export's unfinished work.
func isRenamed(dir string) bool {
	segments, _ := chain.Segments(dir)
	return len(segments) > 0 && !strings.HasPrefix(filepath.Base(dir), ".")
}

// open finds recordings that are to be checked, and the keys to check them with.
func (s Source) open(env Env, keyPath string) ([]string, chain.Keys, error) {
	dirs, err := s.find(env)
	if err != nil {
		return nil, nil, err
	}
	if len(dirs) == 0 {
		return nil, nil, errNoRecordings
	}
	keys, err := env.keys(keyPath, s.Config)
	return dirs, keys, err
}

var errNoRecordings = errors.New("there are no recordings")

// keys never takes a key that lies beside the recordings: it would prove nothing.
func (env Env) keys(path, config string) (chain.Keys, error) {
	switch {
	case path != "":
		return chain.ReadKeys(path)
	case config != "":
		key, err := env.cameraKey(config)
		return chain.Keys{{Public: key}}, err
	}
	return nil, errors.New("give the camera's public key with --key FILE; `bodycam evidence key` prints it on the camera")
}

func (env Env) cameraKey(config string) (ed25519.PublicKey, error) {
	_, path, err := env.Locate(config)
	if err != nil {
		return nil, err
	}
	private, err := chain.ReadPrivateKey(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no signing key at %s; the agent makes it at its first start", path)
	}
	if err != nil {
		return nil, err
	}
	return chain.PublicKey(private)
}

// Key is `bodycam evidence key`.
type Key struct {
	Config string `required:"" help:"The agent's configuration." placeholder:"FILE"`
}

// Run prints the public key as PEM.
func (c *Key) Run(env Env) error {
	key, err := env.cameraKey(c.Config)
	if err == nil {
		_, err = env.Stdout.Write(chain.EncodePublicKey(key))
	}
	return err
}

// orExport lets list and verify look at what export --out wrote.
func (s Source) orExport(out string) Source {
	s.Dir = cmp.Or(s.Dir, out)
	return s
}
