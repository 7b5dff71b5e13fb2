package ledger

import (
	"crypto"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/durable"
)

// maxPages is how much of its ledger the camera itself keeps: some 2,000
// uploaded recordings. Cards and buckets keep the pages that they were given.
const maxPages = 64

// Keeper writes a camera's ledger. Entries take effect at once, in memory, and
// Save makes them durable, so a failing disk delays them but stops nothing. Its
// methods are safe for concurrent use.
type Keeper struct {
	dir    string
	signer crypto.Signer
	key    chain.Key

	mu       sync.Mutex
	records  records
	unsigned []entry
	pages    []page
	unsaved  int    // how many of the last pages the disk lacks
	id       string // of the ledger
	next     uint64
	previous string
	foreign  map[string]bool // recordings that Reconcile will not enter
	sent     receipt
}

// Open reads the signer's ledger from stateDir. If that is damaged, Open sets it
// aside and returns the damage together with a Keeper of a new ledger.
func Open(stateDir string, signer crypto.Signer) (k *Keeper, damage error) {
	public, _ := chain.PublicKey(signer) // the caller has checked it
	k = &Keeper{
		dir:     filepath.Join(stateDir, "evidence-ledger", chain.Fingerprint(public)),
		signer:  signer,
		key:     chain.Key{Public: public},
		id:      randomName(),
		records: records{},
		foreign: map[string]bool{},
	}
	b := readFolder(k.dir, chain.Keys{k.key})
	if trouble := slices.Concat(b.Flaws, b.Unchecked, b.Strangers); len(trouble) > 0 {
		aside := k.dir + ".damaged"
		return k, errors.Join(fmt.Errorf("%s: %s", k.dir, trouble[0]), os.RemoveAll(aside), os.Rename(k.dir, aside))
	}
	if len(b.ledgers) > 0 {
		lines := b.ledgers[len(b.ledgers)-1]
		last := lines[len(lines)-1]
		k.records = b.records
		k.pages = paginate(lines)
		k.id = last.Ledger
		k.next = last.Number + 1
		k.previous = hash(last.text)
		k.sent = readReceipt(k.dir)
	}
	return k, nil
}

func randomName() string {
	var random [8]byte
	rand.Read(random[:])
	return hex.EncodeToString(random[:])
}

// Fingerprint names the camera's key.
func (k *Keeper) Fingerprint() string { return chain.Fingerprint(k.key.Public) }

// add needs mu.
func (k *Keeper) add(e entry) {
	e.Version = version
	e.Key = k.Fingerprint()
	e.Time = time.Now().UTC()
	k.records.apply(e)
	k.unsigned = append(k.unsigned, e)
}

func (k *Keeper) lockAndAdd(e entry) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.add(e)
}

// Latest returns the sequence number and id of the last recording, if there is one.
func (k *Keeper) Latest() (sequence uint64, id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.latest()
}

func (k *Keeper) latest() (sequence uint64, id string) {
	for _, r := range k.records {
		// Recordings from before the ledger all have number 0.
		if r.sequence > sequence || (r.sequence == sequence && r.ID > id) {
			sequence = r.sequence
			id = r.ID
		}
	}
	return sequence, id
}

// Recorded enters a recording that has begun in the store.
func (k *Keeper) Recorded(start chain.Start, store string) { k.lockAndAdd(recorded(start, store)) }

func recorded(s chain.Start, store string) entry {
	return entry{Kind: kindRecorded, Recording: s.ID, Store: store, Sequence: s.Sequence, Boot: s.Boot, Uptime: s.Uptime, Clock: s.Clock}
}

// Ended enters a recording's end.
func (k *Keeper) Ended(id string, cause chain.Cause, length time.Duration) {
	k.lockAndAdd(entry{Kind: kindEnded, Recording: id, Cause: cause, Length: length})
}

// Moved enters that a recording is now in another store.
func (k *Keeper) Moved(id, store string) {
	k.amend(entry{Kind: kindMoved, Recording: id, Store: store})
}

// Uploaded enters that the bucket has confirmed a recording.
func (k *Keeper) Uploaded(id, bucket string) {
	k.amend(entry{Kind: kindUploaded, Recording: id, Store: bucket})
}

// Freed enters that an uploaded recording has been deleted.
func (k *Keeper) Freed(id string) { k.amend(entry{Kind: kindFreed, Recording: id}) }

// amend passes over what the ledger does not list, such as another camera's recording.
func (k *Keeper) amend(e entry) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.records[e.Recording] != nil {
		k.add(e)
	}
}

// Correct enters the true time of each recording of this boot whose own clock was
// not trusted, if clock is better than what it has so far. By that clock the
// system started at booted. It reports whether it entered any.
func (k *Keeper) Correct(boot string, booted time.Time, clock chain.Clock) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	before := len(k.unsigned)
	for _, r := range k.records {
		settled := r.clock.Trusted() && len(r.corrections) == 0
		if r.boot == boot && !settled && clock.Better(r.clock) {
			k.add(entry{Kind: kindTime, Recording: r.ID, Clock: clock, Trigger: booted.Add(r.uptime).UTC()})
		}
	}
	return len(k.unsigned) > before
}

// Reconcile enters what the ledger has missed of the store in root, which holds
// the recordings ids: because of a power cut, or because someone else changed the
// store. Nobody may be writing, moving or freeing a recording there.
func (k *Keeper) Reconcile(root, store string, ids []string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, id := range ids {
		if !k.foreign[id] {
			k.reconcile(filepath.Join(root, id), store)
		}
	}
	for id, r := range k.records {
		_, present := slices.BinarySearch(ids, id)
		switch {
		case present || r.store != store || r.freed || r.lost:
		case len(r.buckets) > 0:
			k.add(entry{Kind: kindFreed, Recording: id})
		default:
			k.add(entry{Kind: kindLost, Recording: id})
		}
	}
}

func (k *Keeper) reconcile(dir, store string) {
	id := filepath.Base(dir)
	r := k.records[id]
	if r != nil && (r.store != store || r.lost) {
		k.add(entry{Kind: kindMoved, Recording: id, Store: store})
	}
	if r != nil && r.Cause != "" {
		return
	}
	s, err := chain.Summarize(dir)
	if err != nil {
		return
	}
	if r == nil {
		if s.ID != id || !slices.Equal(s.Key, k.key.Public) || k.forgotten(s.Sequence) {
			k.foreign[id] = true
			return
		}
		k.add(recorded(s.Start, store))
	}
	if s.Cause != "" {
		k.add(entry{Kind: kindEnded, Recording: id, Cause: s.Cause, Length: s.Length})
	}
}

// forgotten reports whether an unlisted recording is on a page that was dropped.
func (k *Keeper) forgotten(sequence uint64) bool {
	if k.next <= maxPages*pageEntries {
		return false
	}
	latest, _ := k.latest()
	return sequence < latest
}

// Save signs the new entries and writes them to the state folder. After an error
// it may be repeated, and Copy and Publish still pass on what was signed.
func (k *Keeper) Save() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.signNew(); err != nil {
		return err
	}
	if k.unsaved == 0 {
		return nil
	}
	if err := k.makeFolder(); err != nil {
		return err
	}
	for ; k.unsaved > 0; k.unsaved-- {
		p := k.pages[len(k.pages)-k.unsaved]
		if err := durable.WriteFile(filepath.Join(k.dir, p.name), p.text, 0o600); err != nil {
			return err
		}
	}
	return k.dropOldPages()
}

func (k *Keeper) signNew() error {
	for len(k.unsigned) > 0 {
		e := k.unsigned[0]
		e.Ledger = k.id
		e.Number = k.next
		e.Previous = k.previous
		text, err := e.sign(k.signer)
		if err != nil {
			return err
		}
		pages := len(k.pages)
		k.pages = appendLine(k.pages, line{e, text})
		k.unsaved = max(k.unsaved+len(k.pages)-pages, 1)
		k.unsigned = k.unsigned[1:]
		k.next++
		k.previous = hash(text)
	}
	return nil
}

func (k *Keeper) makeFolder() error {
	if _, err := os.Stat(k.dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(k.dir, 0o700); err != nil {
		return err
	}
	parent := filepath.Dir(k.dir)
	return errors.Join(durable.SyncDir(parent), durable.SyncDir(filepath.Dir(parent)))
}

func (k *Keeper) dropOldPages() error {
	for len(k.pages) > maxPages {
		oldest := k.pages[0]
		if err := os.Remove(filepath.Join(k.dir, oldest.name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		k.pages = slices.Delete(k.pages, 0, 1)
		for id, r := range k.records {
			if (r.freed || r.lost) && oldest.mentions(id) {
				delete(k.records, id)
			}
		}
	}
	return nil
}
