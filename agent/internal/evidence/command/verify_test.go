package command_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"bodycam/agent/internal/evidence/audit"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/viewing"
)

// handover is an export, and a folder with its camera's key.
type handover struct {
	*camera
	out, keys, id string
}

func handOver(t *testing.T, c *camera, exportFlags ...string) handover {
	h := handover{camera: c, out: t.TempDir(), keys: t.TempDir(), id: filepath.Base(c.dir)}
	c.want(true, "wrote", append([]string{"export", "--config", "c", "--out", h.out}, exportFlags...)...)
	h.put(filepath.Join(h.keys, "unit7.pub"), []byte(c.want(true, "", "key", "--config", "c")))
	return h
}

func (h handover) path(suffix string) string { return filepath.Join(h.out, h.id+suffix) }

func (h handover) get(path string) []byte {
	data, err := os.ReadFile(path)
	must(h.t, err)
	return data
}

func (h handover) put(path string, data []byte) {
	must(h.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600)))
}

func (h handover) verify(ok bool, text string, args ...string) string {
	h.t.Helper()
	return h.want(ok, text, append([]string{"verify", "--key", h.keys}, args...)...)
}

type printed struct {
	OK bool
	audit.Result
}

func (h handover) audit(path string) (result printed) {
	h.t.Helper()
	out, err := h.run("verify", "--json", "--key", h.keys, path)
	if decodeErr := json.Unmarshal([]byte(out), &result); decodeErr != nil || result.OK != (err == nil) {
		h.t.Fatalf("verify printed %q, and returned %v", out, err)
	}
	return result
}

func filesIn(t *testing.T, dir string) (paths []string) {
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func TestEditedVideoFailsUnderAnyName(t *testing.T) {
	h := handOver(t, newCamera(t))
	for _, suffix := range []string{".mp4", ".view.mp4"} {
		video := h.get(h.path(suffix))
		edited := slices.Clone(video)
		edited[len(edited)-100] ^= 1
		must(t, os.Remove(h.path(suffix)))
		for _, name := range []string{"Exhibit A.mp4", h.id + ".MP4", h.id + " (1).mp4", "notes.txt", "._x.mp4", "sub/.hidden/a", h.id + "/a.mp4", "ledger/a"} {
			path := filepath.Join(h.out, name)
			h.put(path, edited)
			h.verify(false, name+": FAILED: ", h.out)
			h.put(path, video)
			h.verify(true, name+": ok, ", h.out)
			must(t, os.Remove(path))
		}
	}
}

func TestVideoUnderAnotherRecordingsNameFails(t *testing.T) {
	var first, second string
	h := handOver(t, workShift(t, "unit7", noon, func(s shift) {
		first = s.record(false)
		s.Start("button")
		s.listen(1) // so that their videos differ
		second = s.record(false)
	}))
	for _, suffix := range []string{".mp4", ".view.mp4", ".events.jsonl"} {
		path := filepath.Join(h.out, first+suffix)
		own := h.get(path)
		h.put(path, h.get(filepath.Join(h.out, second+suffix)))
		h.verify(false, "of recording "+second+", under the name of recording "+first, h.out)
		h.put(path, own)
	}
}

func TestNameAloneDoesNotHideADeletedRecording(t *testing.T) {
	h := handOver(t, newCamera(t))
	card := filepath.Dir(h.dir)
	must(t, os.RemoveAll(h.dir))
	h.put(h.dir, nil)
	h.verify(false, h.id+": MISSING", card)
	must(t, os.Remove(h.dir))
	must(t, os.Mkdir(h.dir, 0o700))
	must(t, os.Rename(h.path(""), filepath.Join(h.dir, h.id))) // as unpacking an archive does
	h.verify(true, "clean end", card)
}

func TestCopyMadeWhileRecordingIsNotCalledAltered(t *testing.T) {
	early := t.TempDir()
	var id string
	h := handOver(t, workShift(t, "unit7", noon, func(s shift) {
		s.Start("button")
		s.listen(5)
		id = s.Status().ID
		s.camera.want(true, "OPEN", "export", "--config", "c", "--out", early)
		s.record(false)
	}))
	video := h.get(filepath.Join(early, id+".view.mp4"))
	h.put(filepath.Join(h.out, "early.mp4"), video)
	h.verify(false, "early.mp4: FAILED: its pictures and sound are authentic, but stop before the end", h.out)
	video[len(video)-1] ^= 1
	h.put(filepath.Join(h.out, "early.mp4"), video)
	h.verify(false, "but it differs from the original", h.out)
}

func TestCardWithoutItsLedgerFails(t *testing.T) {
	h := handOver(t, newCamera(t))
	card := filepath.Dir(h.dir)
	must(t, os.RemoveAll(filepath.Join(card, "ledger")))
	h.verify(false, "ledger: MISSING: the camera with key", card)
	h.verify(true, "clean end", h.dir)
	h.verify(true, "it has no pages, so it cannot tell what is absent", handOver(t, h.camera).out)
}

func TestViewingCopyWithAnotherClockRemarkFails(t *testing.T) {
	confirm := func(s shift) { s.LearnTime(chain.ClockGNSS, time.Now()) }
	correct := func(s shift) { s.LearnTime(chain.ClockGNSS, noon) }
	for _, c := range []struct {
		clock         time.Time
		before, after func(shift)
		honest        viewing.Clock
	}{
		{noon, confirm, confirm, viewing.ClockTrusted},
		{wrongClock, func(shift) {}, correct, viewing.ClockCorrected},
	} {
		h := handOver(t, workShift(t, "unit7", c.clock, func(s shift) {
			c.before(s)
			s.listen(1)
			s.camera.dir = s.record(false)
			c.after(s)
			s.listen(3)
		}))
		label, err := viewing.ReadLabel(bytes.NewReader(h.get(h.path(".view.mp4"))))
		must(t, err)
		for _, label.Clock = range []viewing.Clock{viewing.ClockTrusted, viewing.ClockCorrected, viewing.ClockUntrusted} {
			f, err := os.Create(h.path(".view.mp4"))
			must(t, err)
			must(t, errors.Join(viewing.Write(f, bytes.NewReader(h.get(h.path(".mp4"))), label), f.Close()))
			if label.Clock == c.honest {
				h.verify(true, "captions follow from the original", h.out)
			} else {
				h.verify(false, "its remark on the clock is not the camera's", h.out)
			}
		}
	}
}

func TestSalvageIsNotCalledAlteredBesideTheWholeOriginal(t *testing.T) {
	h := handOver(t, newCamera(t))
	segment := filepath.Join(h.dir, "00000000.bcev")
	whole := h.get(segment)
	accused := func(f audit.File) bool { return f.Verdict == audit.Altered || f.Verdict == audit.Mismatch }
	gaps := 0
	for at := 0; at < len(whole); at += 216 + int(binary.BigEndian.Uint32(whole[at+52:])) {
		out := t.TempDir()
		damaged := slices.Clone(whole)
		damaged[at+216] ^= 1
		h.put(segment, damaged)
		h.want(false, "FAILED", "export", "--config", "c", "--out", out)
		h.put(segment, whole)
		h.want(true, "wrote", "export", "--config", "c", "--out", out)
		if files := h.audit(out).Files; slices.ContainsFunc(files, accused) {
			t.Errorf("damage at byte %d: %+v", at, files)
		}

		view := filepath.Join(out, h.id+".damaged.view.mp4")
		if said, _ := h.run("verify", "--key", h.keys, view); !strings.Contains(said, "are left out") {
			continue
		}
		gaps++
		edited := h.get(view)
		edited[len(edited)-1] ^= 1
		h.put(view, edited)
		h.verify(false, "but it differs from the original", out)
		must(t, os.Remove(filepath.Join(out, h.id+".damaged.mp4")))
		h.verify(false, ".damaged.view.mp4: UNCHECKED", out)
	}
	if gaps == 0 {
		t.Error("no viewing copy had a gap")
	}
}

func TestFirstMistakesAreReadOrNamed(t *testing.T) {
	h := handOver(t, newCamera(t))
	h.want(true, h.id, "list", "--dir", h.out+"/", h.id+"/")
	archive := write(t, []byte("PK\x03\x04"))
	h.verify(false, "UNCHECKED: this is a ZIP archive", archive)
	h.want(false, "name the folder", "list", h.path(".mp4"))
	h.want(false, "--out: ", "export", "--config", "c", "--out", "/proc")
	h.verify(false, "it is the public half", "--identity", write(t, []byte("age1qqq\n")), h.out)

	// As from <(ssh camera bodycam evidence key).
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	_, err = w.Write(h.get(filepath.Join(h.keys, "unit7.pub")))
	must(t, errors.Join(err, w.Close()))
	h.want(true, "clean end", "verify", "--key", fmt.Sprintf("/dev/fd/%d", r.Fd()), h.out)
}

func TestSingleVideoIsVerified(t *testing.T) {
	h := handOver(t, newCamera(t))
	for suffix, says := range map[string]string{".mp4": "exactly the video of", ".view.mp4": "the viewing copy of"} {
		h.verify(true, says+" recording "+h.id, h.path(suffix))
		alone := filepath.Join(t.TempDir(), "mail", "Exhibit A.mp4")
		h.put(alone, h.get(h.path(suffix)))
		h.verify(false, "Exhibit A.mp4: UNCHECKED: ", alone)
		h.verify(true, says, "--dir", h.out, alone)
	}
	h.verify(false, "UNCHECKED", h.path(".report.html"))
}

func TestVerifyNamesTheCameraAndItsClock(t *testing.T) {
	h := handOver(t, newCamera(t))
	h.verify(true, "from unit7.pub\n    triggered 2000-01-01T00:00:06Z; the camera's clock was WRONG", h.out)
	r := h.audit(h.out).Recordings[0]
	if r.ID != h.id || r.Verdict != audit.Intact || len(r.Key) != 16 || r.Time.Trusted || r.Seconds != 5 {
		t.Errorf("got %+v, %+v", r, r.Signed)
	}
}

func TestWhatCannotBeCheckedIsNotCalledAltered(t *testing.T) {
	secret, err := exec.Command("age-keygen").Output()
	must(t, err)
	identity := write(t, secret)
	h := handOver(t, newCamera(t, string(tool(t, secret, "age-keygen", "-y"))), "--identity", identity)
	h.verify(true, ".view.mp4: ok", h.out)

	stranger := h
	stranger.keys = handOver(t, newCamera(t)).keys
	if out := stranger.verify(false, h.id+": UNCHECKED: it claims key", h.out); strings.Contains(out, "FAILED") {
		t.Errorf("with another camera's key:\n%s", out)
	}

	must(t, os.Remove(h.path(".mp4")))
	h.verify(false, ".view.mp4: UNCHECKED: it claims to be the viewing copy of recording "+h.id+", but the original is encrypted", h.out)
	h.verify(true, ".view.mp4: ok", "--identity", identity, h.out)
}

func TestExportSurvivesOtherPeoplesComputers(t *testing.T) {
	h := handOver(t, newCamera(t))
	log := strings.TrimSpace(strings.ReplaceAll(string(h.get(h.path(".events.jsonl"))), "\n", "\r\n"))
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(log)
	must(t, err)
	for _, saved := range []string{"\ufeff" + log, wide} {
		h.put(h.path(".events.jsonl"), []byte(saved))
		h.verify(true, "apart from line ends and encoding", h.out)
	}
	for _, litter := range []string{".DS_Store", "Thumbs.db", "._" + h.id + ".mp4", h.id + "/._00000000.bcev", "ledger/._a.ledger", "__MACOSX/" + h.id + "/._00000000.bcev"} {
		h.put(filepath.Join(h.out, litter), []byte("\x00\x05\x16\x07\x00\x02\x00\x00Mac OS X"))
	}
	for _, change := range []func(string) string{strings.ToUpper, strings.ToLower} {
		card := t.TempDir()
		for _, path := range filesIn(t, h.out) {
			h.put(filepath.Join(card, change(strings.TrimPrefix(path, h.out))), h.get(path))
		}
		h.verify(true, "clean end", card)
	}
	must(t, os.Rename(h.path(""), filepath.Join(h.out, "Exhibit A")))
	h.verify(true, "its folder has been renamed", h.out)
}

// meddler changes the files of an export at random.
type meddler struct {
	handover
	*rand.Rand
	did []string
}

func (m *meddler) edit(data []byte) []byte {
	data = slices.Clone(data)
	at := m.IntN(len(data) + 1)
	if m.IntN(4) == 0 {
		at = min(at, m.IntN(40))
	}
	switch n := m.IntN(4); {
	case n == 0 || at == len(data):
		return slices.Insert(data, at, byte(m.Uint32()))
	case n == 1:
		return data[:at]
	case n == 2:
		return slices.Delete(data, at, min(len(data), at+1+m.IntN(50)))
	}
	data[at] ^= 1 << m.IntN(8)
	return data
}

// meddle returns where the content of path has gone, if anywhere.
func (m *meddler) meddle(dir, path string) (target string) {
	data := m.get(path)
	name := filepath.Base(path)
	names := []string{"Exhibit A.mp4", "b.MOV", "sub/c.mp4", "copy of " + name, strings.ToUpper(name), "sub/" + name, m.id + ".mp4", m.id + ".view.mp4"}
	target = filepath.Join(dir, names[m.IntN(len(names))])
	action := []string{"edit", "rename", "edit and rename", "copy", "edit and copy", "remove"}[m.IntN(6)]
	m.did = append(m.did, fmt.Sprintf("%s %s (%s)", action, name, target[len(dir):]))
	if !strings.HasSuffix(action, "copy") {
		must(m.t, os.Remove(path))
	}
	if strings.HasPrefix(action, "edit") {
		data = m.edit(data)
	}
	switch action {
	case "remove":
		return ""
	case "edit":
		target = path
	}
	m.put(target, data)
	return target
}

func TestVerifyNeverPassesAChangedVideoNorAccusesAnUnchangedOne(t *testing.T) {
	h := handOver(t, newCamera(t))
	other := newCamera(t)
	other.want(true, "wrote", "export", "--config", "c", "--out", h.out)
	h.put(filepath.Join(h.keys, "unit8.pub"), []byte(other.want(true, "", "key", "--config", "c")))
	genuine := map[[sha256.Size]byte]bool{}
	others := map[[sha256.Size]byte]bool{}
	for _, suffix := range []string{".mp4", ".view.mp4"} {
		others[sha256.Sum256(h.get(filepath.Join(h.out, filepath.Base(other.dir)+suffix)))] = true
	}
	delete(others, sha256.Sum256(h.get(h.path(".mp4")))) // both cameras may have stored the same bytes
	for _, path := range filesIn(t, h.out) {
		genuine[sha256.Sum256(h.get(path))] = true
	}
	seen := map[audit.Verdict]int{}
	for seed := range uint64(150) {
		m := meddler{handover: h, Rand: rand.New(rand.NewPCG(seed, 0))}
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS(h.out)))
		videos := map[string]bool{}
		for _, path := range filesIn(t, dir) {
			videos[path] = strings.HasSuffix(path, ".mp4")
		}
		onlyVideos := true
		for range 1 + m.IntN(4) {
			paths := filesIn(t, dir)
			if m.IntN(2) == 0 {
				paths = slices.DeleteFunc(paths, func(path string) bool { return !videos[path] })
			}
			path := paths[m.IntN(len(paths))]
			onlyVideos = onlyVideos && videos[path]
			videos[m.meddle(dir, path)] = videos[path]
		}

		result := h.audit(dir)
		verdicts := verdictsByPath(result)
		changed := false
		for _, path := range filesIn(t, dir) {
			unchanged := genuine[sha256.Sum256(h.get(path))]
			verdict, accounted := verdicts[path]
			name := filepath.Base(path)
			misnamed := others[sha256.Sum256(h.get(path))] && (strings.EqualFold(name, h.id+".mp4") || strings.EqualFold(name, h.id+".view.mp4"))
			changed = changed || !unchanged || misnamed
			switch {
			case !accounted:
				t.Errorf("seed %d, %q: no word on %s", seed, m.did, path)
			case !videos[path]:
			case (!unchanged || misnamed) && (result.OK || verdict.Passes()), unchanged && (verdict == audit.Altered || verdict == audit.Incomplete):
				t.Errorf("seed %d, %q: %s is %s; unchanged: %v", seed, m.did, path, verdict, unchanged)
			default:
				seen[verdict]++
			}
		}
		if onlyVideos && !changed && !result.OK {
			t.Errorf("seed %d, %q: failed with every file intact: %+v", seed, m.did, result)
		}
	}
	if seen[audit.Intact] == 0 || seen[audit.Altered] == 0 || seen[audit.Unchecked] == 0 {
		t.Errorf("verdicts on videos: %v", seen)
	}
}

func verdictsByPath(result printed) map[string]audit.Verdict {
	verdicts := map[string]audit.Verdict{}
	for _, f := range result.Files {
		verdicts[f.Path] = f.Verdict
	}
	for _, r := range result.Recordings {
		for _, name := range r.Files {
			verdicts[filepath.Join(r.Path, name)] = r.Verdict
		}
	}
	for _, l := range result.Ledgers {
		for _, name := range l.Files {
			verdicts[filepath.Join(l.Path, name)] = l.Verdict
		}
	}
	return verdicts
}

func TestNamesCannotSteerTheTerminal(t *testing.T) {
	h := handOver(t, newCamera(t))
	h.put(filepath.Join(h.out, "a\x1b[2J\nb: ok\u202e.mp4"), bytes.Repeat([]byte{1}, 10))
	h.verify(false, `a\x1b[2J\nb: ok\u202e.mp4: UNCHECKED`, h.out)
}
