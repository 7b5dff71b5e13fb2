package ledger

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bodycam/agent/internal/evidence/chain"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public  = private.Public().(ed25519.PublicKey)
	keys    = chain.Keys{{Public: public}}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// camera is a Keeper with one card.
type camera struct {
	*Keeper
	t              testing.TB
	stateDir, root string
	card           *Card
}

func newCamera(t testing.TB) *camera {
	c := &camera{t: t, stateDir: t.TempDir(), root: t.TempDir()}
	c.restart()
	return c
}

func (c *camera) restart() {
	var damage error
	c.Keeper, damage = Open(c.stateDir, private)
	must(c.t, damage)
	c.card = c.Card(c.root)
}

func (c *camera) save() { must(c.t, errors.Join(c.Save(), c.Copy(c.card))) }

// list enters recordings that are on no disk.
func (c *camera) list(ids ...string) {
	for _, id := range ids {
		sequence, _ := c.Latest()
		c.Recorded(chain.Start{ID: id, Sequence: sequence + 1}, c.card.Store)
	}
	c.save()
}

func (c *camera) publish(bucket string) string {
	dir := c.t.TempDir()
	must(c.t, c.Publish(bucket, func(name string, data []byte) error {
		path := filepath.Join(dir, name)
		return errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600))
	}))
	return filepath.Join(dir, c.Fingerprint())
}

func (c *camera) page(n uint64) string {
	return filepath.Join(c.root, Folder, pageName(c.id, n*pageEntries))
}

// fates marks those that fail with "!".
func fates(t *testing.T, root string) map[string]string {
	t.Helper()
	b := Read(root, keys)
	if len(b.Flaws)+len(b.Unchecked)+len(b.Strangers) > 0 {
		t.Fatalf("flaws %q, unchecked %q", b.Flaws, b.Unchecked)
	}
	all := map[string]string{}
	for _, r := range b.Records() {
		fate, belongs := b.Fate(r)
		all[r.ID] = string(fate) + map[bool]string{true: "!"}[belongs]
	}
	return all
}

func TestEachPlaceKnowsWhatBelongsThere(t *testing.T) {
	c := newCamera(t)
	c.list("lost", "sent", "other-bucket")
	c.Uploaded("sent", "b1")
	c.Uploaded("other-bucket", "b2")
	c.Uploaded("another camera's", "b1")
	c.Reconcile(c.root, c.card.Store, nil)
	c.list("kept")
	first := c.root
	c.root = t.TempDir()
	c.restart()
	c.list("second")
	out := t.TempDir()
	must(t, Read(c.root, keys).Export(out, chain.Start{ID: "second"}))

	for name, place := range map[string]struct {
		root string
		want map[string]string
	}{
		"first card":  {first, map[string]string{"lost": "deleted!", "sent": "uploaded", "other-bucket": "uploaded", "kept": "deleted!"}},
		"second card": {c.root, map[string]string{"lost": "lost", "sent": "uploaded", "other-bucket": "uploaded", "kept": "elsewhere", "second": "deleted!"}},
		"bucket":      {c.publish("b1"), map[string]string{"lost": "lost!", "sent": "deleted!", "other-bucket": "uploaded", "kept": "not_uploaded", "second": "not_uploaded"}},
		"export":      {out, map[string]string{"lost": "not_exported", "sent": "not_exported", "other-bucket": "not_exported", "kept": "not_exported", "second": "deleted!"}},
	} {
		if got := fates(t, place.root); !maps.Equal(got, place.want) {
			t.Errorf("%s: got %v, want %v", name, got, place.want)
		}
	}

	// A list of exports does not turn a card into one.
	must(t, os.WriteFile(filepath.Join(first, Folder, exportsName), []byte("sent\n"), 0o600))
	if got := fates(t, first)["kept"]; got != "deleted!" {
		t.Errorf("on a card dressed as an export: %s", got)
	}
}

func TestEveryChangeToAPageIsSeen(t *testing.T) {
	c := newCamera(t)
	c.list("a", "b", "c")
	page, err := os.ReadFile(c.page(0))
	must(t, err)
	lines := slices.Collect(bytes.Lines(page))
	changes := map[string][]byte{"middle line removed": slices.Concat(lines[0], lines[2]), "emptied": nil}
	for i := 0; i < len(page); i += 3 {
		changed := slices.Clone(page)
		changed[i] ^= 1 << (i % 7)
		changes[fmt.Sprint("byte ", i)] = changed
	}
	for name, changed := range changes {
		must(t, os.WriteFile(c.page(0), changed, 0o600))
		if b := Read(c.root, keys); len(b.Flaws)+len(b.Unchecked)+len(b.Strangers) == 0 {
			t.Errorf("%s: passed", name)
		}
	}
}

func TestPageSurvivesAnEditor(t *testing.T) {
	c := newCamera(t)
	c.list("a", "b")
	page, err := os.ReadFile(c.page(0))
	must(t, err)
	must(t, os.WriteFile(c.page(0), []byte("\ufeff"+strings.ReplaceAll(string(page), "\n", "\r\n")+"\r\n"), 0o600))
	must(t, os.Rename(c.page(0), filepath.Join(c.root, Folder, strings.ToUpper(filepath.Base(c.page(0))))))
	must(t, os.Rename(filepath.Join(c.root, Folder), filepath.Join(c.root, "LEDGER")))
	if got := fates(t, c.root); len(got) != 2 {
		t.Errorf("got %v", got)
	}
}

func TestCameraRestoresTheCardsCopy(t *testing.T) {
	c := newCamera(t)
	c.list("a", "b")
	whole, err := os.ReadFile(c.page(0))
	must(t, err)
	for _, left := range [][]byte{whole[:bytes.IndexByte(whole, '\n')+1], bytes.ToUpper(whole)} {
		must(t, os.WriteFile(c.page(0), left, 0o600))
		c.restart()
		c.save()
		if got := fates(t, c.root); got["b"] != "deleted!" {
			t.Errorf("got %v", got)
		}
	}
	if kept, _ := os.ReadFile(c.page(0) + ".replaced"); !bytes.Equal(kept, bytes.ToUpper(whole)) {
		t.Error("the changed page was not kept")
	}
}

func TestReconcileEntersWhatAPowerCutLeftOut(t *testing.T) {
	c := newCamera(t)
	_, stranger, err := ed25519.GenerateKey(nil)
	must(t, err)
	var ids []string
	for i, key := range []ed25519.PrivateKey{private, stranger} {
		ids = append(ids, chain.NewID(time.Unix(int64(i), 0)))
		w, err := chain.Create(c.root, chain.Start{ID: ids[i], Sequence: 7}, key, nil)
		must(t, err)
		w.Length = time.Second
		must(t, w.Close(chain.End{Cause: chain.Interrupted}))
	}
	for range 2 {
		c.Reconcile(c.root, c.card.Store, ids)
		c.save()
	}
	records := Read(c.root, keys).Records()
	sequence, latest := c.Latest()
	if len(records) != 1 || records[0].Cause != chain.Interrupted || records[0].Length != time.Second || c.next != 2 || sequence != 7 || latest != ids[0] {
		t.Errorf("%d entries, latest %d %s, records %+v", c.next, sequence, latest, records)
	}

	// The card is known by its recordings when its ledger has been removed.
	store := c.card.Store
	must(t, os.RemoveAll(filepath.Join(c.root, Folder)))
	if got := c.Card(c.root).Store; got != store {
		t.Errorf("the card is now %s, and was %s", got, store)
	}
}

func TestDamagedLedgerIsSetAside(t *testing.T) {
	c := newCamera(t)
	c.list("a")
	must(t, os.WriteFile(filepath.Join(c.dir, pageName(c.id, 0)), []byte("rubbish"), 0o600))
	if _, damage := Open(c.stateDir, private); damage == nil {
		t.Error("no damage was reported")
	}
	c.restart()
	c.list("b")
	if got := fates(t, c.root); len(got) != 2 {
		t.Errorf("the card lists %v", got)
	}
}

func TestFailingStateFolderDelaysNothingElse(t *testing.T) {
	c := newCamera(t)
	obstacle := filepath.Dir(c.dir)
	must(t, os.WriteFile(obstacle, nil, 0o600))
	c.Recorded(chain.Start{ID: "a"}, c.card.Store)
	if c.Save() == nil {
		t.Fatal("saved into a file")
	}
	must(t, errors.Join(c.Copy(c.card), os.Remove(obstacle), c.Save()))
	c.restart()
	if got := fates(t, c.root); got["a"] == "" || c.next != 1 {
		t.Errorf("the card lists %v, and the camera has %d entries", got, c.next)
	}
}

func TestCameraKeepsABoundedLedger(t *testing.T) {
	c := newCamera(t)
	for i := range (maxPages + 2) * pageEntries / 2 {
		id := fmt.Sprint("r", i)
		c.Recorded(chain.Start{ID: id, Sequence: uint64(i + 1)}, c.card.Store)
		c.Freed(id)
		if i == pageEntries {
			c.save()
		}
	}
	c.save()
	if len(c.records) != maxPages*pageEntries/2 {
		t.Errorf("%d records in memory", len(c.records))
	}
	c.restart()
	if len(c.pages) != maxPages || c.next != (maxPages+2)*pageEntries || fates(t, c.root)["r0"] != "uploaded" {
		t.Errorf("%d pages, %d entries", len(c.pages), c.next)
	}
	must(t, os.Remove(c.page(1)))
	if flaws := Read(c.root, keys).Flaws; !slices.Equal(flaws, []string{"entries 128 to 255 are missing"}) {
		t.Errorf("without a page: %q", flaws)
	}
}

func TestBucketGetsOnlyWhatItLacks(t *testing.T) {
	c := newCamera(t)
	c.list(strings.Fields(strings.Repeat("a ", pageEntries))...)
	if c.Due("b1") {
		t.Error("due before any upload")
	}
	c.Uploaded("a", "b1")
	c.save()
	if c.Publish("b1", func(string, []byte) error { return os.ErrDeadlineExceeded }) == nil || !c.Due("b1") {
		t.Error("a failure counted as sent")
	}
	for _, want := range []int{3, 1} {
		files, _ := os.ReadDir(filepath.Join(c.publish("b1"), Folder))
		c.restart()
		if len(files) != want || c.Due("b1") {
			t.Errorf("sent %v, due %v", files, c.Due("b1"))
		}
		c.list("b")
	}
}

func TestOnlyDoubtfulTimesOfThisBootAreCorrected(t *testing.T) {
	c := newCamera(t)
	epoch := time.Unix(60, 0).UTC()
	booted := time.Date(2027, 3, 1, 8, 0, 0, 0, time.UTC)
	starts := map[string]chain.Start{
		"wrong":       {Boot: "now", Clock: chain.ClockWrong, Time: epoch},
		"other boot":  {Boot: "before", Clock: chain.ClockWrong, Time: epoch},
		"unconfirmed": {Boot: "now", Clock: chain.ClockUnconfirmed, Time: booted.Add(time.Hour + time.Minute)},
		"trusted":     {Boot: "now", Clock: chain.ClockNetwork, Time: booted},
	}
	for id, s := range starts {
		s.ID = id
		s.Key = public
		s.Uptime = time.Minute
		starts[id] = s
		c.Recorded(s, "")
	}
	for i, step := range []struct {
		clock  chain.Clock
		booted time.Time
		want   map[string]string
	}{
		{chain.ClockUnconfirmed, booted, map[string]string{"wrong": "08:01 corrected", "other boot": "00:01", "unconfirmed": "09:01", "trusted": "08:00 trusted"}},
		{chain.ClockGNSS, booted.Add(time.Hour + time.Second), map[string]string{"wrong": "09:01 corrected trusted", "other boot": "00:01", "unconfirmed": "09:01 trusted", "trusted": "08:00 trusted"}},
		{chain.ClockNetwork, booted, map[string]string{"wrong": "09:01 corrected trusted", "unconfirmed": "09:01 trusted"}},
	} {
		c.Correct("now", step.booted, step.clock)
		c.save()
		c.restart()
		for id, want := range step.want {
			timing := Read(c.root, keys).Timing(starts[id])
			got := timing.Trigger.Format("15:04") + map[bool]string{true: " corrected"}[timing.Corrected()] + map[bool]string{true: " trusted"}[timing.Trusted()]
			if got != want {
				t.Errorf("step %d, %s: got %q, want %q", i, id, got, want)
			}
		}
	}
	if got := new(Book).Timing(chain.Start{Time: epoch}); got.Clock != chain.ClockWrong {
		t.Errorf("a recording of 1970 that does not name its clock: %v", got)
	}
}

func FuzzRead(f *testing.F) {
	c := newCamera(f)
	c.list("a", "b")
	page, err := os.ReadFile(c.page(0))
	must(f, err)
	f.Add(page)
	f.Fuzz(func(t *testing.T, data []byte) {
		root := t.TempDir()
		must(t, os.Mkdir(filepath.Join(root, Folder), 0o700))
		for _, name := range []string{"x" + pageSuffix, placeName, exportsName} {
			must(t, os.WriteFile(filepath.Join(root, Folder, name), data, 0o600))
		}
		for _, r := range Read(root, keys).Records() {
			if r.ID != "a" && r.ID != "b" {
				t.Errorf("accepted %+v", r)
			}
		}
	})
}
