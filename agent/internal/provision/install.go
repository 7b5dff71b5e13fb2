package provision

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/update"
	"bodycam/internal/durable"
)

const (
	heading = "# Written by \"bodycam provision\", which keeps your changes but not your comments.\n\n"
	// A file has newSuffix until all are on disk. One written by hand is kept with oldSuffix.
	newSuffix = ".new"
	oldSuffix = ".old"
)

// loginFiles in the state folder hold tokens and keys. The counters beside them must
// stay: a camera that forgot them could send under a nonce that it has used before.
var loginFiles = []string{"keys/account.json", "keys/account.json.unused"}

// clientFile holds the MCVideo client ID, which the agent makes anew.
const clientFile = "client.json"

// install first writes each file under another name, so that a full disk leaves the
// camera as it was. The configuration gets its name last.
func (p *plan) install() (ed25519.PublicKey, error) {
	t := p.target
	if err := errors.Join(makeFolder(t.dir(), t.config), makeFolder(p.stateDir, t.state)); err != nil {
		return nil, err
	}
	staged, err := p.stage()
	defer func() {
		for _, path := range staged {
			_ = os.Remove(path + newSuffix) // It is there only after a failure.
		}
	}()
	if err != nil {
		return nil, err
	}
	key, err := p.signingKey()
	if err != nil {
		return nil, fmt.Errorf("make the signing key: %w", err)
	}
	if err := p.forget(); err != nil {
		return nil, fmt.Errorf("remove the old tokens and keys: %w", err)
	}
	for _, path := range staged {
		if err := os.Rename(path+newSuffix, path); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(p.removeUnused(), p.handOver(), durable.SyncDir(t.dir())); err != nil {
		return nil, err
	}
	return chain.PublicKey(key)
}

// stage returns the files that it has begun to write, by the names that they will have.
func (p *plan) stage() (staged []string, err error) {
	text, err := p.settings.marshal()
	if err != nil {
		return nil, err
	}
	var errs []error
	write := func(path string, data []byte) {
		staged = append(staged, path)
		errs = append(errs, durable.WriteFile(path+newSuffix, data, 0o600), p.target.config.grant(path+newSuffix))
	}
	for name, f := range p.files {
		write(filepath.Join(p.target.dir(), name), f.data)
	}
	if p.keepsOldText() {
		write(p.target.file+oldSuffix, p.oldText)
		p.note("The file as it was written by hand is kept as %s.", p.target.file+oldSuffix)
	}
	write(p.target.file, append([]byte(heading), text...))
	return staged, errors.Join(errs...)
}

// keepsOldText is false where the file may hold the secrets of a known other identity.
func (p *plan) keepsOldText() bool {
	was, _ := otherIdentity(p.old, p.settings)
	return p.oldText != nil && was == ""
}

func (p *plan) signingKey() (ed25519.PrivateKey, error) {
	if _, brought := p.files[p.settings.text(signingKeyKey)]; brought {
		return chain.ReadPrivateKey(p.keyFile + newSuffix)
	}
	key, err := chain.ReadPrivateKey(p.keyFile)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := makeFolder(filepath.Dir(p.keyFile), p.target.state); err != nil {
		return nil, err
	}
	key, err = chain.EnsurePrivateKey(p.keyFile)
	if err != nil {
		return nil, err
	}
	return key, p.target.state.grant(p.keyFile)
}

// forget removes what the agent has stored under the old log-in or identity.
func (p *plan) forget() error {
	if !p.newLogin {
		return nil
	}
	state, err := os.OpenRoot(p.stateDir) // The folder is the agent's, and we may be root.
	if err != nil {
		return err
	}
	defer state.Close()
	var errs []error
	for _, name := range loginFiles {
		errs = append(errs, state.RemoveAll(name))
	}
	if p.newIdentity {
		errs = append(errs, state.RemoveAll(clientFile), update.ForgetFleet(p.stateDir, p.target.state.grant))
	}
	return errors.Join(errs...)
}

// removeUnused removes the credentials beside the configuration that only the old one named.
// In a user's folder, where others may share a file, and beside a kept configuration, which
// may name it, it removes only those that it installed.
func (p *plan) removeUnused() error {
	t := p.target
	needed := map[string]bool{}
	for _, name := range p.settings.files() {
		path, _ := t.locate(name)
		needed[path] = true
	}
	var errs []error
	if p.newIdentity && !p.keepsOldText() {
		errs = append(errs, p.remove(t.file+oldSuffix))
	}
	_, err := os.Lstat(t.file + oldSuffix)
	ownsAll := t.service && errors.Is(err, fs.ErrNotExist)
	for key, name := range p.old.files() {
		path, _ := t.locate(name)
		ours := ownsAll || name+fileSuffix == key
		if ours && !needed[path] && filepath.Dir(path) == t.dir() && !isSource(key) && key != signingKeyKey {
			errs = append(errs, p.remove(path))
		}
	}
	return errors.Join(errs...)
}

// remove tells the user of the file, if it was there.
func (p *plan) remove(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		p.note("%s is no longer used, and is removed.", path)
	}
	return err
}

// handOver gives the service what was in its folders before, such as files that root
// copied there, or made by running the agent itself.
func (p *plan) handOver() error {
	t := p.target
	if !t.service {
		return nil
	}
	errs := []error{t.config.forFolder().grant(t.dir() + "/")}
	for key, name := range p.settings.files() {
		path, _ := t.locate(name)
		info, err := os.Lstat(path)
		if err == nil && info.Mode().IsRegular() && filepath.Dir(path) == t.dir() && key != signingKeyKey {
			errs = append(errs, t.config.grant(path))
		}
	}
	if t.isUsualState(p.stateDir) {
		errs = append(errs, t.state.grantTree(p.stateDir+"/"))
	} else {
		p.note(`The user %s must own %s, and the unit needs it in ReadWritePaths ("systemctl edit bodycam").`, agentUser, p.stateDir)
	}
	return errors.Join(errs...)
}
