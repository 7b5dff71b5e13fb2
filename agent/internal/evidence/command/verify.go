package command

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"bodycam/agent/internal/evidence/chain"
)

// The endings that export adds to a recording's name.
var exportSuffix = map[chain.Kind]string{chain.KindMedia: ".mp4", chain.KindEvents: ".events.jsonl"}

// Verify is `bodycam evidence verify`.
type Verify struct {
	Source
	Key string `help:"The camera's public key, instead of the configured key." placeholder:"FILE"`
	Out string `help:"Verify an earlier export." placeholder:"DIR"`
}

// Run prints a verdict for each recording, and fails unless all are intact.
func (c *Verify) Run(env Env) error {
	dirs, key, err := c.orExport(c.Out).open(env, c.Key, exportSuffix[chain.KindMedia], exportSuffix[chain.KindEvents])
	if err != nil {
		return err
	}
	return each(env, dirs, func(dir string) (string, error) { return verify(dir, key) })
}

// each prints one line for each recording, and goes on after a failure.
func each(env Env, dirs []string, do func(dir string) (string, error)) error {
	failed := 0
	for _, dir := range dirs {
		line, err := do(dir)
		if err != nil {
			line = "FAILED: " + err.Error()
			failed++
		}
		fmt.Fprintf(env.Stdout, "%s: %s\n", filepath.Base(dir), line)
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d recordings failed", failed, len(dirs))
	}
	return nil
}

// verify also checks the exported files that lie beside a recording.
func verify(dir string, key ed25519.PublicKey) (string, error) {
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return "", errors.New("the signed original is gone, so nothing proves the exported files")
	}
	copies := map[chain.Kind]*exported{}
	for kind, suffix := range exportSuffix {
		f, err := os.Open(dir + suffix)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return "", err
		}
		defer f.Close()
		copies[kind] = &exported{file: f}
	}
	report, err := chain.Verify(dir, key, func(p chain.Part) error {
		if c := copies[p.Kind]; c != nil {
			c.compare(p)
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	if report.Problem != nil {
		return "", report.Problem
	}
	line := verdict(report)
	for _, kind := range []chain.Kind{chain.KindMedia, chain.KindEvents} {
		if c := copies[kind]; c != nil {
			if err := c.finish(); err != nil {
				return "", err
			}
			line += fmt.Sprintf("; the exported %s matches", exportSuffix[kind])
		}
	}
	return line, nil
}

func verdict(r chain.Report) string {
	var end string
	switch r.Cause {
	case chain.Stopped:
		end = "clean end, stopped by the wearer"
	case chain.Shutdown:
		end = "clean end, the camera shut down"
	case chain.StorageFull:
		end = "clean end, storage was full"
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

// exported is a file that should be the content of one kind of part, in order.
type exported struct {
	file   *os.File
	offset int64
	err    error
}

func (e *exported) compare(p chain.Part) {
	if e.err != nil {
		return
	}
	content := make([]byte, p.ContentSize)
	if _, err := io.ReadFull(e.file, content); err != nil || !p.Matches(content) {
		e.err = fmt.Errorf("%s differs from part %d, in bytes %d to %d", filepath.Base(e.file.Name()), p.Number, e.offset, e.offset+int64(len(content)))
	}
	e.offset += int64(len(content))
}

func (e *exported) finish() error {
	if n, _ := e.file.Read(make([]byte, 1)); e.err == nil && n > 0 {
		return fmt.Errorf("%s has data added after byte %d", filepath.Base(e.file.Name()), e.offset)
	}
	return e.err
}
