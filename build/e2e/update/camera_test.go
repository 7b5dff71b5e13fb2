//go:build update

package update

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"bodycam/build/internal/vboard"
	"bodycam/internal/fleettest"
)

// patience covers an installation under emulation on a loaded machine.
const patience = 15 * time.Minute

// No MCVideo server answers: the health check must pass without one.
const config = `
[mcvideo]
server = "tcp://` + vboard.HostIP + `:5060"
psi = "sip:mcvideo@example.org"
user = "sip:unit7@example.org"
group = "sip:patrol@example.org"
insecure = true

[camera]
source = "file:/usr/share/camera.y4m"

[evidence]
pre_event = "0s"
bitrate_kbps = 200

[update]
server = "https://` + vboard.HostIP + `:8443"
id = "unit7"
token = "secret"
ca_file = "server.pem"
config_keys_file = "keys.pem"
keep_free_mb = 128
quiet = "1s"
poll_spread = "1s"
healthy_for = "5s"
health_timeout = "20s"
`

// camera is a board fresh from the factory, with version 1.0, and its fleet server.
type camera struct {
	*vboard.Board
	t          *testing.T
	server     *fleettest.Server
	signer     fleettest.Identity
	configKey  fleettest.ConfigKey
	tree, disk string
	consoles   string // of earlier power-ons
}

// newCamera returns nil in the process that only starts the isolated one.
func newCamera(t *testing.T) *camera {
	c := newSystem(t)
	if c == nil {
		return nil
	}
	identity := fleettest.NewIdentity(t, "hawkbit", time.Now(), net.ParseIP(vboard.HostIP))
	serveTLS(t, vboard.HostIP+":8443", identity, c.server)
	c.manufacture(config, identity)
	c.switchOn()
	c.awaitService("1.0")
	return c
}

// newSystem is newCamera without a disk, and with a server that does not listen yet.
func newSystem(t *testing.T) *camera {
	agent := vboard.Build(t, "./agent/cmd/bodycam")
	debian := vboard.Unpack(t, "update", "systemd", "rauc", "rauc-service", "dbus-daemon", "libubootenv-tool", "mount", "chrony")
	if !vboard.Isolate(t) {
		return nil
	}
	c := &camera{t: t, server: fleettest.NewServer(t, 3*time.Second), signer: fleettest.NewIdentity(t, "release", time.Now()), configKey: fleettest.NewConfigKey(t)}
	c.server.Register("unit7", "secret")
	c.tree = rootTree(t, agent, debian, c.signer.CertFile)
	return c
}

func serveTLS(t *testing.T, address string, identity fleettest.Identity, handler http.Handler) {
	listener, err := tls.Listen("tcp", address, &tls.Config{Certificates: []tls.Certificate{identity.TLS}})
	check(t, err)
	web := &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)}
	go func() { _ = web.Serve(listener) }()
	t.Cleanup(func() { web.Close() })
}

// manufacture makes the disk of a camera that trusts the server's identity.
func (c *camera) manufacture(config string, server fleettest.Identity) {
	data := c.t.TempDir()
	write(c.t, data+"/config/bodycam.toml", config)
	write(c.t, data+"/config/server.pem", read(c.t, server.CertFile))
	write(c.t, data+"/config/keys.pem", read(c.t, c.configKey.PublicFile))
	c.disk = factoryDisk(c.t, slotImage(c.t, c.tree, "1.0"), data)
}

// switchOn takes further arguments for QEMU.
func (c *camera) switchOn(args ...string) {
	c.Board = vboard.Start(c.t, vboard.Machine{Firmware: "/usr/lib/u-boot/qemu_arm64/u-boot.bin", Disks: []string{c.disk}, Args: append(args, "-smp", "1")})
}

func (c *camera) cutPower(moment string) {
	c.Kill()
	c.consoles += c.Console()
	c.t.Logf("power cut %s, with %v", moment, c.bootState())
}

func (c *camera) await(what string, ok func() bool) {
	c.t.Helper()
	for deadline := time.After(patience); !ok(); {
		select {
		case <-time.After(100 * time.Millisecond):
		case <-deadline:
			c.t.Fatalf("never %s", what)
		case <-c.Exited():
			c.t.Fatalf("the board went off before it was %s", what)
		}
	}
}

type status struct {
	Recording, Registered bool
	Problem               string
	Clock                 struct{ State, Problem string }
	Evidence              struct{ Pending int }
	Update                struct {
		Phase, Firmware, Waiting string
		Confirmed                bool `json:"slot_confirmed"`
		Serial                   int  `json:"config_serial"`
	}
}

// status is empty while the agent is not running.
func (c *camera) status() (s status) {
	if out, err := c.Run("bodycam status --json"); err == nil {
		check(c.t, json.Unmarshal([]byte(out), &s))
	}
	return s
}

func (c *camera) awaitStatus(what string, ok func(status) bool) {
	c.t.Helper()
	c.await(what, func() bool {
		time.Sleep(2 * time.Second) // Each question costs the guest a process.
		return ok(c.status())
	})
}

func (c *camera) awaitService(version string) {
	c.t.Helper()
	c.awaitStatus("in service on "+version, func(s status) bool { return s.Update.Confirmed && s.Update.Firmware == version })
}

var bootLine = regexp.MustCompile(`bodycam: booting slot (.)`)

// slots returns U-Boot's choice at each boot so far.
func (c *camera) slots() (chosen string) {
	for _, m := range bootLine.FindAllStringSubmatch(c.consoles+c.Console(), -1) {
		chosen += m[1]
	}
	return chosen
}

func (c *camera) expectSlots(want string) {
	c.t.Helper()
	if got := c.slots(); got != want {
		c.t.Fatalf("U-Boot booted the slots %s, want %s", got, want)
	}
}

func (c *camera) readDisk(at int64, size int) []byte {
	f, err := os.Open(c.disk)
	check(c.t, err)
	defer f.Close()
	data := make([]byte, size)
	_, err = f.ReadAt(data, at)
	check(c.t, err)
	return data
}

// bootState reads U-Boot's variables as they are on the disk.
func (c *camera) bootState() map[string]string {
	variables, _, _ := bytes.Cut(c.readDisk(offset("bootstate"), 512)[4:], []byte{0, 0})
	state := map[string]string{}
	for pair := range strings.SplitSeq(string(variables), "\x00") {
		name, value, _ := strings.Cut(pair, "=")
		state[name] = value
	}
	return state
}

func (c *camera) expectBootState(order, slot string) {
	c.t.Helper()
	c.await(fmt.Sprintf("left with the order %q and slot %s good", order, slot), func() bool {
		state := c.bootState()
		return state["BOOT_ORDER"] == order && state["BOOT_"+slot+"_LEFT"] == "3"
	})
}

func (c *camera) release(version string, without ...string) fleettest.File {
	image := slotImage(c.t, c.tree, version, without...)
	return fleettest.Bundle{Compatible: compatible, Version: version, Format: "verity", Image: image}.Sign(c.t, c.signer)
}

func (c *camera) assign(f fleettest.File) *fleettest.Action {
	return c.server.Assign("unit7", fleettest.Assignment{Files: []fleettest.File{f}})
}

func (c *camera) expect(a *fleettest.Action, state fleettest.State, detail string) {
	c.t.Helper()
	c.await("closed", a.Closed)
	history := a.History()
	if last := history[strings.LastIndex(history, "\n")+1:]; a.State() != state || !strings.Contains(last, detail) {
		c.t.Fatalf("the action is %s, want %s with %q:\n%s", a.State(), state, detail, history)
	}
	c.t.Logf("the action is %s:\n%s", state, history)
}

// record makes a recording, and runs during in the course of it.
func (c *camera) record(during func()) {
	c.t.Helper()
	c.Must(c.t, "bodycam ctl record start")
	c.awaitStatus("recording", func(s status) bool { return s.Recording })
	during()
	c.Must(c.t, "bodycam ctl record stop")
}

// keepsakes returns hashes of what no update may change.
func (c *camera) keepsakes() string {
	c.t.Helper()
	c.Must(c.t, "bodycam evidence verify --config /etc/bodycam/bodycam.toml")
	hashes := c.Must(c.t, "sha256sum /data/config/* /data/bodycam/evidence.key $(find /data/bodycam/evidence -type f | sort)")
	if !strings.Contains(hashes, "/evidence/") {
		c.t.Fatalf("there is no recording:\n%s", hashes)
	}
	return hashes
}
