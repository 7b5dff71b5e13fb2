//go:build update

package dist

import (
	"debug/elf"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"bodycam/build/internal/rig"
)

// completeCall runs a call on the programs in bin alone, away from the checkout.
func completeCall(t *testing.T, bin string) {
	dir := t.TempDir()
	t.Chdir(dir)
	server := rig.Start(t, "server", exec.Command(bin+"/mcvideod", "serve", "--json", "--config", rig.WriteFile(t, dir, "server.toml", rig.OpenServer(":0"))))
	var listening struct{ TCP string }
	if err := json.Unmarshal([]byte(server.AwaitLine(`.*"msg":"listening".*`)[0]), &listening); err != nil {
		t.Fatal(err)
	}
	url := "tcp://" + listening.TCP
	desk := rig.Start(t, "dispatcher", exec.Command(bin+"/mcvideod", "dispatch", "--json", "--insecure", "--streams", "1",
		"--server", url, "--psi", rig.PSI, "--user", rig.Desk, "--group", rig.Group, "--out", "call.mp4"))
	desk.AwaitLine(`"msg":"call established"`)
	camera := rig.StartCamera(t, rig.MCVideo(url, rig.Unit)+rig.SmallSources, bin+"/bodycam")
	rig.Run(t, bin+"/bodycam", "ctl", "--config", camera.Config, "transmit", "start")
	rig.Eventually(t, "a stream at the dispatcher", func() bool {
		info, err := os.Stat("call.mp4")
		return err == nil && info.Size() > 0
	})
	time.Sleep(2 * time.Second)
	rig.Run(t, bin+"/bodycam", "ctl", "--config", camera.Config, "transmit", "stop")
	if !desk.Wait().Success() {
		t.Fatal("the dispatcher failed")
	}
	if out := sh(t, "ffmpeg -v error -i call.mp4 -map 0:v -map 0:a -vsync passthrough -enc_time_base:v 1/90000 -f null -"); out != "" {
		t.Errorf("FFmpeg complains:\n%s", out)
	}
}

func TestPackagesInstallAndCompleteACall(t *testing.T) {
	out, root := t.TempDir(), t.TempDir()
	sh(t, `../../dist/dist.sh; cd "$OUT"; sha256sum -c SHA256SUMS; for f in *.tar.gz; do tar -xf "$f"; done; dpkg-deb -x *_arm64.deb arm64`, "OUT="+out, "VERSION=v1.5.0-rc.1")
	for _, path := range []string{"arm64/usr/bin/bodycam", "bodycam-1.5.0-rc.1-linux-arm64/bin/mcvideod"} {
		if f, err := elf.Open(filepath.Join(out, path)); err != nil || f.Machine != elf.EM_AARCH64 || f.Close() != nil {
			t.Errorf("%s is no ARM64 program: %v", path, err)
		}
	}
	if got := rig.Run(t, "../../arm64.sh", "run", out+"/arm64/usr/bin/bodycam", "version"); got != "bodycam 1.5.0-rc.1\n" {
		t.Errorf("the ARM64 agent says %q", got)
	}

	// The scratch root has this machine's list of packages, so that dpkg checks the dependencies.
	dpkg := `dpkg --root="$ROOT" --log=/dev/null --force-script-chrootless --force-not-root --no-triggers `
	sh(t, `mkdir -p "$ROOT"/{etc,var/lib/dpkg/{info,updates}}; cp /var/lib/dpkg/status "$ROOT/var/lib/dpkg/"; cp /var/lib/dpkg/info/format "$ROOT/var/lib/dpkg/info/"
		`+dpkg+`-i "$OUT"/bodycam_1.5.0~rc.1_$(dpkg --print-architecture).deb 2>&1 | grep -v 'files list file'
		dpkg-query --admindir="$ROOT/var/lib/dpkg" -W -f '${db:Status-Status}' bodycam | grep -x installed
		grep '^bodycam:' "$ROOT/etc/passwd"; grep '^video:.*bodycam' "$ROOT/etc/group"
		test -L "$ROOT/etc/systemd/system/multi-user.target.wants/bodycam.service"`, "OUT="+out, "ROOT="+root)
	completeCall(t, root+"/usr/bin")
	sh(t, `mkdir -p "$ROOT/var/lib/bodycam"; touch "$ROOT/var/lib/bodycam/evidence"; `+dpkg+`--purge bodycam
		test -e "$ROOT/var/lib/bodycam/evidence"; test ! -e "$ROOT/usr/bin/bodycam"`, "ROOT="+root)
}

func TestCloneInstallsAndCompletesACall(t *testing.T) {
	clone, stage := t.TempDir(), t.TempDir()
	sh(t, `git clone -q "file://$FROM" "$CLONE"; make -C "$CLONE" install PREFIX=/opt/bodycam DESTDIR="$STAGE"; rm -rf "$CLONE"`,
		"FROM="+rig.Root(t), "CLONE="+clone, "STAGE="+stage)
	if unit := sh(t, `cat "$STAGE/opt/bodycam/lib/systemd/system/bodycam.service"`, "STAGE="+stage); !strings.Contains(unit, `ExecStart="/opt/bodycam/bin/bodycam" run`) {
		t.Errorf("the unit does not start the installed agent:\n%s", unit)
	}
	completeCall(t, stage+"/opt/bodycam/bin")
}
