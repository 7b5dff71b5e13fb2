//go:build interop

package evidence_test

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"bodycam/build/internal/rig"
	"bodycam/internal/netns"
)

// target is how a camera's [evidence.upload] differs from the usual one, whose key
// may put but not read.
type target struct{ endpoint, bucket, user, secret, more string }

func (to target) section() string {
	user := cmp.Or(to.user, "camera")
	return fmt.Sprintf("[evidence.upload]\ninsecure = true\nendpoint = %q\nbucket = %q\naccess_key = %q\nsecret_key = %q\n%s\n",
		cmp.Or(to.endpoint, "http://"+plainGateway), cmp.Or(to.bucket, "clips"), user, cmp.Or(to.secret, user+"-secret"), to.more)
}

// mistakes are what both doctor and the uploader must tell apart.
var mistakes = map[string]target{
	"clock is 2h0m0s from the store's":            {endpoint: "http://" + aheadGateway},
	"another region, at \"http://" + otherGateway: {bucket: "far"},
	"check bucket":                         {bucket: "clops"},
	"does not know access_key":             {user: "nobody"},
	"secret key is not that of access_key": {secret: "wrong"},
	"suspended the user":                   {user: "suspended"},
}

func TestCeph(t *testing.T) {
	rig.Binary(t, "bodycam")
	if !netns.Isolate(t) {
		return
	}
	ceph := startCluster(t)
	for _, name := range []string{"clips", "far", "small"} {
		ceph.makeBucket(t, name, minio.MakeBucketOptions{})
	}
	moveToOtherRegion(t, "far")
	admin(t, "quota set --bucket=small --max-size=1M")
	admin(t, "quota enable --bucket=small")
	must(t, ceph.office.MakeBucket(t.Context(), "private", minio.MakeBucketOptions{}))

	t.Run("doctor", testDoctor)
	t.Run("policy", ceph.testPolicy)
	t.Run("clear", ceph.testClear)
	t.Run("encrypted", ceph.testEncrypted)
}

func testDoctor(t *testing.T) {
	finding := regexp.MustCompile(`(?m)^(\w+) +evidence upload: .*\n.*`)
	check := func(to target, level, says string) {
		config := rig.WriteFile(t, t.TempDir(), "bodycam.toml", "state_dir = 'state'\n[microphone]\nsource = 'tone'\n"+to.section())
		out, _ := exec.Command(rig.Binary(t, "bodycam"), "doctor", "--config", config).Output()
		got := finding.FindStringSubmatch(string(out))
		if got == nil || got[1] != level || !strings.Contains(got[0], says) {
			t.Errorf("%+v: want %s and %q, got:\n%s", to, level, says, out)
		}
		for other := range mistakes {
			if other != says && strings.Contains(string(out), other) {
				t.Errorf("%+v: it also says %q", to, other)
			}
		}
	}
	check(target{user: "office"}, "ok", "found")
	check(target{}, "warn", "write-only")
	// Ceph takes a signature for any region, so this is no mistake there.
	check(target{user: "office", more: "region = 'us-west-2'"}, "ok", "found")
	for says, to := range mistakes {
		check(to, "FAIL", says)
	}
}

// testPolicy shows that each rule is needed, and that it covers earlier uploads.
func (c cluster) testPolicy(t *testing.T) {
	camera := clientOf(t, "camera")
	_, err := camera.PutObject(t.Context(), "clips", "trial", strings.NewReader("x"), 1, minio.PutObjectOptions{})
	must(t, err)
	reads := func(client *minio.Client) bool {
		_, err := client.StatObject(t.Context(), "clips", "trial", minio.StatObjectOptions{})
		return err == nil
	}
	c.setPolicy(t, "clips", policy[:1])
	if !reads(camera) || reads(c.office) {
		t.Error("an object no longer belongs to whoever put it, so the policy could be shorter")
	}
	c.setPolicy(t, "clips", policy)
	if reads(camera) || !reads(c.office) {
		t.Error("the camera can read its upload, or the office cannot")
	}
	if camera.RemoveObject(t.Context(), "clips", "trial", minio.RemoveObjectOptions{}) == nil {
		t.Error("the camera can delete its upload")
	}
}

// footage is a stopped camera that holds one recording of several segments.
type footage struct {
	*rig.Camera
	settings []byte
	segments map[string][]byte
}

func recordFootage(t *testing.T, more string) footage {
	c := rig.StartCamera(t, heavySources(t)+"[evidence]\nbitrate_kbps = 16000\n"+more)
	c.Ctl("record", "start")
	awaitListing(t, c, func(l listing) bool { return l.Bytes > 40<<20 })
	stopRecording(t, c)
	c.Stop()
	return footage{c, read(t, c.Config), segments(t, filepath.Join(c.StateDir, "evidence"))}
}

func (f footage) startWith(t *testing.T, to target) {
	must(t, os.WriteFile(f.Config, fmt.Append(nil, string(f.settings), to.section()), 0o600))
	f.Restart()
}

func (f footage) isIn(t *testing.T, dir string) bool {
	return maps.EqualFunc(segments(t, dir), f.segments, bytes.Equal)
}

// upload returns a copy of what the bucket then holds.
func (c cluster) upload(t *testing.T, f footage, to target, prefix string) string {
	to.more += fmt.Sprintf("\nprefix = %q", prefix)
	f.startWith(t, to)
	f.AwaitLine("evidence uploaded")
	await(t, f.Camera, "the ledger's upload", func(s state) bool { return s.Pending == 0 && !s.Uploading })
	f.Stop()
	if failures := f.Matches("upload failed.*"); failures != nil {
		t.Errorf("the camera logged %v", failures)
	}
	got := c.download(t, to.bucket, prefix)
	if !f.isIn(t, got) || len(segments(t, filepath.Join(f.StateDir, "evidence"))) > 0 {
		t.Error("the bucket differs from the recording, or the camera has kept it")
	}
	evidence(t, "verify", "--config", f.Config, "--dir", got)
	return got
}

func (c cluster) testClear(t *testing.T) {
	f := recordFootage(t, "")
	refusals := maps.Clone(mistakes)
	refusals["may not put objects"] = target{bucket: "private"}
	refusals["quota"] = target{bucket: "small"}
	for says, to := range refusals {
		f.startWith(t, to)
		got := await(t, f.Camera, "the refusal", func(s state) bool { return s.UploadError != "" }).UploadError
		f.Stop()
		if !strings.Contains(got, says) || !f.isIn(t, filepath.Join(f.StateDir, "evidence")) {
			t.Errorf("%+v: want %q and the footage kept, got %q", to, says, got)
		}
	}
	c.upload(t, f, target{bucket: "clips"}, "north/")
}

func (c cluster) testEncrypted(t *testing.T) {
	c.makeBucket(t, "locked", minio.MakeBucketOptions{ObjectLocking: true})
	must(t, c.office.SetBucketObjectLockConfig(t.Context(), "locked", new(minio.Compliance), new(uint(1)), new(minio.Days)))
	keys, flags := encrypted(t)
	f := recordFootage(t, keys)
	to := target{endpoint: "https://" + secureGateway, bucket: "locked", more: fmt.Sprintf("region = %q\nca_file = %q", homeRegion, c.caFile)}
	got := c.upload(t, f, to, "Süd & Ost/A+B 100%/")
	out := t.TempDir()
	evidence(t, append([]string{"export", "--config", f.Config, "--dir", got, "--out", out}, flags...)...)
	play(t, out, list(t, "--dir", got)[0].ID)
}
