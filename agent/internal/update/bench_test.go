package update

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"bodycam/agent/internal/update/ddi"
	"bodycam/agent/internal/update/rauc"
	"bodycam/internal/conffile"
	"bodycam/internal/fleettest"
)

var (
	errPowerCut = errors.New("the power is off")
	silent      = slog.New(slog.DiscardHandler)
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// network carries HTTP through memory, so that it works on a synctest clock.
type network struct {
	conns chan net.Conn
	done  chan struct{}
}

func serve(t *testing.T, h http.Handler) *network {
	n := &network{make(chan net.Conn), make(chan struct{})}
	server := &http.Server{Handler: h}
	go func() { _ = server.Serve(n) }()
	t.Cleanup(func() {
		server.Close()
		time.Sleep(time.Minute) // Slow handlers notice.
	})
	return n
}

func (n *network) Addr() net.Addr { return &net.TCPAddr{} }
func (n *network) Close() error   { close(n.done); return nil }

func (n *network) Accept() (net.Conn, error) {
	select {
	case c := <-n.conns:
		return c, nil
	case <-n.done:
		return nil, net.ErrClosed
	}
}

func (n *network) RoundTrip(r *http.Request) (*http.Response, error) {
	return (&http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		select {
		case n.conns <- far:
			return near, nil
		case <-n.done:
			return nil, net.ErrClosed
		}
	}}).RoundTrip(r)
}

var benchURL = &url.URL{Scheme: "http", Host: "hawkbit.invalid"}

// settings stands for the agent's whole configuration.
type settings struct {
	StateDir string `toml:"state_dir"`
	Live     struct {
		Kbps int    `toml:"bitrate_kbps"`
		Mood string `toml:"mood"` // "sick", "crash" and "offline" make the agent so
	} `toml:"live"`
	Update Config `toml:"update"`
}

func (s *settings) Validate() error { return s.Update.Validate() }

// camera is a device around the real Updater: a boot loader with two slots, a
// service manager and a power switch. A slot holds a version, and the agent in
// it behaves as the version's suffix says: "+sick", "+crash", "+dead", "+norauc",
// or "+picky" about the fleet configuration.
type camera struct {
	t      *testing.T
	server *fleettest.Server
	net    *network
	local  string
	chance rand.Source // for one process at a time

	mu          sync.Mutex
	stateDir    string
	versions    map[string]string
	order       []string
	left        map[string]int
	booted      string
	boots       int
	conditions  Conditions
	offline     bool
	distrustful bool // RAUC refuses every signature
	installs    int
	exits       []ExitStatus
	effects     int
	cutAt       int // the power fails at this effect
	process     *process
}

// process is one run of the agent. Once dead, it has no effect on the camera.
type process struct {
	*camera
	*Updater
	settings settings
	end      context.CancelFunc
	dead     bool
	reboot   bool
}

// newCamera switches on a camera with version 1.0 and extra [update] keys.
func newCamera(t *testing.T, extra string) *camera {
	c := &camera{
		t: t, server: fleettest.NewServer(t, 5*time.Minute), stateDir: t.TempDir(), local: filepath.Join(t.TempDir(), "bodycam.toml"),
		versions: map[string]string{"A": "1.0", "B": "0.9"}, order: []string{"A", "B"}, left: map[string]int{"A": 3, "B": 3}, chance: rand.NewPCG(1, 1),
	}
	c.server.Register("unit7", "secret")
	c.net = serve(t, c.server)
	text := "[live]\nbitrate_kbps = 1500\n[update]\nserver = 'https://hawkbit.invalid'\nid = 'unit7'\ntoken = 'secret'\nkeep_free_mb = 1\n" + extra
	check(t, os.WriteFile(c.local, []byte(text), 0o600))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for reboot := true; ctx.Err() == nil; time.Sleep(2 * time.Second) {
			reboot = c.runAgent(ctx, reboot)
		}
	})
	t.Cleanup(func() { stop(); running.Wait() })
	c.await("in service", func() bool {
		p := c.agent()
		return p != nil && p.Status().SlotConfirmed && !p.Status().LastContact.IsZero()
	})
	return c
}

func (c *camera) boot() {
	c.boots++
	i := slices.IndexFunc(c.order, func(slot string) bool { return c.left[slot] > 0 })
	if i < 0 {
		c.left, i = map[string]int{"A": 3, "B": 3}, 0
	}
	c.booted = c.order[i]
	c.left[c.booted]--
	if c.versions[c.booted] == "" {
		c.t.Errorf("the camera boots slot %s, which is half written", c.booted)
	}
}

func (c *camera) runAgent(ctx context.Context, afterBoot bool) (reboot bool) {
	c.mu.Lock()
	if afterBoot {
		c.boot()
	}
	version, dir, bootID := c.versions[c.booted], c.stateDir, fmt.Sprint(c.boots)
	c.mu.Unlock()
	if strings.HasSuffix(version, "+dead") {
		return true
	}
	p := &process{camera: c}
	choice := Choose(c.local, dir, func(path string) error {
		if strings.HasSuffix(version, "+picky") {
			return errors.New("unknown key")
		}
		return conffile.Load(path, &settings{})
	}, silent)
	err := conffile.Load(choice.Path, &p.settings)
	if err == nil {
		p.Updater, err = New(p.settings.Update, Options{StateDir: dir, Version: version, Choice: choice, Host: p, Log: silent})
	}
	if err != nil {
		c.t.Error(err)
		return false
	}
	p.engine, p.bootID, p.random = p, bootID, c.chance
	p.connect = func() (*ddi.Client, error) { return ddi.New(benchURL, "DEFAULT", "unit7", "secret", p), nil }
	ctx, p.end = context.WithCancel(ctx)
	defer p.end()
	if strings.HasSuffix(version, "+crash") || p.settings.Live.Mood == "crash" {
		defer time.AfterFunc(10*time.Second, p.end).Stop()
	}
	c.with(func() { c.process = p })
	p.Run(ctx)
	return get(c, func() bool { return p.reboot })
}

func (c *camera) with(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func get[T any](c *camera, f func() T) (value T) {
	c.with(func() { value = f() })
	return value
}

func (c *camera) set(conditions Conditions) { c.with(func() { c.conditions = conditions }) }
func (c *camera) running() string           { return get(c, func() string { return c.versions[c.booted] }) }
func (c *camera) agent() *process           { return get(c, func() *process { return c.process }) }

// powerCycle lets the agent finish what it does at this instant, so that its
// files hold still for the copy.
func (c *camera) powerCycle() {
	synctest.Wait()
	c.with(c.cut)
}

// pass lets time go by, and then whatever is due at the last instant.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// cut leaves the dying process its folder, and the next one a copy as of now.
func (c *camera) cut() {
	if c.process.dead {
		return
	}
	copied := c.t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(c.stateDir)); err != nil {
		c.t.Error(err)
	}
	c.stateDir, c.process.dead, c.process.reboot = copied, true, true
	c.process.end()
}

// effect performs do, and lets the power fail just before or just after it.
func (p *process) effect(do func()) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, part := range []func(){func() {}, do} {
		if p.dead {
			return errPowerCut
		}
		part()
		if p.effects++; p.effects == p.cutAt {
			p.cut()
			return errPowerCut
		}
	}
	return nil
}

func (p *process) RoundTrip(r *http.Request) (*http.Response, error) {
	offline := p.settings.Live.Mood == "offline"
	if err := p.effect(func() { offline = offline || p.offline }); err != nil || offline {
		return nil, errors.Join(err, errors.New("network is unreachable"))
	}
	resp, err := p.net.RoundTrip(r)
	if err == nil {
		if err = p.effect(func() {}); err != nil {
			resp.Body.Close()
			return nil, err
		}
	}
	return resp, err
}

func (p *process) Conditions() Conditions {
	c := get(p.camera, func() Conditions { return p.conditions })
	if strings.HasSuffix(p.version, "+sick") || p.settings.Live.Mood == "sick" {
		c.Unhealthy = "the camera gives no picture"
	}
	return c
}

func (p *process) Probe() {}

func (p *process) Attributes() map[string]string {
	return map[string]string{"modem": "EC25", "last_fault": strings.Repeat("é", 200)}
}

func (p *process) Exit(_ context.Context, status ExitStatus, rescue bool) bool {
	return p.effect(func() {
		if p.conditions.busy() != "" && (!rescue || !p.conditions.Stranded) {
			p.t.Errorf("asked to exit during %s", p.conditions.busy())
		}
		p.exits, p.reboot = append(p.exits, status), status == Reboot
		p.end()
	}) == nil
}

func (c *camera) other() string { return map[string]string{"A": "B", "B": "A"}[c.booted] }

func (p *process) System(context.Context) (s rauc.System, err error) {
	if strings.HasSuffix(p.version, "+norauc") {
		return s, errors.New("no such service")
	}
	slot := func(name string) rauc.Slot {
		return rauc.Slot{Name: name, Version: p.versions[name], Content: name + p.versions[name]}
	}
	err = p.effect(func() { s = rauc.System{Compatible: "cam", Booted: slot(p.booted), Other: slot(p.other())} })
	return s, err
}

func (p *process) CheckFormat(string) error { return nil }

// A bundle is "COMPATIBLE VERSION PADDING".
func bundle(version string) fleettest.File {
	return fleettest.File{Name: "update.raucb", Data: []byte("cam " + version + " " + strings.Repeat("0123456789", 10_000))}
}

func (p *process) Inspect(_ context.Context, path string) (compatible, version string, err error) {
	if get(p.camera, func() bool { return p.distrustful }) {
		return "", "", rauc.Refusal("not trusted")
	}
	data, err := os.ReadFile(path)
	if err == nil {
		_, err = fmt.Sscan(string(data), &compatible, &version)
	}
	return compatible, version, err
}

func (p *process) Install(ctx context.Context, path string) error {
	_, version, err := p.Inspect(ctx, path)
	if err == nil {
		err = p.Mark(ctx, rauc.Bad, get(p.camera, p.other))
	}
	if err == nil {
		err = p.effect(func() { p.installs++; p.versions[p.other()] = "" })
	}
	if err != nil {
		return err
	}
	time.Sleep(5 * time.Second)
	return p.effect(func() { p.versions[p.other()] = version })
}

func (p *process) Mark(_ context.Context, verdict rauc.Verdict, slot string) error {
	return p.effect(func() {
		others := slices.DeleteFunc(slices.Clone(p.order), func(s string) bool { return s == slot })
		switch p.left[slot] = 3; verdict {
		case rauc.Bad:
			p.order, p.left[slot] = others, 0
		case rauc.Active:
			p.order = append([]string{slot}, others...)
		case rauc.Good:
		}
	})
}

func (c *camera) assign(files ...fleettest.File) *fleettest.Action {
	return c.server.Assign("unit7", fleettest.Assignment{Files: files})
}

// await gives a condition two simulated hours.
func (c *camera) await(what string, ok func() bool) {
	c.t.Helper()
	synctest.Wait()
	for range 7200 {
		if ok() {
			return
		}
		pass(time.Second)
	}
	c.t.Fatalf("never %s; status %+v", what, c.agent().Status())
}

func (c *camera) awaitPhase(phase string) {
	c.t.Helper()
	c.await(phase, func() bool { return c.agent().Status().Phase == phase })
}

// expect waits for the action to close, and checks how.
func (c *camera) expect(a *fleettest.Action, state fleettest.State, detail string) {
	c.t.Helper()
	c.await("closed", a.Closed)
	expectOutcome(c.t, a, state, detail)
}

func expectOutcome(t *testing.T, a *fleettest.Action, state fleettest.State, detail string) {
	t.Helper()
	history := a.History()
	if last := history[strings.LastIndex(history, "\n")+1:]; a.State() != state || !strings.Contains(last, detail) {
		t.Fatalf("the action is %s, want %s with %q:\n%s", a.State(), state, detail, history)
	}
}

// staysOn checks the version, also after more short boots than a slot has attempts.
func (c *camera) staysOn(version string) {
	c.t.Helper()
	for i := range 5 {
		if got := c.running(); got != version {
			c.t.Fatalf("after %d power cycles the camera runs %q, want %q", i, got, version)
		}
		c.powerCycle()
		pass(10 * time.Second)
	}
}
