package command

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"filippo.io/age"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/durable"
)

// Export is `bodycam evidence export`.
type Export struct {
	Source
	Out      string `default:"." help:"The folder to write to; the default is the current one." placeholder:"DIR"`
	Key      string `help:"The camera's public key, instead of the configured key." placeholder:"FILE"`
	Identity string `help:"An age identity file, for encrypted recordings." placeholder:"FILE"`
}

// Run writes NAME.mp4, NAME.events.jsonl and a copy of the signed original for
// each recording. Of a damaged one it saves what is authentic, and fails.
func (c *Export) Run(env Env) error {
	dirs, key, err := c.open(env, c.Key)
	if err != nil {
		return err
	}
	identities, err := readIdentities(c.Identity)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(c.Out, 0o700); err != nil {
		return err
	}
	return each(env, dirs, func(dir string) (string, error) {
		// Working from the copy keeps the three alike while the camera records on.
		target := filepath.Join(c.Out, filepath.Base(dir))
		if err := copyRecording(dir, target); err != nil {
			return "", err
		}
		line, err := unpack(target, key, identities)
		if errors.Is(err, chain.ErrEncrypted) {
			err = fmt.Errorf("%w; give the agency's age identity with --identity FILE", err)
		}
		return line, err
	})
}

func readIdentities(path string) ([]age.Identity, error) {
	if path == "" {
		return nil, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	identities, err := age.ParseIdentities(io.LimitReader(f, 1<<20))
	if err != nil { // its text might quote a secret
		return nil, fmt.Errorf("%s is not an age identity file, as age-keygen writes", path)
	}
	return identities, nil
}

// copyRecording brings target up to date with dir, which may be the same folder.
func copyRecording(dir, target string) error {
	if err := os.MkdirAll(target, 0o700); err != nil {
		return err
	}
	from, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if to, err := os.Stat(target); err != nil || os.SameFile(from, to) {
		return err
	}
	// The mark is read first, because a recording that ends meanwhile loses it.
	mark, err := chain.ReadFile(dir, chain.OpenMark)
	if markPath := filepath.Join(target, chain.OpenMark); err == nil {
		err = durable.WriteFile(markPath, mark, 0o600)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = os.RemoveAll(markPath)
	}
	if err != nil {
		return err
	}
	names, err := chain.Segments(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		data, err := chain.ReadFile(dir, name)
		if err != nil {
			return err
		}
		if err := durable.WriteFile(filepath.Join(target, name), data, 0o600); err != nil {
			return err
		}
	}
	return nil
}

// unpack writes the content of a recording beside it.
func unpack(dir string, key ed25519.PublicKey, identities []age.Identity) (string, error) {
	files := map[chain.Kind]*os.File{}
	defer func() {
		for _, f := range files {
			f.Close()
			os.Remove(f.Name()) // gone already, unless something failed
		}
	}()
	report, err := chain.Verify(dir, key, func(p chain.Part) error {
		suffix, wanted := exportSuffix[p.Kind]
		if !wanted {
			return nil
		}
		content, err := p.Content(identities)
		if err != nil {
			return err
		}
		if files[p.Kind] == nil {
			f, err := os.OpenFile(dir+suffix+".tmp", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
			if err != nil {
				return err
			}
			files[p.Kind] = f
		}
		_, err = files[p.Kind].Write(content)
		return err
	})
	if err != nil {
		return "", err
	}
	base := dir
	if report.Problem != nil {
		base += ".damaged"
	}
	var written []string
	for kind, f := range files {
		path := base + exportSuffix[kind]
		if err := f.Sync(); err != nil {
			return "", err
		}
		if err := os.Rename(f.Name(), path); err != nil {
			return "", err
		}
		written = append(written, path)
	}
	slices.Sort(written)
	if report.Problem != nil {
		return "", fmt.Errorf("%w; what is authentic was written to %v", report.Problem, written)
	}
	return fmt.Sprintf("%s; wrote %v", verdict(report), written), durable.SyncDir(filepath.Dir(dir))
}
