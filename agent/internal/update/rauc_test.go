//go:build interop

package update

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"bodycam/agent/internal/update/rauc"
	"bodycam/internal/conffile"
	"bodycam/internal/fleettest"
)

// rig is the real RAUC, with the image's own system.conf, on a private bus. Its
// slots and U-Boot's variables are files. Mounting a bundle needs root.
type rig struct {
	t      *testing.T
	dir    string
	server *fleettest.Server
	cfg    Config
	boots  int
	stop   func()
	exits  chan ExitStatus
	sick   bool
}

// plainRAUC admits plain bundles. Verity ones need the device mapper, which only
// the virtual board is sure to have.
type plainRAUC struct{ rauc.Service }

func (plainRAUC) CheckFormat(string) error { return nil }

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) write(name, text string) { check(r.t, os.WriteFile(r.path(name), []byte(text), 0o755)) }

func newRig(t *testing.T, keyring string) *rig {
	r := &rig{t: t, dir: t.TempDir(), server: fleettest.NewServer(t, time.Second), exits: make(chan ExitStatus, 1), stop: func() {}}
	shipped, err := os.ReadFile("../../../yocto/meta-bodycam/recipes-core/rauc/files/system.conf")
	check(t, err)
	r.write("system.conf", strings.NewReplacer("@COMPATIBLE@", "cam", "=verity", "=verity plain", "/usr/lib/rauc/keyring.pem", keyring,
		"/dev/disk/by-partlabel", r.dir, "/data", r.dir, "/run/rauc", r.path("mounts")).Replace(string(shipped)))
	r.write("rootfs-a", "factory")
	r.write("rootfs-b", "factory")
	r.write("vars.txt", "BOOT_ORDER=A B\nBOOT_A_LEFT=2\nBOOT_B_LEFT=3\n")
	fleettest.Run(t, "mkenvimage", "-s", "512", "-o", r.path("vars"), r.path("vars.txt"))
	r.write("fw_env.config", r.path("vars")+" 0x0 0x200\n")
	for _, tool := range []string{"fw_printenv", "fw_setenv"} {
		installed, err := exec.LookPath(tool)
		check(t, err)
		r.write(tool, fmt.Sprintf("#!/bin/sh\nexec %s -c %s \"$@\"\n", installed, r.path("fw_env.config")))
	}

	r.write("bus.conf", `<busconfig><listen>unix:path=`+r.path("bus")+`</listen>
		<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`)
	bus := exec.Command("dbus-daemon", "--config-file", r.path("bus.conf"), "--print-address")
	out, err := bus.StdoutPipe()
	check(t, err)
	t.Cleanup(start(t, bus))
	address, err := bufio.NewReader(out).ReadString('\n')
	check(t, err)
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", strings.TrimSpace(address))

	web := httptest.NewServer(r.server)
	t.Cleanup(web.Close)
	r.server.Register("unit7", "secret")
	instant := conffile.Duration{Duration: time.Millisecond}
	r.cfg = Config{Server: web.URL, ID: "unit7", Token: "secret", Insecure: true, KeepFreeMB: 1, Quiet: &conffile.Duration{}, PollSpread: instant, HealthyFor: instant}
	t.Cleanup(func() { r.stop() })
	return r
}

func start(t *testing.T, cmd *exec.Cmd) (stop func()) {
	var log bytes.Buffer
	cmd.Stderr, cmd.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, cmd.Start())
	return func() {
		_ = cmd.Process.Kill()
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("%s:\n%s", cmd.Path, &log)
		}
	}
}

func (r *rig) variable(name string) string {
	return strings.TrimSpace(fleettest.Run(r.t, r.path("fw_printenv"), "-n", name))
}

func (r *rig) await(what string, ok func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !ok(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("never %s", what)
		}
	}
}

// boot starts RAUC and the updater on the first slot of the boot order.
func (r *rig) boot(e engine, sick bool) {
	r.stop()
	service := exec.Command("rauc", "service", "--conf", r.path("system.conf"), "--override-boot-slot", r.variable("BOOT_ORDER")[:1])
	service.Env = append(os.Environ(), "PATH="+r.dir+":"+os.Getenv("PATH"))
	stopService := start(r.t, service)
	r.stop = stopService
	r.await("RAUC on the bus", func() bool { return tryRAUC(r.t.Context()).Fix == "" })

	cfg := r.cfg
	if r.sick = sick; sick {
		cfg.HealthTimeout.Duration = time.Millisecond
	}
	u, err := New(cfg, Options{StateDir: r.dir, Version: "1.0", Host: r, Log: silent})
	check(r.t, err)
	r.boots++
	u.engine, u.bootID = e, fmt.Sprint(r.boots)
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { u.Run(ctx) })
	r.stop = func() { cancel(); running.Wait(); stopService() }
}

func (r *rig) Conditions() Conditions {
	if r.sick {
		return Conditions{Unhealthy: "no picture"}
	}
	return Conditions{}
}

func (r *rig) Attributes() map[string]string { return nil }

func (r *rig) Probe() {}

func (r *rig) Exit(_ context.Context, status ExitStatus, _ bool) bool {
	r.exits <- status
	return true
}

func (r *rig) awaitReboot(order string) {
	r.t.Helper()
	r.await("a reboot", func() bool { return len(r.exits) > 0 })
	if status, got := <-r.exits, r.variable("BOOT_ORDER"); status != Reboot || got != order {
		r.t.Fatalf("exit status %d with boot order %q, want a reboot with %q", status, got, order)
	}
}

func (r *rig) assign(f fleettest.File) *fleettest.Action {
	return r.server.Assign("unit7", fleettest.Assignment{Files: []fleettest.File{f}})
}

func (r *rig) expect(a *fleettest.Action, state fleettest.State, detail, order string) {
	r.t.Helper()
	r.await("closed", a.Closed)
	if expectOutcome(r.t, a, state, detail); r.variable("BOOT_ORDER") != order {
		r.t.Fatalf("the boot order is %q, want %q", r.variable("BOOT_ORDER"), order)
	}
}

func TestWithTheRealRAUC(t *testing.T) {
	signer, stranger := fleettest.NewIdentity(t, "release", time.Now()), fleettest.NewIdentity(t, "stranger", time.Now())
	image := make([]byte, 64<<10)
	rand.Read(image)
	made := func(compatible, version, format string, by fleettest.Identity) fleettest.File {
		return fleettest.Bundle{Compatible: compatible, Version: version, Format: format, Image: image}.Sign(t, by)
	}
	good := made("cam", "1.1", "plain", signer)
	tampered := fleettest.File{Name: good.Name, Data: bytes.Clone(good.Data)}
	tampered.Data[5000] ^= 1

	r := newRig(t, signer.CertFile)
	r.boot(rauc.Service{}, false)
	r.expect(r.assign(good), fleettest.Failed, "only verity bundles", "A B")
	r.expect(r.assign(made("cam", "1.1", "verity", stranger)), fleettest.Failed, "signature is not trusted", "A B")
	r.expect(r.assign(made("dashcam", "1.1", "verity", signer)), fleettest.Failed, `is for "dashcam"`, "A B")

	r.boot(plainRAUC{}, false)
	r.expect(r.assign(tampered), fleettest.Failed, "it is damaged", "A B")
	a := r.assign(good)
	r.awaitReboot("B A")
	if written, _ := os.ReadFile(r.path("rootfs-b")); !bytes.Equal(written, image) || a.Closed() {
		t.Fatalf("slot B does not hold the image, or the action closed before the reboot:\n%s", a.History())
	}
	fleettest.Run(t, r.path("fw_setenv"), "BOOT_B_LEFT", "2")
	r.boot(plainRAUC{}, false)
	if r.expect(a, fleettest.Finished, "firmware 1.1", "B A"); r.variable("BOOT_B_LEFT") != "3" {
		t.Fatal("slot B was not marked good")
	}
	r.expect(r.assign(made("cam", "1.0.5", "verity", signer)), fleettest.Failed, "older than 1.1", "B A")

	a = r.assign(made("cam", "1.2", "plain", signer))
	r.awaitReboot("A B")
	r.boot(plainRAUC{}, true)
	r.awaitReboot("B")
	r.boot(plainRAUC{}, false)
	r.expect(a, fleettest.Failed, "rolled back: the health check failed: no picture", "B")

	check(t, os.Remove(r.path("rootfs-a")))
	r.expect(r.assign(good), fleettest.Failed, "RAUC did not install the bundle: Installation error", "B")
}
