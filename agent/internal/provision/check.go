package provision

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/update/overlay"
	"bodycam/internal/conffile"
)

// madeName stands for the merged configuration, whose lines would mean nothing to the user.
const madeName = "merged.toml"

var madeLine = regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(madeName) + `(:\d+)?: `)

// check judges the plan as the agent will, with the bundle's files in a scratch folder.
func (p *plan) check() error {
	scratch, err := os.MkdirTemp("", "bodycam-provision-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	var origins []string
	for name, f := range p.files {
		path := filepath.Join(scratch, name)
		if err := os.WriteFile(path, f.data, 0o600); err != nil {
			return err
		}
		origins = append(origins, path, f.origin)
	}
	trial, err := p.onThisMachine(scratch)
	if err == nil {
		err = validate(trial)
	}
	if err != nil {
		return errors.New(strings.NewReplacer(origins...).Replace(madeLine.ReplaceAllString(err.Error(), "")))
	}
	return nil
}

// onThisMachine returns the settings with each file named as it can be read here and now.
func (p *plan) onThisMachine(scratch string) (settings, error) {
	trial := maps.Clone(p.settings)
	var errs []error
	for key, name := range p.settings.files() {
		path, reachable := p.target.locate(name)
		_, brought := p.files[name]
		switch {
		case brought:
			trial.setFile(key, filepath.Join(scratch, name))
		case isSource(key):
		case reachable:
			trial.setFile(key, path)
		case strings.HasSuffix(key, ".ca_file"):
			trial.drop(key)
			p.note("Not checked: %s, which the image must hold.", name)
		default:
			errs = append(errs, conffile.Problem{Key: key, Cause: name + " is not on the data partition; put the file in the bundle, and give its relative name"})
		}
		if _, beside := cutFolder(path, p.target.dir()); p.target.service && reachable && !beside && !isSource(key) {
			p.note("%s is not copied. The user %s must be able to read it.", name, agentUser)
		}
	}
	return trial, errors.Join(errs...)
}

func validate(s settings) error {
	text, err := s.marshal()
	if err != nil {
		return err
	}
	cfg, err := config.Decode(madeName, text)
	if err != nil {
		return err
	}
	if err := cfg.Validate(); err != nil {
		return err
	}
	// The agent opens the other sections' files only when it needs them.
	var errs []error
	for key, path := range s.files() {
		if err := checkFile(s, key, path); err != nil {
			errs = append(errs, conffile.Problem{Key: key, Cause: err.Error()})
		}
	}
	return errors.Join(errs...)
}

func checkFile(s settings, key, path string) (err error) {
	name := key[strings.LastIndex(key, ".")+1:]
	switch name {
	case "source", "key_file":
	case "ca_file":
		_, err = conffile.ReadRoots(path)
	case "cert_file":
		_, err = conffile.ReadKeyPair(path, s.text(strings.TrimSuffix(key, name)+"key_file"))
	case "config_keys_file":
		_, err = overlay.ReadKeys(path)
	case "signing_key":
		err = checkSigningKey(path)
	default:
		_, err = conffile.ReadText(path)
	}
	return err
}

// checkSigningKey takes a key that is yet to be made.
func checkSigningKey(path string) error {
	_, err := chain.ReadPrivateKey(path)
	if err == nil || errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return fmt.Errorf("the signing key cannot be used, and is never replaced: %w", err)
}
