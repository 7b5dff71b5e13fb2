package command

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"filippo.io/age"

	"bodycam/agent/internal/evidence/audit"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
	"bodycam/internal/conffile"
	"bodycam/internal/durable"
)

// The endings of the files that hold a recording's content.
var (
	mediaSuffix  = audit.Suffixes[chain.KindMedia]
	eventsSuffix = audit.Suffixes[chain.KindEvents]
)

// The endings of the files that export derives from those.
const (
	viewSuffix   = ".view.mp4"
	reportSuffix = ".report.html"
	gpxSuffix    = ".gpx"
)

// Export is `bodycam evidence export`.
type Export struct {
	Source
	Out      string `default:"." help:"The folder to write to; the default is the current one." placeholder:"DIR"`
	Key      string `help:"The camera's public key, or a folder of a fleet's keys, instead of the configured key." placeholder:"PATH"`
	Identity string `help:"An age identity file, for encrypted recordings." placeholder:"FILE"`
	Selection
}

// An exporter is one run of the command.
type exporter struct {
	out        string
	keys       chain.Keys
	identities []age.Identity
	books      map[string]*ledger.Book // by the folder that holds the recordings
	progress   *progress
}

// Run writes each chosen recording's signed original, its content, and what is
// derived from that. Of a damaged one it saves what is authentic, and fails.
func (c *Export) Run(env Env) error {
	dirs, keys, err := c.open(env, c.Key)
	if err != nil {
		return err
	}
	e := &exporter{out: c.Out, keys: keys, books: map[string]*ledger.Book{}}
	e.identities, err = readIdentities(c.Identity)
	if err != nil {
		return err
	}
	dirs, err = c.choose(env.Stdout, dirs, e)
	if err != nil {
		return err
	}
	if err := durable.MakeWritable(c.Out); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	e.progress = newProgress(env.Stderr)
	return e.exportAll(env.Stdout, dirs)
}

// exportAll prints one line for each recording, and goes on after a failure.
func (e *exporter) exportAll(out io.Writer, dirs []string) error {
	failed := 0
	for i, dir := range dirs {
		e.progress.subject = fmt.Sprintf("recording %d of %d", i+1, len(dirs))
		line, err := e.export(dir)
		e.progress.clear()
		if errors.Is(err, chain.ErrEncrypted) {
			err = fmt.Errorf("%w; give the agency's age identity with --identity FILE", err)
		}
		if err != nil {
			line = "FAILED: " + err.Error()
			failed++
		}
		printLine(out, "%s: %s", filepath.Base(dir), line)
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d recordings failed", failed, len(dirs))
	}
	return nil
}

func readIdentities(path string) ([]age.Identity, error) {
	if path == "" {
		return nil, nil
	}
	text, err := conffile.ReadText(path)
	if err != nil {
		return nil, err
	}
	identities, err := age.ParseIdentities(bytes.NewReader(text))
	if err != nil { // its text might quote a secret
		return nil, fmt.Errorf("%s is not an age identity file, as age-keygen writes%s", path, hintOnIdentity(text))
	}
	return identities, nil
}

func hintOnIdentity(text []byte) string {
	foreign := conffile.Foreign(text)
	switch {
	case foreign != nil:
		return ": " + foreign.Error()
	case bytes.Contains(text, []byte("AGE-PLUGIN-")):
		return ": its key is kept by a plug-in, which this program does not run"
	case bytes.Contains(text, []byte("PRIVATE KEY-----")):
		return ": it is a key for OpenSSL or SSH, and cameras encrypt to age keys only"
	case bytes.HasPrefix(text, []byte("age1")), bytes.HasPrefix(text, []byte("Public key: age1")):
		return `: it is the public half; the identity begins with "AGE-SECRET-KEY-"`
	}
	return ""
}

// book returns the ledger that lies beside a recording.
func (e *exporter) book(dir string) *ledger.Book {
	root := filepath.Dir(dir)
	if e.books[root] == nil {
		e.books[root] = ledger.Read(root, e.keys)
	}
	return e.books[root]
}

// export builds in a folder of its own, so that a failure leaves an earlier
// export as it was.
func (e *exporter) export(dir string) (string, error) {
	key, err := e.keys.For(dir)
	if err != nil {
		return "", err
	}
	work, err := os.MkdirTemp(e.out, ".export-")
	if err != nil {
		return "", err
	}
	defer removeTree(work)
	name := chain.Name(dir)
	draft := filepath.Join(work, name)
	target := filepath.Join(e.out, name)
	report, err := e.exportOriginal(dir, draft, target, key.Public)
	if err != nil {
		return "", err
	}
	if report.Problem != nil {
		target += audit.DamagedSuffix
	}
	// The content is worth having even if nothing can be derived from it.
	timing := e.book(dir).Timing(report.Start)
	derived := derivation{draft: draft, name: filepath.Base(target), progress: e.progress}
	deriveErr := derived.write(report, key.Public, timing)
	written, err := moveFiles(draft, target)
	if err != nil {
		return "", err
	}
	report.ID = cmp.Or(report.ID, name) // Its start may be what is damaged.
	ledgerErr := e.book(dir).Export(e.out, report.Start)
	switch err := errors.Join(deriveErr, ledgerErr); {
	case report.Problem != nil:
		return "", fmt.Errorf("%w; what is authentic was written to %v", report.Problem, written)
	case err != nil:
		return "", fmt.Errorf("the recording is intact, but its export is not complete: %w; wrote %v", err, written)
	}
	return fmt.Sprintf("%s; %s; wrote %v", verdict(report), timing, written), nil
}

// removeTree is os.RemoveAll with only the oldest of Windows' calls for deleting.
// Under Wine 8.0, RemoveAll leaves the folder behind.
func removeTree(path string) {
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		if entry.IsDir() {
			removeTree(filepath.Join(path, entry.Name()))
		} else {
			_ = os.Remove(filepath.Join(path, entry.Name()))
		}
	}
	_ = os.Remove(path) // Nothing more can be done about what stays.
}

// exportOriginal puts the signed original at target, and its content beside draft.
// Working from a copy keeps all three alike while the camera records on.
func (e *exporter) exportOriginal(dir, draft, target string, key ed25519.PublicKey) (chain.Report, error) {
	claim, _ := chain.Summarize(dir) // only to show progress
	if chain.SameFolder(dir, target) {
		return unpack(dir, draft, key, e.identities, e.progress.step("checking", claim.Bytes))
	}
	unread, err := copyRecording(dir, draft, e.progress.step("copying", claim.Bytes))
	if err != nil {
		return chain.Report{}, err
	}
	report, err := unpack(draft, draft, key, e.identities, e.progress.step("checking", claim.Bytes))
	if err != nil {
		return report, err
	}
	blame(&report, unread)
	if err := checkReplaceable(target, report, key); err != nil {
		return report, err
	}
	return report, moveRecording(draft, target)
}

// moveFiles gives the files beside draft their final names, and returns those.
func moveFiles(draft, target string) ([]string, error) {
	var written []string
	derived := []string{viewSuffix, gpxSuffix, reportSuffix}
	for _, suffix := range append([]string{mediaSuffix, eventsSuffix}, derived...) {
		err := os.Rename(draft+suffix, target+suffix)
		switch {
		case err == nil:
			written = append(written, target+suffix)
		case slices.Contains(derived, suffix) && errors.Is(err, fs.ErrNotExist):
			err = os.Remove(target + suffix) // an earlier export's would not fit the new content
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	slices.Sort(written)
	return written, durable.SyncDir(filepath.Dir(target))
}
