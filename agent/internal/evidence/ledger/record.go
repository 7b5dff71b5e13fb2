package ledger

import (
	"slices"
	"time"

	"bodycam/agent/internal/evidence/chain"
)

// Record is what a ledger says of one recording.
type Record struct {
	ID     string
	Key    string        // the fingerprint of the camera's key
	Cause  chain.Cause   // "" until it has ended
	Length time.Duration // once it has ended

	sequence uint64
	store    string   // the card or reserve that last held it
	buckets  []string // that have confirmed it
	freed    bool
	lost     bool

	boot        string
	uptime      time.Duration
	clock       chain.Clock  // the best that its time is known by
	corrections []correction // the last one counts
}

// correction is a time of the trigger that the camera learned later.
type correction struct {
	trigger time.Time
	clock   chain.Clock
}

// records holds Records by their ids.
type records map[string]*Record

// apply ignores kinds that it does not know.
func (all records) apply(e entry) {
	if e.Recording == "" {
		return
	}
	r := all[e.Recording]
	if r == nil {
		r = &Record{ID: e.Recording, Key: e.Key}
		all[e.Recording] = r
	}
	switch e.Kind {
	case kindRecorded:
		r.sequence = e.Sequence
		r.store = e.Store
		r.boot = e.Boot
		r.uptime = e.Uptime
		if len(r.corrections) == 0 {
			r.clock = e.Clock
		}
	case kindEnded:
		r.Cause = e.Cause
		r.Length = e.Length
	case kindTime:
		r.clock = e.Clock
		r.corrections = append(r.corrections, correction{e.Trigger, e.Clock})
	case kindMoved:
		r.store = e.Store
		r.lost = false
	case kindUploaded:
		r.buckets = append(r.buckets, e.Store)
	case kindFreed:
		r.freed = true
	case kindLost:
		r.lost = true
	}
}

// Fate is why a recording that the ledger lists is not in a folder.
type Fate string

// The fates. Their values are what `verify --json` prints.
const (
	Deleted     Fate = "deleted"      // it belongs here
	Lost        Fate = "lost"         // it vanished from the camera before an upload
	Uploaded    Fate = "uploaded"     // it is in a bucket, which this folder is not
	NotUploaded Fate = "not_uploaded" // this is a bucket, and the camera still had it
	Elsewhere   Fate = "elsewhere"    // it is on another card, or in the camera's reserve
	NotExported Fate = "not_exported" // this is an export of other recordings
)

// AwaitsUpload reports whether the folder is a bucket that had not confirmed all of
// the recording when it got this ledger.
func (b *Book) AwaitsUpload(start chain.Start) bool {
	r, _ := b.Record(start)
	place := b.places[chain.Fingerprint(start.Key)]
	return place.Kind == kindBucket && !slices.Contains(r.buckets, place.Store)
}

// Fate says why the folder that the Book was read from does not hold r, and
// whether it should.
func (b *Book) Fate(r Record) (fate Fate, belongs bool) {
	place := b.places[r.Key]
	otherCard := place.Kind == kindCard && r.store != place.Store
	switch {
	case b.IsExport(r.Key) && slices.Contains(b.exported, r.ID):
		return Deleted, true
	case b.IsExport(r.Key):
		return NotExported, false
	case place.Kind == kindBucket && slices.Contains(r.buckets, place.Store):
		return Deleted, true
	case len(r.buckets) > 0 || r.freed:
		return Uploaded, false
	case r.lost && (otherCard || place.Kind == kindBucket):
		return Lost, !otherCard
	case place.Kind == kindBucket:
		return NotUploaded, false
	case otherCard || r.store == "":
		return Elsewhere, false
	}
	return Deleted, true
}
