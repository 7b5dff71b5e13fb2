// Package provision makes a camera of a bundle: a configuration, usually only the
// network's part, and the files that it names.
//
// The bundle is laid over the settings that the camera has, and the result is checked
// as the agent would check it. Only then is anything written.
package provision

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/status"
	"bodycam/internal/conffile"
)

// Request says what to install, and where.
type Request struct {
	Target Target
	// Bundle is a folder, an archive or a configuration file.
	Bundle string
	// Board is a configuration whose devices replace the camera's. Its accounts are ignored.
	Board string
	// Camera and Microphone are sources, or "none".
	Camera, Microphone string
	// Find is asked for sources if nothing names any. It may be nil.
	Find func() (camera, microphone string)
	// Replace admits another identity than the camera has, and a damaged configuration.
	Replace bool
}

// Result says what the camera now is.
type Result struct {
	File, Identity     string
	Camera, Microphone string
	PublicKey          ed25519.PublicKey
	NewKey             bool
	// Records is false if the configuration has no [evidence].
	Records bool
	// Notes are sentences for the user, and Next says what to do now.
	Notes []string
	Next  string
}

// A Refusal is a mistake in the request. Nothing has been changed.
type Refusal struct{ error }

// agentState is whether an agent runs in the state folder.
type agentState int

const (
	stopped agentState = iota
	waiting            // for a configuration that it can use
	running
)

// A plan is all that has been decided before the first write.
type plan struct {
	target        Target
	old, settings settings
	// oldText is the file that will be replaced, if it was written by hand.
	oldText           []byte
	files             map[string]file // by their installed names
	stateDir, keyFile string
	agent             agentState
	// newLogin makes the stored tokens and keys stale; newIdentity also the fleet's settings.
	newLogin, newIdentity bool
	notes                 []string
}

func (p *plan) note(format string, args ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, args...))
}

// Run checks the request, and carries it out.
func Run(r Request) (Result, error) {
	p := &plan{target: r.Target, files: map[string]file{}}
	if err := p.prepare(r); err != nil {
		return Result{}, Refusal{err}
	}
	result := Result{
		File: p.target.file, Identity: p.settings.identities()[0], Next: p.next(),
		Camera: p.settings.text("camera.source"), Microphone: p.settings.text("microphone.source"),
		Records: p.settings.has("evidence"),
	}
	_, err := os.Lstat(p.keyFile)
	_, brought := p.files[p.settings.text(signingKeyKey)]
	result.NewKey = err != nil && !brought
	result.PublicKey, err = p.install()
	result.Notes = p.notes
	return result, err
}

func (p *plan) prepare(r Request) error {
	l, err := p.gather(r)
	if err != nil {
		return err
	}
	p.settings, p.notes = l.merge()
	p.complete(r, l.hasKey)
	if l.board != nil {
		for _, key := range p.old.lostIn(p.settings) {
			p.note("The old setting %s is dropped.", key)
		}
	}
	if err := p.keepNamedFiles(l); err != nil {
		return err
	}
	p.stateDir, p.keyFile, err = p.target.places(p.settings)
	if err != nil {
		return err
	}
	if err := errors.Join(p.check(), checkSigningKey(p.keyFile)); err != nil {
		return p.blame(err, l)
	}
	p.newLogin = p.newIdentity || p.loginDiffers()
	p.agent = askAgent(p.stateDir)
	if p.agent == running && p.newLogin {
		return errors.New(`the agent is running, and would go on using the old log-in; stop it first ("systemctl stop bodycam", if it is the service)`)
	}
	return nil
}

// gather reads the camera's configuration, the board's and the bundle.
func (p *plan) gather(r Request) (layers, error) {
	l := layers{camera: r.Camera, microphone: r.Microphone}
	b, err := openBundle(r.Bundle)
	if err != nil {
		return l, err
	}
	damaged, err := p.readOld()
	if err != nil {
		return l, err
	}
	if damaged && !r.Replace {
		return l, fmt.Errorf(`%s is damaged, as "bodycam check" shows; with --replace, what can be read of the board's settings is kept`, p.target.file)
	}
	was, becomes := otherIdentity(p.old, b.settings)
	if was != "" && !r.Replace {
		return l, fmt.Errorf("this camera is %s, and the bundle is for %s; add --replace to change that, which keeps the signing key and the recordings", was, becomes)
	}
	if r.Board != "" {
		l.board, err = p.readBoard(r.Board)
		if err != nil {
			return l, err
		}
	}
	// Whose a damaged file was cannot be known.
	p.newIdentity = was != "" || damaged
	l.newIdentity = p.newIdentity
	l.old = p.old
	l.bundle = b.settings
	l.hasKey = p.hasKey()
	return l, b.takeFiles(p.files)
}

func (p *plan) readOld() (damaged bool, err error) {
	p.old = settings{}
	doc, damaged, err := conffile.Salvage[table](p.target.file)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	p.old = flatten(doc)
	text, err := readFile(p.target.file)
	if damaged || (len(text) > 0 && !bytes.HasPrefix(text, []byte(heading))) {
		p.oldText = text
	}
	return damaged, err
}

func (p *plan) readBoard(name string) (settings, error) {
	b, err := openBundle(name)
	if err != nil {
		return nil, err
	}
	for _, a := range accounts {
		b.settings.drop(a.keys...)
	}
	return b.settings, b.takeFiles(p.files)
}

// hasKey looks where the old configuration keeps the signing key. In a user's folder
// that was never a camera, the default place is the service's and not this one's.
func (p *plan) hasKey() bool {
	inUse := p.old.has(stateDirKey) || p.old.has("mcvideo") || p.old.has("evidence")
	_, keyFile, err := p.target.places(p.old)
	if err != nil || (!p.target.service && !inUse) {
		return false
	}
	_, err = os.Lstat(keyFile)
	return err == nil
}

// complete adds what the target needs, and the devices if nothing has named any.
func (p *plan) complete(r Request, hasKey bool) {
	s := p.settings
	if p.target.image {
		s.suitImage()
	}
	if !p.target.service && !hasKey && cmp.Or(s.text(stateDirKey), config.DefaultStateDir) == config.DefaultStateDir {
		s[stateDirKey] = "state"
	}
	if p.target.unmounted() {
		p.note("%s is on the same disk as the folder above it. Is the card mounted there?", p.target.partition)
	}
	if r.Find != nil && len(p.old) == 0 && r.Board == "" {
		camera, microphone := r.Find()
		if r.Camera == "" && !s.has("camera.source") {
			s.choose("camera", camera)
		}
		if r.Microphone == "" && !s.has("microphone.source") {
			s.choose("microphone", microphone)
		}
	}
}

// keepNamedFiles leaves out the files that the merged settings no longer name, and
// refuses to write over one that the camera's own settings still need.
func (p *plan) keepNamedFiles(l layers) error {
	named := map[string]file{}
	for key, name := range p.settings.files() {
		f, brought := p.files[name]
		given := l.bundle.has(key) || l.board.has(key)
		switch {
		case !brought || (key == signingKeyKey && l.hasKey):
		case !given:
			return conffile.Problem{Key: key, Cause: fmt.Sprintf("the bundle's %s would replace the camera's %s; rename that", f.origin, name)}
		default:
			named[name] = f
		}
	}
	p.files = named
	return nil
}

// blame says what the mistakes may be in, besides the bundle.
func (p *plan) blame(mistakes error, l layers) error {
	switch {
	case !p.settings.has("camera.source") && !p.settings.has("microphone.source") && p.settings.has("evidence"):
		return fmt.Errorf("%w\nName the devices with --camera and --microphone, or with --board", mistakes)
	case len(p.old) > 0 && l.board == nil:
		return fmt.Errorf("%w\nThe bundle was laid over %s. If the mistake is there, --board replaces the board's settings, but not [evidence] or [update]", mistakes, p.target.file)
	}
	return mistakes
}

// loginDiffers is false for the same bundle again: the issuer may have replaced the
// refresh token that it holds, and then only the stored one works.
func (p *plan) loginDiffers() bool {
	login := func(s settings, brought map[string]file) settings {
		s = s.only("mcvideo.login")
		for key, name := range maps.Clone(s).files() {
			f, ok := brought[name]
			if !ok {
				path, _ := p.target.locate(name)
				f.data, _ = readFile(path) // A file that is missing differs.
			}
			s[key] = string(f.data)
		}
		return s
	}
	return !reflect.DeepEqual(login(p.old, nil), login(p.settings, p.files))
}

func askAgent(stateDir string) agentState {
	text, err := control.Ask(stateDir, control.Request{})
	if err != nil {
		return stopped
	}
	var s status.Status
	if json.Unmarshal(text, &s) == nil && s.Standby {
		return waiting
	}
	return running
}

func (p *plan) next() string {
	switch {
	case p.target.partition != "":
		return "Unmount " + p.target.partition + ", and start the camera."
	case p.agent == waiting:
		return `The agent has been waiting, and starts by itself. "bodycam status" shows how it is.`
	case p.agent == running && p.target.service:
		return "The agent still runs on the old settings. When the camera is idle: systemctl restart bodycam"
	case p.agent == running:
		return "The agent still runs on the old settings. Restart it when the camera is idle."
	case p.target.service && filepath.Base(p.target.file) == configName:
		return "Start the agent: systemctl start bodycam"
	}
	return fmt.Sprintf("Start the agent: bodycam run --config %q", p.target.file)
}
