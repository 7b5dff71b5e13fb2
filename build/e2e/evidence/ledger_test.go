package evidence_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
)

// record makes a short recording, and returns its id.
func record(t *testing.T, c *rig.Camera) string {
	t.Helper()
	c.Ctl("record", "start")
	id := await(t, c, "recording", saving).ID
	stopRecording(t, c)
	return id
}

func publicKey(t *testing.T, c *rig.Camera) string {
	return rig.WriteFile(t, t.TempDir(), "camera.pub", evidence(t, "key", "--config", c.Config))
}

func copyOf(t *testing.T, dir string, without ...string) string {
	target := t.TempDir()
	must(t, os.CopyFS(target, os.DirFS(dir)))
	for _, name := range without {
		must(t, os.RemoveAll(filepath.Join(target, name)))
	}
	return target
}

// outcome maps the id of each recording to "ok", "FAILED", or why it is absent.
type outcome struct {
	passed     bool
	recordings map[string]string
}

func ourOutcome(t *testing.T, key, dir string) outcome {
	t.Helper()
	out, err := exec.Command(rig.Binary(t, "bodycam"), "evidence", "verify", "--json", "--key", key, dir).Output()
	var result struct {
		Recordings, Absent []struct{ ID, Verdict, Fate string }
	}
	must(t, json.Unmarshal(out, &result))
	o := outcome{passed: err == nil, recordings: map[string]string{}}
	for _, r := range result.Recordings {
		o.recordings[r.ID] = "FAILED"
		if r.Verdict == "ok" {
			o.recordings[r.ID] = "ok"
		}
	}
	for _, r := range result.Absent {
		o.recordings[r.ID] = r.Fate
	}
	return o
}

var scriptLine = regexp.MustCompile(`(?m)^(\w+Z-\w+): (?:MISSING: )?(\w+)`)

// wantOutcome asks our verifier, and the one made of the format's page and OpenSSL.
func wantOutcome(t *testing.T, what, key, dir string, passed bool, recordings map[string]string) {
	t.Helper()
	out, err := exec.Command("sh", "../../../docs/verify-evidence.sh", key, dir).CombinedOutput()
	script := outcome{passed: err == nil, recordings: map[string]string{}}
	for _, line := range scriptLine.FindAllStringSubmatch(string(out), -1) {
		script.recordings[line[1]] = line[2]
	}
	for who, got := range map[string]outcome{"bodycam": ourOutcome(t, key, dir), "the script": script} {
		if got.passed != passed || !maps.Equal(got.recordings, recordings) {
			t.Errorf("%s: %s says %v, want %v %v; the script printed:\n%s", what, who, got, passed, recordings, out)
		}
	}
}

func changeFile(t *testing.T, pattern string, change func([]byte) []byte) {
	paths, err := filepath.Glob(pattern)
	must(t, err)
	must(t, os.WriteFile(paths[0], change(read(t, paths[0])), 0o600))
}

func flipLate(data []byte) []byte {
	data[len(data)-8] ^= 1
	return data
}

func TestBothVerifiersTellWhyARecordingIsAbsent(t *testing.T) {
	t.Parallel()
	s3 := startStore(t, func(w http.ResponseWriter, r *http.Request, s3 http.Handler) { s3.ServeHTTP(w, r) })
	keys, flags := encrypted(t)
	c := rig.StartCamera(t, tinySources+"[evidence]\npre_event = '0s'\n"+keys)
	ids := []string{record(t, c), record(t, c), record(t, c)}
	key := publicKey(t, c)
	card := filepath.Join(c.StateDir, "evidence")
	check := func(what, dir string, passed bool, verdicts ...string) {
		t.Helper()
		want := map[string]string{}
		for i, verdict := range verdicts {
			want[ids[i]] = verdict
		}
		wantOutcome(t, what, key, dir, passed, want)
	}

	check("the middle one deleted", copyOf(t, card, ids[1]), false, "ok", "deleted", "ok")
	check("the ledger deleted too", copyOf(t, card, ids[1], "ledger"), false, "ok", "unlisted", "ok")
	check("the last one and the ledger deleted", copyOf(t, card, ids[2], "ledger"), false, "ok", "ok")
	dir := copyOf(t, card, ids[0], ids[1])
	changeFile(t, filepath.Join(dir, ids[2], "*.bcev"), flipLate)
	check("a changed segment", dir, false, "deleted", "deleted", "FAILED")

	out := t.TempDir()
	evidence(t, append([]string{"export", "--config", c.Config, "--out", out, ids[1]}, flags...)...)
	check("an export", out, true, "not_exported", "ok", "not_exported")
	for _, pattern := range []string{ids[1] + ".mp4", "ledger/*.ledger"} {
		dir := copyOf(t, out)
		changeFile(t, filepath.Join(dir, pattern), flipLate)
		check("a changed "+pattern, dir, false, "not_exported", "ok", "not_exported")
	}

	// One recording is deleted on the camera, and the others are uploaded.
	c.Stop()
	must(t, errors.Join(os.RemoveAll(filepath.Join(card, ids[0])), os.WriteFile(c.Config, append(read(t, c.Config), s3.section...), 0o600)))
	c.Restart()
	rig.Eventually(t, "the uploads", func() bool { return len(c.Matches("evidence uploaded")) == 2 })
	c.Stop()
	check("the card after the upload", card, false, "deleted", "uploaded", "uploaded")
	check("the bucket without its last", copyOf(t, s3.download(t), ids[2]), false, "lost", "ok", "deleted")
}

func TestBothVerifiersTakeAnOpenRecordingWithATornEnd(t *testing.T) {
	t.Parallel()
	c := rig.StartCamera(t, tinySources+"[evidence]\npre_event = '0s'\n")
	c.Ctl("record", "start")
	id := await(t, c, "recording", saving).ID
	c.Kill()
	key := publicKey(t, c)
	card := filepath.Join(c.StateDir, "evidence")
	changeFile(t, filepath.Join(card, id, "*.bcev"), func(data []byte) []byte { return append(data, "BCEV\x01torn"...) })
	wantOutcome(t, "open", key, card, true, map[string]string{id: "ok"})
	wantOutcome(t, "without its mark", key, copyOf(t, card, id+"/open"), false, map[string]string{id: "FAILED"})
}

func TestBothVerifiersTakeAnExportFromBeforeTheLedger(t *testing.T) {
	t.Parallel()
	const stored = "../released/testdata/stored/"
	want := map[string]string{}
	for _, row := range list(t, "--dir", stored+"export") {
		want[row.ID] = "ok"
	}
	wantOutcome(t, "the released export", stored+"camera.pub", stored+"export", true, want)
}

// inNamespace runs a command among the agent's mounts.
func inNamespace(t *testing.T, c *rig.Camera, command ...string) {
	enter := []string{"-t", strconv.Itoa(c.PID()), "-m"}
	if os.Geteuid() != 0 {
		enter = append(enter, "-U", "--preserve-credentials")
	}
	rig.Run(t, "nsenter", append(enter, command...)...)
}

// The card is a tmpfs, and nothing in the configuration says that there is one.
func TestUnmountedCardIsNamedAndTheReserveMovesBack(t *testing.T) {
	t.Parallel()
	slot, pocket := t.TempDir(), t.TempDir()
	c := rig.StartCamera(t, tinySources+fmt.Sprintf("[evidence]\npre_event = '0s'\ndir = '%s/evidence'\n", slot), onTmpfs(t, "rw", slot)...)
	ids := []string{record(t, c)}
	inNamespace(t, c, "sh", "-c", `mount --bind "$0" "$1" && umount -l "$0"`, slot, pocket)
	await(t, c, "the warning", func(s state) bool { return strings.Contains(s.Warning, "no card is mounted at "+slot) })
	ids = append(ids, record(t, c))
	if left, _ := os.ReadDir(slot); len(left) > 0 {
		t.Errorf("the system's disk got %v", left)
	}
	evidence(t, "verify", "--config", c.Config, ids[1])
	if out, err := exec.Command(rig.Binary(t, "bodycam"), "doctor", "--config", c.Config).Output(); err == nil || !strings.Contains(string(out), "no card is mounted") {
		t.Errorf("doctor: %v\n%s", err, out)
	}

	inNamespace(t, c, "mount", "--bind", pocket, slot)
	c.AwaitLine("evidence moved from the reserve")
	card := fmt.Sprintf("/proc/%d/root%s/evidence", c.PID(), slot)
	wantOutcome(t, "the card", publicKey(t, c), card, true, map[string]string{ids[0]: "ok", ids[1]: "ok"})
}
