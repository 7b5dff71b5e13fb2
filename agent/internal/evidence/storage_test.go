package evidence

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/agent/internal/evidence/audit"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
)

func (c *camera) audit(path string) *audit.Result {
	c.t.Helper()
	synctest.Wait()
	result, err := audit.Run(audit.Request{Paths: []string{path}, Keys: c.keys()})
	must(c.t, err)
	return result
}

func (c *camera) wantAbsent(path string, want ...string) {
	c.t.Helper()
	var got []string
	for _, a := range c.audit(path).Absent {
		got = append(got, fmt.Sprint(a.ID, " ", a.Verdict, " ", a.Fate))
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("absent: got %q, want %q", got, want)
	}
}

func TestDeletedRecordingIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCamera(t, "")
		for range 3 {
			c.record(second)
			c.exit()
			c = restart(t, "", c.stateDir)
		}
		recs := c.recordings()
		for i, rec := range recs[1:] {
			if rec.Previous != recs[i].ID || rec.Sequence != uint64(i+2) {
				t.Errorf("recording %d follows %q", rec.Sequence, rec.Previous)
			}
		}
		without := func(names ...string) string {
			card := t.TempDir()
			must(t, os.CopyFS(card, os.DirFS(c.storage.main.root)))
			for _, name := range names {
				must(t, os.RemoveAll(filepath.Join(card, name)))
			}
			return card
		}
		c.wantAbsent(without())
		for _, rec := range recs {
			c.wantAbsent(without(rec.ID), rec.ID+" missing deleted")
		}
		middle := recs[1].ID
		c.wantAbsent(without(middle, ledger.Folder+"/place.txt"), middle+" missing deleted")
		c.wantAbsent(without(middle, ledger.Folder), middle+" noted unlisted")

		// The ledger is cut back to before the deleted recording.
		card := without(middle)
		pages, _ := filepath.Glob(card + "/ledger/*.ledger")
		page, err := os.ReadFile(pages[0])
		must(t, err)
		must(t, os.WriteFile(pages[0], []byte(strings.SplitAfter(string(page), "\n")[0]), 0o600))
		c.wantAbsent(card, middle+" missing unlisted")

		// Without the ledger, nothing else would tell of the newest recording.
		for _, gone := range []string{ledger.Folder, ledger.Folder + "/" + filepath.Base(pages[0])} {
			if got := c.audit(without(recs[2].ID, gone)).Ledgers; len(got) != 1 || got[0].Verdict != audit.Missing {
				t.Errorf("without %s: %+v", gone, got)
			}
		}
	})
}

func TestPowerCutBeforeTheFirstPageIsNoDamage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCamera(t, "")
		c.Start("button")
		c.film(second)
		card := t.TempDir()
		must(t, os.CopyFS(card, os.DirFS(c.storage.main.root)))
		pages, _ := filepath.Glob(card + "/ledger/*.ledger")
		must(t, os.Remove(pages[0]))
		if got := c.audit(card).Ledgers[0]; got.Verdict != audit.Noted {
			t.Errorf("got %+v", got)
		}
	})
}

func TestRecordingCutBackToAnOpenStateIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCamera(t, "")
		c.Start("button")
		c.film(2 * second)
		dir := filepath.Join(c.storage.main.root, c.Status().ID)
		early := t.TempDir()
		must(t, os.CopyFS(early, os.DirFS(dir)))
		c.record(2 * second)
		c.exit()
		must(t, errors.Join(os.RemoveAll(dir), os.Rename(early, dir)))
		c = restart(t, "", c.stateDir) // which signs it as interrupted
		if got := c.audit(c.storage.main.root).Recordings[0]; got.Verdict != audit.Incomplete || !strings.Contains(got.Detail, "after 4.0 s") {
			t.Errorf("got %+v", got.Finding)
		}
	})
}

func TestUnfinishedUploadIsNotCalledALoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCamera(t, "")
		c.record(2 * second)
		id := c.recordings()[0].ID
		bucket := t.TempDir()
		put := func(name string, data []byte) error {
			path := filepath.Join(bucket, name)
			return errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600))
		}
		segment, err := chain.ReadFile(filepath.Join(c.storage.main.root, id), "00000000.bcev")
		must(t, err)
		must(t, put(c.storage.ledger.Fingerprint()+"/"+id+"/00000000.bcev", segment[:bytes.LastIndex(segment, []byte("BCEV"))]))
		for _, want := range []audit.Verdict{audit.Unchecked, audit.Incomplete} {
			must(t, c.storage.ledger.Publish("b", put))
			if got := c.audit(bucket).Recordings[0]; got.Verdict != want {
				t.Errorf("got %+v, want %s", got.Finding, want)
			}
			c.storage.Uploaded(id, "b")
		}
	})
}

func TestCardFromAnotherCameraVerifies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCamera(t, "")
		stranger, damage := ledger.Open(t.TempDir(), ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize)))
		stranger.Recorded(chain.Start{ID: "theirs"}, "")
		must(t, errors.Join(damage, stranger.Save(), stranger.Copy(stranger.Card(c.storage.main.root))))
		c.record(second)
		if got := c.audit(c.storage.main.root).Ledgers[0]; got.Verdict != audit.Intact || !strings.Contains(got.Detail, stranger.Fingerprint()) {
			t.Errorf("got %+v", got)
		}
	})
}

// slot is a card's mount point, which is an empty folder while the card is out.
type slot struct {
	t             *testing.T
	mount, pocket string
	mounted       atomic.Bool
}

func newSlot(t *testing.T) *slot {
	s := &slot{t: t, mount: realPath(t.TempDir()), pocket: filepath.Join(t.TempDir(), "card")}
	s.mounted.Store(true)
	return s
}

func (s *slot) install(r *Recorder) {
	r.storage.card.mountOf = func(string) string {
		if s.mounted.Load() {
			return s.mount
		}
		return "/"
	}
}

func (s *slot) pull() {
	s.mounted.Store(false)
	must(s.t, errors.Join(os.Rename(s.mount, s.pocket), os.Mkdir(s.mount, 0o700)))
}

// insert fails if anything was written to the bare mount point.
func (s *slot) insert() {
	must(s.t, errors.Join(os.Remove(s.mount), os.Rename(s.pocket, s.mount)))
	s.mounted.Store(true)
}

func TestRecordingGoesOnWhileTheCardIsOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlot(t)
		c := restart(t, fmt.Sprintf("dir = '%s/evidence'", s.mount), t.TempDir(), s.install)
		c.Start("button")
		c.film(3 * second)
		c.Mute(true, "ctl")
		s.pull()
		c.film(4 * second)
		if status := c.Status(); !status.Saving || !status.InReserve || !strings.Contains(status.Warning, "no card is mounted at "+s.mount) {
			t.Errorf("without the card: %+v", status)
		}
		s.insert()
		c.film(4 * second)
		c.Stop("hold")
		time.Sleep(second)

		recs := c.recordings()
		if len(recs) != 3 || recs[0].Cause != chain.StorageChanged || recs[1].Cause != chain.StorageChanged || recs[2].Continues != recs[1].ID {
			t.Fatalf("recordings = %+v", recs)
		}
		var frames []int
		for _, rec := range recs {
			frames = append(frames, rec.frames...)
			if len(rec.find(eventMute)) == 0 {
				t.Errorf("%s is silent without a word", rec.ID)
			}
		}
		slices.Sort(frames)
		recording{frames: slices.Compact(frames)}.wantFrames(t, 0, 110)
		if _, err := os.Stat(c.storage.reserve.root); err == nil || c.Status().InReserve || c.Status().Warning != "" {
			t.Errorf("the reserve is still there: %+v", c.Status())
		}
		if count := c.audit(s.mount).Count(); len(count) != 1 || count[audit.Intact] != 4 {
			t.Errorf("the card's verdicts: %v", count)
		}
		must(t, os.RemoveAll(filepath.Join(c.storage.main.root, recs[1].ID)))
		c.wantAbsent(s.mount, recs[1].ID+" missing deleted")
	})
}

func TestReserveIsBoundedAndTheCardRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlot(t)
		section := fmt.Sprintf("dir = '%s'\nreserve_mb = 2\npre_event = '0s'", s.mount)
		c := restart(t, section, t.TempDir(), s.install)
		c.exit()
		s.pull()
		c = restart(t, section, c.stateDir, s.install)
		c.unitBytes = 10000
		c.Start("button")
		c.film(30 * second)
		c.wantFault("storage is full")
		if size := sizeOf(c.storage.reserve.root); size > 2<<20 || size < 1<<20 {
			t.Errorf("the reserve holds %d bytes", size)
		}
		s.insert()
		c.film(2 * second)
		c.wantFault("")
		c.Stop("hold")
		recs := c.recordings()
		if len(recs) != 2 || recs[0].frames[0] != 0 || slices.Max(recs[1].frames) != 319 || recs[1].frames[0] > slices.Max(recs[0].frames) {
			t.Errorf("recordings = %+v", recs)
		}
	})
}

func TestWhereTheCardBelongs(t *testing.T) {
	const fstab = "# /srv/card\n/dev/a / ext4 rw\n/dev/b /srv ext4 rw\n/dev/c /srv/sd\\040card vfat nofail\n/dev/d none swap sw\n"
	for _, c := range []struct {
		cfg            Config
		stateDir, want string
	}{
		{Config{}, "/srv/state", ""},
		{Config{Dir: "/srv/evidence"}, "/srv/state", ""},
		{Config{Dir: "/srv/evidence"}, "/var/state", "/srv"},
		{Config{Dir: "/srv/sd card/evidence"}, "/srv/state", "/srv/sd card"},
		{Config{Dir: "/srv/sd card/evidence", Card: noCard}, "/srv/state", ""},
		{Config{Dir: "/media/sd/evidence"}, "/var/state", realPath("/media")},
		{Config{Dir: "/mediaeval"}, "/var/state", ""},
		{Config{Dir: "/sd/evidence", Card: "/sd"}, "/var/state", "/sd"},
	} {
		if got := findCard(c.cfg, c.stateDir, []byte(fstab)).mount; got != c.want {
			t.Errorf("dir %q, card %q: got %q, want %q", c.cfg.Dir, c.cfg.Card, got, c.want)
		}
	}
	if got := mountOf("/proc/self/none/none"); got != "/proc" {
		t.Errorf("mountOf() = %q", got)
	}
}

func TestEmptiedFolderIsNotTakenForAnAbsentCard(t *testing.T) {
	mnt := t.TempDir()
	roots := removableRoots
	removableRoots = []string{mnt}
	t.Cleanup(func() { removableRoots = roots })
	cfg := Config{Dir: filepath.Join(mnt, "evidence")}
	if c := findCard(cfg, t.TempDir(), nil); !c.away() {
		t.Error("an unused folder needs no card")
	}
	if err := os.MkdirAll(filepath.Join(cfg.Dir, "ledger"), 0o700); err != nil {
		t.Fatal(err)
	}
	if c := findCard(cfg, t.TempDir(), nil); c.away() {
		t.Error("a folder whose recordings were all freed waits for a card")
	}
}

func FuzzMountPoints(f *testing.F) {
	f.Add([]byte("/dev/c /sd\\040card vfat nofail\n"))
	f.Fuzz(func(t *testing.T, fstab []byte) {
		for _, point := range mountPoints(fstab) {
			if !filepath.IsAbs(point) {
				t.Errorf("got %q", point)
			}
		}
	})
}
