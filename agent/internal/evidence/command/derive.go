package command

import (
	"bufio"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"bodycam/agent/internal/evidence/audit"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
	"bodycam/agent/internal/evidence/report"
	"bodycam/agent/internal/evidence/viewing"
)

// A derivation makes the viewing copy, the GPX track and the report page from the
// content that unpack wrote.
type derivation struct {
	draft    string // the files' paths, without their endings
	name     string // what their names will begin with in the export
	progress *progress
}

func (d derivation) write(original chain.Report, key ed25519.PublicKey, timing ledger.Timing) error {
	if !chain.ResemblesID(original.ID) { // without its start, nothing says who or when
		return nil
	}
	log, err := d.readLog()
	if err != nil {
		return err
	}
	r := report.Recording{Report: original, Verdict: verdict(original), Timing: timing, Log: log, Label: labelFor(original.Start, key, timing, log)}
	if original.Problem != nil {
		r.Verdict = "FAILED: " + original.Problem.Error()
	}
	// Without the copy, the page offers the original.
	copyErr := d.writeCopy(r.Label)
	if log.HasPositions() {
		if err := d.writeText(gpxSuffix, r.WriteGPX); err != nil {
			return err
		}
	}
	for suffix, file := range map[string]*report.File{
		viewSuffix: &r.Copy, gpxSuffix: &r.GPX, mediaSuffix: &r.Original, eventsSuffix: &r.Events,
	} {
		*file, err = d.describe(suffix)
		if err != nil {
			return err
		}
	}
	return errors.Join(copyErr, d.writeText(reportSuffix, r.WritePage))
}

// labelFor is what a viewing copy says of a recording.
func labelFor(start chain.Start, key ed25519.PublicKey, timing ledger.Timing, log report.Log) viewing.Label {
	elapsed, _ := log.MediaStart()
	return viewing.Label{
		Recording: start.ID, Camera: chain.Fingerprint(key), Wearer: start.Device,
		Start: timing.At(elapsed).UTC(), Clock: audit.ClockRemark(timing),
	}
}

func (d derivation) readLog() (report.Log, error) {
	f, err := os.Open(d.draft + eventsSuffix)
	if errors.Is(err, fs.ErrNotExist) {
		return report.Log{}, nil
	}
	if err != nil {
		return report.Log{}, err
	}
	defer f.Close()
	return report.ReadLog(f)
}

func (d derivation) writeCopy(label viewing.Label) error {
	original, size, err := d.open(mediaSuffix)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer original.Close()
	const passes = 2
	counted := d.progress.step("making the viewing copy", passes*size).reading(original)
	err = d.create(viewSuffix, func(f *os.File) error { return viewing.Write(f, counted, label) })
	if err != nil {
		return fmt.Errorf("make the viewing copy: %w", err)
	}
	return nil
}

func (d derivation) writeText(suffix string, write func(io.Writer) error) error {
	return d.create(suffix, func(f *os.File) error {
		w := bufio.NewWriter(f)
		if err := write(w); err != nil {
			return err
		}
		return w.Flush()
	})
}

// create leaves a whole file or none.
func (d derivation) create(suffix string, write func(*os.File) error) error {
	f, err := os.OpenFile(d.draft+suffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(write(f), f.Sync(), f.Close())
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}

func (d derivation) open(suffix string) (f *os.File, size int64, err error) {
	info, err := os.Stat(d.draft + suffix)
	if err != nil {
		return nil, 0, err
	}
	f, err = os.Open(d.draft + suffix)
	return f, info.Size(), err
}

// describe gives a file that does not exist no name.
func (d derivation) describe(suffix string) (report.File, error) {
	f, size, err := d.open(suffix)
	if errors.Is(err, fs.ErrNotExist) {
		return report.File{}, nil
	}
	if err != nil {
		return report.File{}, err
	}
	defer f.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, d.progress.step("hashing the "+suffix+" file", size).reading(f))
	return report.File{Name: d.name + suffix, Size: size, SHA256: sum.Sum(nil)}, err
}
