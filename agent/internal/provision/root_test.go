//go:build interop

package provision

import (
	"os"
	"testing"
	"time"

	"bodycam/internal/fleettest"
)

func TestRootGivesADataPartitionTheImagesOwnersAndPaths(t *testing.T) {
	c := camera{t: t, dir: t.TempDir()}
	var err error
	c.target, err = OnPartition(c.dir)
	must(t, err)
	ca, err := os.ReadFile(fleettest.NewIdentity(t, "ca", time.Now()).CertFile)
	must(t, err)
	write(t, c.dir, "config/ours.pem", string(ca))
	write(t, c.dir, "bodycam/evidence/footage", "")
	text := network("unit7") + "ca_file = '/etc/bodycam/ours.pem'\n" + boardText + bucket + "ca_file = '/usr/share/only-in-the-image.pem'"
	c.refuse(Request{Bundle: folder(t, "state_dir = '/srv'\n"+text, "one")}, "can write only in /var/lib/bodycam")
	c.refuse(Request{Bundle: folder(t, network("unit7")+"token_file = '/etc/passwd'", "one")}, "not on the data partition")
	c.provision(Request{Bundle: folder(t, text, "one")})
	c.expect([]string{
		"config 0:880 750", "config/bodycam.toml 0:880 640", "config/mcvideo.password 0:880 640 one", "config/ours.pem 0:880 640",
		"bodycam 880:880 700", "bodycam/evidence.key 880:880 600", "bodycam/evidence/footage 880:880",
		"[update]", "/run/bodycam/resolv.conf", "only-in-the-image",
	}, []string{c.dir, "state_dir"})

	write(t, c.dir, "usr/bin/bodycam", "")
	if _, err := OnPartition(c.dir); err == nil {
		t.Error("a system's partition is taken for the data partition")
	}
}

func TestRootProvisionsAUsersFolderForThatUser(t *testing.T) {
	c := camera{t: t, dir: t.TempDir()}
	must(t, os.Chown(c.dir, 1234, 2345))
	var err error
	c.target, err = OnThisMachine(c.dir + "/new/camera.toml")
	must(t, err)
	c.provision(Request{Bundle: folder(t, network("unit7"), "one")})
	c.expect([]string{"new 1234:2345 700", "new/camera.toml 1234:2345 600", "new/state/evidence.key 1234:2345 600"}, []string{" 0:0 "})
}
