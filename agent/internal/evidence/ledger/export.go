package ledger

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/conffile"
	"bodycam/internal/durable"
)

// Export copies the pages that mention a recording into the export in out, and
// notes there that the recording is part of it.
func (b *Book) Export(out string, start chain.Start) error {
	id := start.ID
	predatesLedger := start.Sequence == 0 && b.records[id] == nil
	if predatesLedger || chain.SameFolder(out, b.root) {
		return nil
	}
	dir := filepath.Join(out, Folder)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, lines := range b.ledgers {
		for _, p := range paginate(lines) {
			if !p.mentions(id) {
				continue
			}
			// An earlier export may have brought a later state of the page.
			path := filepath.Join(dir, p.name)
			if earlier, _ := conffile.ReadText(path); bytes.HasPrefix(earlier, p.text) {
				continue
			}
			if err := durable.WriteFile(path, p.text, 0o600); err != nil {
				return err
			}
		}
	}
	return noteExported(filepath.Join(dir, exportsName), id)
}

func noteExported(path, id string) error {
	text, err := conffile.ReadText(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	ids := append(strings.Fields(string(text)), id)
	slices.Sort(ids)
	return durable.WriteFile(path, []byte(strings.Join(slices.Compact(ids), "\n")+"\n"), 0o600)
}

// page is the name and content of one file of a ledger.
type page struct {
	name string
	text []byte
}

func (p page) mentions(id string) bool { return bytes.Contains(p.text, []byte(`"`+id+`"`)) }

func paginate(lines []line) []page {
	var pages []page
	for _, l := range lines {
		pages = appendLine(pages, l)
	}
	return pages
}

func appendLine(pages []page, l line) []page {
	name := pageName(l.Ledger, l.Number)
	if len(pages) == 0 || pages[len(pages)-1].name != name {
		pages = append(pages, page{name: name})
	}
	last := &pages[len(pages)-1]
	last.text = append(append(last.text, l.text...), '\n')
	return pages
}
