package command

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"bodycam/agent/internal/evidence/audit"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
)

// maxNoted is how many absences of one harmless kind get a line. A card that has
// been in use for a year lists thousands of uploads.
const maxNoted = 20

// The word with which a line begins, after the name.
var verdictWords = map[audit.Verdict]string{
	audit.Intact:     "ok, ",
	audit.Altered:    "FAILED: ",
	audit.Incomplete: "FAILED: ",
	audit.Mismatch:   "FAILED: ",
	audit.Missing:    "MISSING: ",
	audit.Unchecked:  "UNCHECKED: ",
	audit.Noted:      "not checked: ",
}

func printLine(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, printable(fmt.Sprintf(format, args...)))
}

// printable keeps unverified text from steering the terminal.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

func printFinding(w io.Writer, f audit.Finding) {
	printLine(w, "%s: %s%s", f.Name, verdictWords[f.Verdict], f.Detail)
}

func printResult(w io.Writer, result *audit.Result) {
	files := map[string]audit.File{}
	for _, f := range result.Files {
		files[f.Path] = f
	}
	for _, r := range result.Recordings {
		printRecording(w, r, files)
	}
	for _, f := range result.Files {
		printFinding(w, f.Finding)
	}
	for _, l := range result.Ledgers {
		if len(l.Files) > 0 {
			l.Detail += " (" + strings.Join(l.Files, ", ") + ")"
		}
		printFinding(w, l.Finding)
	}
	printAbsent(w, result.Absent)
}

// printRecording lets the first line speak for NAME.mp4 and NAME.events.jsonl too.
func printRecording(w io.Writer, r audit.Recording, files map[string]audit.File) {
	line := verdictWords[r.Verdict] + r.Detail
	if r.Verdict == audit.Intact {
		line = verdict(r.Report)
		for _, kind := range []chain.Kind{chain.KindMedia, chain.KindEvents} {
			f, exists := files[r.Path+audit.Suffixes[kind]]
			if exists && (f.Verdict != audit.Intact || f.Recording != r.ID) {
				line = fmt.Sprintf("FAILED: the original is intact, but %s is not its exact copy", filepath.Base(f.Path))
				break
			}
			if exists {
				line += fmt.Sprintf("; the exported %s matches", audit.Suffixes[kind])
			}
		}
	}
	printLine(w, "%s: %s", r.Name, line)
	if r.Signed != nil {
		key := "key " + r.Key
		if r.KeyFile != "" {
			key += " from " + filepath.Base(r.KeyFile)
		}
		printLine(w, "    camera %s, %s", cmp.Or(r.Device, "without a name"), key)
		printLine(w, "    triggered %s; %s", r.Time.Trigger.UTC().Format(time.RFC3339), r.Time.Detail)
	}
	for _, note := range r.Notes {
		printLine(w, "    %s", note)
	}
}

func printAbsent(w io.Writer, absent []audit.Absence) {
	left := map[ledger.Fate]int{}
	for _, a := range absent {
		if a.Verdict.Passes() {
			left[a.Fate]++
		}
	}
	var skipped []ledger.Fate
	for _, a := range absent {
		if !a.Verdict.Passes() {
			printFinding(w, a.Finding)
			continue
		}
		switch {
		case left[a.Fate] <= maxNoted:
			printLine(w, "%s: not here: %s", a.Name, a.Detail)
		case !slices.Contains(skipped, a.Fate):
			skipped = append(skipped, a.Fate)
			printLine(w, "%s and %d more, which --json lists: not here: %s", a.Name, left[a.Fate]-maxNoted-1, a.Detail)
		}
		left[a.Fate]--
	}
}

// verdict describes a recording that has no flaw.
func verdict(r chain.Report) string {
	var end string
	switch r.Cause {
	case chain.Stopped:
		end = "clean end, stopped by the wearer"
		if r.By != "" {
			end += " (" + printable(r.By) + ")"
		}
	case chain.Shutdown:
		end = "clean end, the camera shut down"
	case chain.StorageFull:
		end = "clean end, storage was full"
	case chain.StorageChanged:
		end = "clean end, the card left or returned and another recording goes on"
	case chain.Interrupted:
		end = "interrupted by a power cut, crash or storage failure, and recovered"
	case "":
		end = "OPEN: still recording, or interrupted by a power cut and not yet recovered, so its end is not proven"
		if r.Torn > 0 {
			end += fmt.Sprintf(" (%d unsigned bytes follow)", r.Torn)
		}
	default:
		end = fmt.Sprintf("ended as %q", r.Cause)
	}
	return fmt.Sprintf("ok, %.1f s in %d parts, %s", r.Length.Seconds(), r.Parts, end)
}
