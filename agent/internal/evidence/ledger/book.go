package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/conffile"
)

// Book is what the ledger files beside some recordings say. Only authentic
// entries count.
type Book struct {
	// Files are the paths of the files that were read.
	Files []string
	// Flaws say how the ledger differs from what the camera wrote.
	Flaws []string
	// Unchecked says what could not be checked, and why.
	Unchecked []string
	// Strangers say which entries were passed over for want of their camera's key.
	Strangers []string

	root     string
	ledgers  [][]line // the authentic lines of each, in order
	records  records
	places   map[string]entry // by the key's fingerprint
	exported []string
}

// Read reads the ledger that lies in root. Where there is none, the Book is empty.
func Read(root string, keys chain.Keys) *Book {
	dir := filepath.Join(root, Folder)
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		dir = filepath.Join(root, strings.ToUpper(Folder)) // as on some memory cards
	}
	b := readFolder(dir, keys)
	b.root = root
	return b
}

func readFolder(dir string, keys chain.Keys) *Book {
	b := &Book{records: records{}, places: map[string]entry{}}
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		b.Unchecked = append(b.Unchecked, err.Error())
	}
	claimed := map[[2]string][]line{} // by key and ledger
	for _, file := range files {
		path := filepath.Join(dir, file.Name())
		name := strings.ToLower(file.Name())
		switch {
		case !file.Type().IsRegular() || strings.HasPrefix(name, "."):
		case name == exportsName:
			b.exported = strings.Fields(string(b.readText(path)))
		case name == placeName:
			b.readPlace(path, keys)
		case strings.HasSuffix(name, pageSuffix):
			for _, l := range b.readLines(path) {
				id := [2]string{l.Key, l.Ledger}
				claimed[id] = append(claimed[id], l)
			}
		}
	}
	for id, lines := range claimed {
		b.addLedger(id[0], lines, keys)
	}
	slices.SortFunc(b.ledgers, func(x, y []line) int { return x[0].Time.Compare(y[0].Time) })
	for _, lines := range b.ledgers {
		for _, l := range lines {
			b.records.apply(l.entry)
		}
	}
	slices.Sort(b.Flaws)
	slices.Sort(b.Strangers)
	b.Strangers = slices.Compact(b.Strangers)
	return b
}

// readText takes a file as an editor may have saved it.
func (b *Book) readText(path string) []byte {
	b.Files = append(b.Files, path)
	text, err := conffile.ReadText(path)
	if _, unread := errors.AsType[*fs.PathError](err); unread {
		b.Unchecked = append(b.Unchecked, err.Error())
	} else if err != nil {
		b.Flaws = append(b.Flaws, err.Error())
	}
	return text
}

func (b *Book) readLines(path string) []line {
	var lines []line
	garbled := 0
	for text := range bytes.Lines(b.readText(path)) {
		l, ok := parseLine(text)
		switch {
		case ok:
			lines = append(lines, l)
		case len(l.text) > 0:
			garbled++
		}
	}
	if garbled > 0 {
		b.Flaws = append(b.Flaws, fmt.Sprintf("%s has %d line(s) that are no entries", filepath.Base(path), garbled))
	}
	return lines
}

func (b *Book) readPlace(path string, keys chain.Keys) {
	for _, l := range b.readLines(path) {
		key, known := keys.Find(l.Key)
		switch {
		case !known: // that camera's ledger says so
		case l.signedBy(key.Public):
			b.places[l.Key] = l.entry
		default:
			b.Flaws = append(b.Flaws, placeName+" has a wrong signature")
		}
	}
}

// addLedger keeps the authentic lines of one ledger.
func (b *Book) addLedger(fingerprint string, lines []line, keys chain.Keys) {
	key, known := keys.Find(fingerprint)
	if !known {
		b.Strangers = append(b.Strangers, fmt.Sprintf("entries that claim key %.16q were not checked, since that key was not given", fingerprint))
		return
	}
	slices.SortFunc(lines, func(x, y line) int {
		return cmp.Or(cmp.Compare(x.Number, y.Number), bytes.Compare(x.text, y.text))
	})
	lines = slices.CompactFunc(lines, func(x, y line) bool { return bytes.Equal(x.text, y.text) })

	// Backwards, the hash in an authentic line vouches for the one before it.
	// That saves a camera seconds of checking signatures at each start.
	var kept []line
	var after line
	for _, l := range slices.Backward(lines) {
		linked := after.Previous == hash(l.text)
		switch {
		case !linked && !l.signedBy(key.Public):
			b.Flaws = append(b.Flaws, fmt.Sprintf("entry %d has a wrong signature", l.Number))
			continue
		case l.Version != version:
			b.Unchecked = append(b.Unchecked, fmt.Sprintf("it has format version %d, and needs a newer program", l.Version))
			return
		case linked || len(kept) == 0:
		case after.Number <= l.Number+1:
			b.Flaws = append(b.Flaws, fmt.Sprintf("entry %d does not link to entry %d", after.Number, l.Number))
		case !b.IsExport(fingerprint): // an export has only the pages that it needs
			b.Flaws = append(b.Flaws, fmt.Sprintf("entries %d to %d are missing", l.Number+1, after.Number-1))
		}
		kept = append(kept, l)
		after = l
	}
	if len(kept) > 0 {
		slices.Reverse(kept)
		b.ledgers = append(b.ledgers, kept)
	}
}

// IsExport reports whether the folder is an export of the camera's recordings,
// as opposed to its card or bucket.
func (b *Book) IsExport(fingerprint string) bool {
	return len(b.exported) > 0 && b.places[fingerprint].Kind == ""
}

// HasEntriesOf reports whether any authentic entry of the camera is here.
func (b *Book) HasEntriesOf(fingerprint string) bool {
	return slices.ContainsFunc(b.ledgers, func(lines []line) bool { return lines[0].Key == fingerprint })
}

// Spans says which entries of each ledger are here.
func (b *Book) Spans() []string {
	var spans []string
	for _, lines := range b.ledgers {
		spans = append(spans, fmt.Sprintf("%d to %d of key %s", lines[0].Number, lines[len(lines)-1].Number, lines[0].Key))
	}
	return spans
}

// Records returns all that the ledger lists, by id.
func (b *Book) Records() []Record {
	var all []Record
	for _, id := range slices.Sorted(maps.Keys(b.records)) {
		all = append(all, *b.records[id])
	}
	return all
}

// Record returns what the recording's own camera says of it.
func (b *Book) Record(start chain.Start) (Record, bool) {
	r := b.records[start.ID]
	if r == nil || r.Key != chain.Fingerprint(start.Key) {
		return Record{}, false
	}
	return *r, true
}
