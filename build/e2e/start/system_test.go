//go:build interop

package start

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
	"bodycam/internal/netns"
	"bodycam/ptt"
)

const (
	debVar = "BODYCAM_DEB"
	// pictures is how many must arrive and decode.
	pictures = 15
)

// hardware replaces the devices that the pages name.
var hardware = strings.NewReplacer(
	"--camera /dev/video0", "--camera pattern",
	"--camera libcamera", "--camera pattern --microphone tone",
	`"libcamera"`, `"pattern"`+"\nwidth = 320\nheight = 240",
	"alsa:default", "tone",
	"key:KEY_PROG", "file:/data/bodycam/button",
	"_arm64.deb rpicam-apps-lite", "_"+runtime.GOARCH+".deb",
	"_amd64.deb", "_"+runtime.GOARCH+".deb",
	"sudo reboot", "true",
	"/dev/disk/by-partlabel/data", "--bind /data",
)

// staysRunning matches the commands that keep their terminal.
var staysRunning = regexp.MustCompile(`mcvideod (console|dispatch)|bodycam run`)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A system is a scratch copy of this one, without the checkout, in a network of its own.
type system struct {
	t *testing.T
	// pid is in its namespaces, and root is its root folder there.
	pid, root string
}

// pack makes the package, unless one is given.
func pack(t *testing.T) {
	if os.Getenv(debVar) != "" {
		return
	}
	made := rig.Run(t, "env", "OUT="+t.TempDir(), "ARCHES="+runtime.GOARCH, "DESKTOPS=", "BIN="+filepath.Dir(rig.Binary(t, "bodycam")), "../../dist/dist.sh")
	t.Setenv(debVar, regexp.MustCompile(`(?m)^.*\.deb$`).FindString(made))
}

// newSystem returns nil in the process that only starts the isolated one.
func newSystem(t *testing.T) *system {
	if !netns.Isolate(t) {
		return nil
	}
	rig.Run(t, "ip", "address", "add", "192.0.2.10/32", "dev", "lo")
	dir := t.TempDir()
	holder := rig.Start(t, "system", exec.Command("unshare", "--mount", "--pid", "--kill-child", "testdata/system.sh", dir, os.Getenv(debVar), rig.Root(t)))
	holder.AwaitLine("^ready$")
	s := &system{t: t, pid: fmt.Sprint(holder.PID()), root: dir + "/root"}
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := s.try("root", "tail -n 40 /run/*.log")
			t.Log(logs)
		}
	})
	return s
}

// path is a file of the system, as the test reaches it.
func (s *system) path(name string) string { return "/proc/" + s.pid + "/root" + s.root + name }

func (s *system) command(ctx context.Context, user, line string) *exec.Cmd {
	home := "/home/" + user
	if user == "root" {
		home = "/"
	}
	ns := "/proc/" + s.pid + "/ns/"
	cmd := exec.CommandContext(ctx, "nsenter", "--mount="+ns+"mnt", "--pid="+ns+"pid_for_children", "chroot", s.root,
		"setpriv", "--reuid", user, "--regid", user, "--init-groups",
		"env", "-i", "-C", home, "HOME="+home, "USER="+user, "PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", "bash", "-ec", line)
	cmd.WaitDelay = rig.Patience
	return cmd
}

func (s *system) try(user, line string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*rig.Patience)
	defer cancel()
	out, err := s.command(ctx, user, line).CombinedOutput()
	return string(out), err
}

func (s *system) run(user, line string) string {
	s.t.Helper()
	out, err := s.try(user, line)
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", line, err, out)
	}
	return out
}

// take takes a step. It returns what that printed, or the process if it stays running.
func (s *system) take(next step) (string, *rig.Process) {
	s.t.Helper()
	if next.file != "" {
		must(s.t, os.WriteFile(s.path("/home/"+next.user+"/"+next.file), []byte(hardware.Replace(next.text)), 0o644))
		return "", nil
	}
	line := hardware.Replace(next.command)
	s.t.Logf("%s$ %s", next.user, line)
	if staysRunning.MatchString(line) {
		return "", rig.Start(s.t, line, s.command(context.Background(), next.user, line))
	}
	out := s.run(next.user, line)
	s.t.Log(out)
	return out, nil
}

// await waits for the status of the camera that flags name.
func (s *system) await(what, flags string, done func(rig.Status) bool) {
	s.t.Helper()
	rig.Eventually(s.t, what, func() bool {
		var status rig.Status
		out, err := s.try("root", "bodycam status --json "+flags)
		return err == nil && json.Unmarshal([]byte(out), &status) == nil && done(status)
	})
}

func ready(s rig.Status) bool { return s.Ready }

func protected(s rig.Status) bool { return s.Transmit == ptt.Live && s.Encrypted && s.EndToEnd }

// expectVideo has FFmpeg decode a file.
func expectVideo(t *testing.T, path string) {
	t.Helper()
	sums := rig.Run(t, "ffmpeg", "-v", "error", "-xerror", "-err_detect", "explode", "-i", path, "-map", "0:v", "-f", "framecrc", "-")
	if got := strings.Count(sums, "\n0,"); got < pictures {
		t.Errorf("FFmpeg decodes %d pictures, want %d", got, pictures)
	}
}
