package provision

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"filippo.io/age"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/status"
)

const boardText = `
[camera]
source = "/dev/video2"
width = 640
height = 480
[buttons]
transmit = "key:KEY_CAMERA"
[modem]
port = "/dev/modem-at"
apn = "internet"
[evidence]
`

func network(name string) string {
	return `[mcvideo]
server = "tls://mcx.example.org"
psi = "sip:mcvideo@example.org"
user = "sip:` + name + `@example.org"
group = "sip:patrol@example.org"
password_file = "pass word.txt"
`
}

const (
	login  = "[mcvideo.login]\nissuer = 'https://id.example.org'\npassword_file = 'login'\n"
	server = "[update]\nserver = 'https://hawkbit.example.org'\nid = 'unit7'\ntoken_file = 'token'\n"
	bucket = "[evidence.upload]\nendpoint = 'https://s3.example.org'\nbucket = 'evidence'\naccess_key = 'a'\nsecret_key = 'old secret'\n"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// folder is a bundle in which every secret is the one given.
func folder(t *testing.T, text, secret string) string {
	dir := t.TempDir()
	write(t, dir, configName, text)
	for _, name := range []string{"pass word.txt", "login", "token"} {
		write(t, dir, name, secret)
	}
	return dir
}

type camera struct {
	t      *testing.T
	dir    string
	target Target
}

func newCamera(t *testing.T) camera {
	dir := t.TempDir()
	target, err := OnThisMachine(filepath.Join(dir, configName))
	must(t, err)
	return camera{t, dir, target}
}

func (c camera) provision(r Request) Result {
	c.t.Helper()
	r.Target = c.target
	result, err := Run(r)
	must(c.t, err)
	return result
}

func (c camera) refuse(r Request, want string) {
	c.t.Helper()
	before := c.contents()
	r.Target = c.target
	_, err := Run(r)
	if _, refused := errors.AsType[Refusal](err); !refused || !strings.Contains(err.Error(), want) {
		c.t.Errorf("got %v, want a refusal with %q", err, want)
	}
	if after := c.contents(); after != before {
		c.t.Errorf("a refusal changed\n%s\nto\n%s", before, after)
	}
}

// contents has each file's name, owner, mode and text.
func (c camera) contents() (all string) {
	must(c.t, fs.WalkDir(os.DirFS(c.dir), ".", func(name string, entry fs.DirEntry, _ error) error {
		info, err := entry.Info()
		must(c.t, err)
		stat := info.Sys().(*syscall.Stat_t)
		text, _ := os.ReadFile(filepath.Join(c.dir, name)) // A folder has none.
		all += fmt.Sprintf("%s %d:%d %o %s\n", name, stat.Uid, stat.Gid, info.Mode().Perm(), text)
		return nil
	}))
	return all
}

func (c camera) expect(present, absent []string) {
	c.t.Helper()
	all := c.contents()
	for _, want := range present {
		if !strings.Contains(all, want) {
			c.t.Errorf("no %q in:\n%s", want, all)
		}
	}
	for _, unwanted := range absent {
		if strings.Contains(all, unwanted) {
			c.t.Errorf("%q is still in:\n%s", unwanted, all)
		}
	}
}

func (c camera) config() *config.Config {
	c.t.Helper()
	cfg, err := config.Load(c.target.file)
	must(c.t, err)
	return cfg
}

func (c camera) password() string {
	client, err := c.config().Client()
	must(c.t, err)
	return client.Password
}

// runAgent answers on the control socket until the test ends.
func (c camera) runAgent(standby bool) {
	home, err := control.Claim(c.config().StateDir)
	must(c.t, err)
	listener, err := home.Listen()
	must(c.t, err)
	text, err := json.Marshal(status.Status{Standby: standby})
	must(c.t, err)
	ctx, stop := context.WithCancel(context.Background())
	var agent sync.WaitGroup
	agent.Go(func() {
		control.Serve(ctx, listener, func(control.Request) control.Reply { return control.Reply{Status: text} })
	})
	c.t.Cleanup(func() {
		stop()
		agent.Wait()
		must(c.t, home.Close())
	})
}

func TestBoardsOwnSettingsSurvive(t *testing.T) {
	c := newCamera(t)
	write(t, c.dir, configName, "# wired by hand\n"+boardText)
	c.provision(Request{Bundle: folder(t, network("unit7")+"[Modem]\nAPN = 'agency'\n", "one"), Microphone: "tone"})
	cfg := c.config()
	if cfg.Camera.Source != "/dev/video2" || cfg.Camera.Width != 640 || cfg.Buttons.Transmit == "" || cfg.Evidence == nil ||
		cfg.Modem.Port != "/dev/modem-at" || cfg.Modem.APN != "agency" || cfg.Microphone.Source != "tone" || c.password() != "one" {
		t.Errorf("the camera has:\n%s", c.contents())
	}
	c.expect([]string{"# wired by hand"}, []string{" 644 ", " 640 "})
}

func TestDevicesAreChosenWithoutAnEditor(t *testing.T) {
	c := newCamera(t)
	bundle := folder(t, network("unit7"), "one")
	find := func() (string, string) { return "/dev/video4", "alsa:found" }
	example := write(t, t.TempDir(), "pi.toml", strings.Replace(network("example"), "password_file", "password", 1)+boardText)
	for _, step := range []struct {
		request Request
		want    string
	}{
		{Request{Microphone: "tone"}, "/dev/video4 tone"},
		{Request{Camera: "pattern", Microphone: none}, "pattern "},
		{Request{}, "pattern "},
		{Request{Board: example}, "/dev/video2 "},
	} {
		step.request.Bundle = bundle
		step.request.Find = find
		if r := c.provision(step.request); r.Camera+" "+r.Microphone != step.want {
			t.Errorf("%+v gives %+v", step.request, r)
		}
	}
	c.expect([]string{"sip:unit7@"}, []string{"sip:example@"})
	c.refuse(Request{Bundle: bundle, Microphone: "hw:0"}, "microphone.source")
}

func expectNotes(t *testing.T, r Result, want ...string) {
	t.Helper()
	if !slices.Equal(r.Notes, want) {
		t.Errorf("the notes are %q, want %q", r.Notes, want)
	}
}

func TestAnotherBoardKeepsRecordingAndEncryption(t *testing.T) {
	agency, err := age.GenerateX25519Identity()
	must(t, err)
	recipient := agency.Recipient().String()
	c := newCamera(t)
	c.provision(Request{Bundle: folder(t, boardText+"pre_event = '5s'\nrecipients = ['"+recipient+"']", "")})
	bundle := folder(t, network("unit7"), "one")
	const board = "[camera]\nsource = 'pattern'\n[modem]\nport = '/dev/modem-at'\napn = 'other'\n"

	r := c.provision(Request{Bundle: bundle, Board: folder(t, board, "")})
	c.expect([]string{recipient, "5s"}, []string{"KEY_CAMERA"})
	expectNotes(t, r, "The old setting buttons.transmit is dropped.", "The old setting camera.height is dropped.", "The old setting camera.width is dropped.")

	r = c.provision(Request{Bundle: bundle, Board: folder(t, board+"[evidence]\npre_event = '10s'", "")})
	c.expect([]string{recipient, "10s"}, nil)
	expectNotes(t, r, "The board's file changes evidence.pre_event.")
}

func TestFilesPlacedByHandStayWithTheKeptConfiguration(t *testing.T) {
	const byHand = "state_dir = 'state'\n[update]\nserver = 'https://hawkbit.example.org'\nid = 'unit7'\ntoken_file = 'my token'\n"
	c := newCamera(t)
	c.target.service = true
	write(t, c.dir, configName, byHand+network("unit7"))
	write(t, c.dir, "pass word.txt", "placed password")
	write(t, c.dir, "my token", "placed token")
	c.provision(Request{Bundle: folder(t, network("unit7"), "one")})
	inline := strings.Replace(network("unit7"), "password_file", "password", 1)
	r := c.provision(Request{Bundle: folder(t, inline+server, "two")})
	c.expect([]string{"placed password", "placed token"}, []string{"mcvideo.password"})
	if want := c.dir + "/mcvideo.password is no longer used, and is removed."; !slices.Contains(r.Notes, want) {
		t.Errorf("the user is told only %q", r.Notes)
	}

	write(t, c.dir, configName, byHand+network("unit7"))
	c.provision(Request{Bundle: folder(t, network("unit8"), "three"), Replace: true})
	c.expect(nil, []string{"placed", "unit7"})
}

func TestRefusedBundleChangesNothing(t *testing.T) {
	c := newCamera(t)
	c.provision(Request{Bundle: folder(t, network("unit7"), "one")})
	text := network("unit7")
	for want, bad := range map[string]string{
		`bodycam.toml:7: mcvideo.grup: unknown key`:   text + "grup = 'x'",
		"reads version 1, not 2":                      "version = 2\n" + text,
		`holds no file "ca.pem"`:                      text + "ca_file = 'ca.pem'",
		"mcvideo.ca_file: token holds no PEM":         text + "ca_file = 'token'",
		"update.ca_file: login holds no PEM":          text + server + "ca_file = 'login'",
		"update.config_keys_file: login holds no PEM": text + server + "config_keys_file = 'login'",
		"lies outside the bundle":                     text + "ca_file = '../ca.pem'",
		"path escapes":                                text + "ca_file = 'link'",
		"Name the devices with --camera":              text + bucket,
		"add --replace":                               network("unit8"),
		"unit7@example.org of sip:mcvideo@elsewhere":  strings.Replace(text, "mcvideo@example.org", "mcvideo@elsewhere", 1),
	} {
		bundle := folder(t, bad, "two")
		must(t, os.Symlink(c.target.file, filepath.Join(bundle, "link")))
		c.refuse(Request{Bundle: bundle}, want)
	}
}

// used is a camera that has logged in, recorded, and taken a fleet configuration.
func used(t *testing.T) (camera, Result) {
	c := newCamera(t)
	first := c.provision(Request{Bundle: folder(t, network("unit7")+login+server+bucket, "old secret"), Camera: "pattern"})
	for name, text := range map[string]string{
		"keys/account.json": "old token", "keys/rollovers.json": "counters", "client.json": "old client", "evidence/1/0.mp4": "footage",
		"update/running.toml": "old secret", "update/state.json": `{"format":1,"confirmed":"slot A","overlay":{"serial":7,"text":"old fleet"}}`,
	} {
		write(t, c.dir, "state/"+name, text)
	}
	return c, first
}

func TestSameBundleAgainChangesNothing(t *testing.T) {
	c, first := used(t)
	before := c.contents()
	again := c.provision(Request{Bundle: folder(t, network("unit7")+login+server+bucket, "old secret")})
	if after := c.contents(); after != before || !first.NewKey || again.NewKey || !first.PublicKey.Equal(again.PublicKey) {
		t.Errorf("%+v, then %+v; from\n%s\nto\n%s", first, again, before, after)
	}
}

func TestNewPasswordDropsTheStoredLogInAlone(t *testing.T) {
	c, _ := used(t)
	c.provision(Request{Bundle: folder(t, network("unit7")+login, "new")})
	c.expect([]string{"counters", "old client", "old fleet", "hawkbit", "s3.example"}, []string{"old token"})
}

func TestAnotherIdentityKeepsOnlyTheKeyAndTheEvidence(t *testing.T) {
	c, first := used(t)
	bundle := folder(t, "state_dir = 'elsewhere'\n"+network("unit8")+"[evidence]\ndir = 'new'\nsigning_key = 'token'", "new")
	c.refuse(Request{Bundle: bundle}, "this camera is sip:unit7@example.org")
	second := c.provision(Request{Bundle: bundle, Replace: true})
	if cfg := c.config(); !first.PublicKey.Equal(second.PublicKey) || cfg.Evidence.Folder(cfg.StateDir) != c.dir+"/state/evidence" {
		t.Errorf("the key or the evidence has moved:\n%s", c.contents())
	}
	c.expect([]string{"footage", "counters", "slot A", "unit8"}, []string{"old ", "unit7", "hawkbit", "s3.example", "elsewhere"})
	if notes := strings.Join(second.Notes, "\n"); !strings.Contains(notes, "evidence.upload was the old") || !strings.Contains(notes, "state_dir stays") {
		t.Errorf("the user is told only:\n%s", notes)
	}
}

func TestDamagedSigningKeyIsNotReplaced(t *testing.T) {
	c, _ := used(t)
	write(t, c.dir, "state/evidence.key", "damaged")
	c.refuse(Request{Bundle: folder(t, network("unit7")+login, "new")}, "never replaced")
}

func TestRunningAgentIsNotLeftOnAnOldLogIn(t *testing.T) {
	c, _ := used(t)
	c.runAgent(false)
	c.refuse(Request{Bundle: folder(t, network("unit8"), "new"), Replace: true}, "stop it first")
	if r := c.provision(Request{Bundle: folder(t, "[live]\nbitrate_kbps = 800", "")}); !strings.Contains(r.Next, "Restart it") {
		t.Error(r.Next)
	}
	c, _ = used(t)
	c.runAgent(true)
	if r := c.provision(Request{Bundle: folder(t, network("unit8"), "new"), Replace: true}); !strings.Contains(r.Next, "starts by itself") {
		t.Error(r.Next)
	}
}

func TestDamagedConfigurationIsMended(t *testing.T) {
	c := newCamera(t)
	write(t, c.dir, configName, "[mcvideo]\nuser = “sip:unit7\n# gr\xfc\xdfe\n"+boardText)
	bundle := folder(t, network("unit7"), "one")
	c.refuse(Request{Bundle: bundle}, "is damaged")
	if r := c.provision(Request{Bundle: bundle, Replace: true}); r.Camera != "/dev/video2" {
		t.Errorf("%+v", r)
	}
	write(t, c.dir, configName, "state_dir = 'state'\n[camera]\nsorce = 'pattern'")
	c.refuse(Request{Bundle: bundle}, "--board replaces")
	c.provision(Request{Bundle: bundle, Board: write(t, t.TempDir(), "board.toml", boardText)})
}

func TestFullDiskLeavesTheOldConfiguration(t *testing.T) {
	c, _ := used(t)
	write(t, c.dir, configName+newSuffix+".tmp/in the way", "")
	before := c.contents()
	_, err := Run(Request{Target: c.target, Bundle: folder(t, network("unit8"), "new"), Replace: true})
	if after := c.contents(); err == nil || after != before {
		t.Errorf("%v, and from\n%s\nto\n%s", err, before, after)
	}
}
