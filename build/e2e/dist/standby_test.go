package dist

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"bodycam/build/internal/rig"
)

func TestRefusedConfigurationIsShownUntilTheCameraIsProvisioned(t *testing.T) {
	dir := t.TempDir()
	agent := rig.Binary(t, "bodycam")
	config := rig.WriteFile(t, dir, "bodycam.toml", "state_dir = 'state'\n[mcvideo]\nserver = “tls://x”\n[indicators]\nstatus_led = 'file:led'\nvibration = 'file:motor'\n")
	if state := rig.Start(t, "run", exec.Command(agent, "run", "--config", config)).Wait(); state.ExitCode() != 2 {
		t.Fatalf("run ends with %v", state)
	}

	systemd, err := net.ListenPacket("unixgram", dir+"/notify")
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	awaitNotice := func(want string) {
		t.Helper()
		_ = systemd.SetDeadline(time.Now().Add(rig.Patience))
		for notice := make([]byte, 4096); ; {
			n, _, err := systemd.ReadFrom(notice)
			if err != nil {
				t.Fatalf("systemd never hears %q: %v", want, err)
			}
			if strings.Contains(string(notice[:n]), want) {
				return
			}
		}
	}
	cmd := exec.Command(agent, "run", "--standby", "--config", config)
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+dir+"/notify", "WATCHDOG_USEC=4000000", "DBUS_SYSTEM_BUS_ADDRESS=unix:path="+dir+"/no-bus")
	camera := rig.Start(t, "camera", cmd)
	awaitNotice("STATUS=Waiting for a configuration: " + config + ":3")
	awaitNotice("READY=1")
	awaitNotice("WATCHDOG=1")
	camera.AwaitLine(`waiting for a configuration.*curly quotes`)
	rig.Eventually(t, "the LED to blink", func() bool {
		level, _ := os.ReadFile(dir + "/led")
		return strings.HasPrefix(string(level), "1")
	})
	status := func() string {
		out, _ := exec.Command(agent, "status", "--json", "--config", config).Output() // It fails during the changeover.
		return string(out)
	}
	if now := status(); !strings.Contains(now, `"status": "fault"`) || !strings.Contains(now, `"configuration: `+config+":3") {
		t.Errorf("the status is %s", now)
	}

	bundle := rig.WriteFile(t, t.TempDir(), "unit7.toml", rig.SmallSources)
	key := rig.Run(t, agent, "provision", bundle, "--config", config, "--replace")
	awaitNotice("READY=1")
	rig.Eventually(t, "the agent to run", func() bool { return strings.Contains(status(), `"pattern`) })
	camera.Stop()
	if own := sh(t, `openssl pkey -in "$D/state/evidence.key" -pubout`, "D="+dir); own != key {
		t.Errorf("provision printed\n%s\nand OpenSSL finds\n%s", key, own)
	}
}
