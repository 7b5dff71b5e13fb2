package audit

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/agent/internal/evidence/ledger"
)

var fateDetails = map[ledger.Fate]string{
	ledger.Deleted:     "the ledger says that it belongs here, so it has been deleted or moved away",
	ledger.Lost:        "it vanished from the camera's storage before it was uploaded",
	ledger.Uploaded:    "the camera uploaded it, and the bucket confirmed that",
	ledger.NotUploaded: "the camera still had it, waiting for upload, when it last sent its ledger",
	ledger.Elsewhere:   "the camera put it on another card, or in its reserve",
	ledger.NotExported: "it is not part of this export",
	Unlisted:           "a recording here names it as the one before; it is absent, and no ledger says why",
}

// checkLedger adds the findings on a folder's ledger, and on the recordings that
// the folder lacks.
func (a *auditor) checkLedger(folder place, result *Result) {
	book := a.book(folder.path)
	accounted := map[string]bool{}
	anywhere := map[string]bool{}
	var here []*original
	for _, o := range a.originals {
		anywhere[o.ID] = o.asked
		if filepath.Dir(o.Path) == folder.path {
			accounted[o.ID] = true
			here = append(here, o)
		}
	}
	if found, relevant := a.describeLedger(folder, here); relevant {
		result.Ledgers = append(result.Ledgers, found)
	}
	absent := func(id string, fate ledger.Fate, belongs bool) {
		accounted[id] = true
		found := Absence{Finding: folder.join(id).finding(), ID: id, Fate: fate}
		found.set(Noted, fateDetails[fate])
		if belongs {
			found.Verdict = Missing
		}
		if belongs || !anywhere[id] {
			result.Absent = append(result.Absent, found)
		}
	}
	for _, record := range book.Records() {
		if !accounted[record.ID] && !isThere(filepath.Join(folder.path, record.ID), anywhere[record.ID]) {
			fate, belongs := book.Fate(record)
			absent(record.ID, fate, belongs)
		}
		accounted[record.ID] = true
	}
	for _, o := range here {
		switch {
		case o.Signed == nil || o.Previous == "" || accounted[o.Previous]:
		case book.IsExport(o.Key):
			absent(o.Previous, ledger.NotExported, false)
		default:
			// Without any ledger, it is the ledger that is reported as missing.
			absent(o.Previous, Unlisted, len(book.Files) > 0 && slices.ContainsFunc(here, o.follows))
		}
	}
}

// isThere reports whether dir is a recording that was begun since the survey, or a
// folder around one that the survey has found. The name alone is not enough.
func isThere(dir string, found bool) bool {
	info, err := os.Stat(dir)
	return err == nil && info.IsDir() && (found || isRecording(dir))
}

func (o *original) follows(other *original) bool {
	return other.Signed != nil && other.Key == o.Key && other.Report.Sequence < o.Report.Sequence
}

// lacksLedger reports whether the ledger that the camera wrote beside o is gone.
func (a *auditor) lacksLedger(o *original) bool {
	switch {
	case o.Signed == nil || o.Report.Sequence == 0: // Older cameras kept none.
		return false
	case o.Report.Sequence == 1 && o.Report.Cause == "": // A power cut may come before the first page.
		return false
	}
	// Someone may have sorted the recordings into folders below their ledger.
	for dir := o.Path; dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		book := a.books[dir]
		if book != nil && (book.HasEntriesOf(o.Key) || book.IsExport(o.Key)) {
			return false
		}
	}
	return true
}

// describeLedger judges the ledger of the folder that holds the originals here.
func (a *auditor) describeLedger(folder place, here []*original) (found Ledger, relevant bool) {
	book := a.book(folder.path)
	found = Ledger{Finding: folder.join(ledger.Folder).finding(), Files: []string{}}
	for _, path := range book.Files {
		found.Files = append(found.Files, filepath.Base(path))
	}
	spans := book.Spans()
	orphan := slices.IndexFunc(here, a.lacksLedger)
	switch {
	case len(book.Flaws) > 0:
		found.set(Altered, strings.Join(book.Flaws, "; "))
	case len(book.Unchecked) > 0:
		found.set(Unchecked, strings.Join(book.Unchecked, "; "))
	case orphan >= 0:
		found.set(Missing, fmt.Sprintf("the camera with key %s kept a ledger, and none of it is here, so recordings may have been deleted unseen; "+
			"copy the folder %q too, or name each recording to verify it alone", here[orphan].Key, ledger.Folder))
	case len(spans) > 0: // the card may have served another camera before
		checked := "entries " + strings.Join(spans, ", and ")
		found.set(Intact, strings.Join(append([]string{checked}, book.Strangers...), "; "))
	case len(book.Strangers) > 0:
		found.set(Unchecked, strings.Join(book.Strangers, "; "))
	default:
		found.set(Noted, "it has no pages, so it cannot tell what is absent")
	}
	return found, len(book.Files) > 0 || !found.Verdict.Passes()
}
