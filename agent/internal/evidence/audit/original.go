package audit

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
)

// original is a recording's folder.
type original struct {
	Recording
	asked bool // it is reported; others only wait for a file to need them

	key     chain.Key
	timings []ledger.Timing // from its own to the last correction
	streams map[chain.Kind]*stream
}

// stream is what an exact copy of a recording's media or events must hold.
type stream struct {
	pieces []piece
	size   int64
	// sure counts the pieces before the original's first flaw, if it has one.
	sure int
	// open reads a file that was found to be an exact copy, or is nil.
	open func() (io.ReadCloser, error)
}

// piece is the signed size and hash of one part's content.
type piece struct {
	part uint64
	size int64
	hash [sha256.Size]byte
}

var flawVerdicts = map[chain.Flaw]Verdict{
	chain.Altered:    Altered,
	chain.Reordered:  Altered,
	chain.Added:      Altered,
	chain.Missing:    Incomplete,
	chain.Unreadable: Unchecked,
}

// verify does its work once.
func (a *auditor) verify(o *original) {
	if o.Verdict != "" {
		return
	}
	book := a.book(filepath.Dir(o.Path))
	if err := a.read(o); err != nil {
		o.set(Unchecked, err.Error())
		if segments, unread := chain.Segments(o.Path); unread == nil && len(segments) == 0 {
			o.set(Incomplete, "its folder holds no segment")
		}
		return
	}
	o.Verdict = Intact
	if problem := o.Report.Problem; problem != nil {
		o.set(flawVerdicts[problem.Flaw], problem.Error())
	}
	if o.Report.ID == "" {
		return
	}
	o.ID = o.Report.ID
	o.timings = book.Timings(o.Report.Start)
	o.Signed = signed(o.Report, o.key, book.Timing(o.Report.Start))
	if !strings.EqualFold(filepath.Base(o.Path), o.ID) {
		o.Notes = append(o.Notes, fmt.Sprintf("its folder has been renamed; it was signed as recording %q", o.ID))
	}
	o.compareWithLedger(book)
	if o.lacksOnlyItsTail() && book.AwaitsUpload(o.Report.Start) {
		o.set(Unchecked, fmt.Sprintf("its first %.1f s are authentic, and by the ledger its upload had not finished", o.Seconds))
	}
}

func (o *original) lacksOnlyItsTail() bool {
	problem := o.Report.Problem
	return problem != nil && problem.Flaw == chain.Missing && problem.Part == uint64(o.Report.Parts)
}

func (a *auditor) read(o *original) (err error) {
	o.key, err = a.Keys.For(o.Path)
	if err != nil {
		return err
	}
	o.streams = map[chain.Kind]*stream{chain.KindMedia: {}, chain.KindEvents: {}}
	o.Report, err = chain.Verify(o.Path, o.key.Public, func(p chain.Part) error {
		// A fleet's bucket has millions of parts, and no copies to match to them.
		if s := o.streams[p.Kind]; s != nil && len(a.files) > 0 {
			s.pieces = append(s.pieces, piece{p.Number, int64(p.ContentSize), p.ContentHash})
			s.size += int64(p.ContentSize)
		}
		return nil
	})
	for _, s := range o.streams {
		for _, p := range s.pieces {
			if o.Report.Problem == nil || p.part < o.Report.Problem.Part {
				s.sure++
			}
		}
	}
	return err
}

func signed(r chain.Report, key chain.Key, t ledger.Timing) *Signed {
	return &Signed{
		Device: r.Device, Key: chain.Fingerprint(key.Public), KeyFile: key.File, Previous: r.Previous,
		Seconds: r.Length.Seconds(), End: cmp.Or(r.Cause, "open"), StoppedBy: r.By, Emergency: r.Emergency, Encrypted: r.Encrypted,
		Time: Time{Trigger: t.Trigger, Claimed: t.Claimed, Clock: t.Clock, Trusted: t.Trusted(), Corrected: t.Corrected(), Detail: t.String()},
	}
}

// compareWithLedger catches a recording that was cut back to an earlier state, which
// its own signatures cannot show. An export may be of that earlier state.
func (o *original) compareWithLedger(book *ledger.Book) {
	record, listed := book.Record(o.Report.Start)
	sameEnd := o.Report.Cause == record.Cause && o.Report.Length >= record.Length
	if o.Verdict != Intact || !listed || record.Cause == "" || sameEnd {
		return
	}
	detail := fmt.Sprintf("by the ledger it ended as %q after %.1f s, so this is an earlier or shortened copy, of %.1f s",
		record.Cause, record.Length.Seconds(), o.Report.Length.Seconds())
	if book.IsExport(record.Key) && o.Report.Cause == "" {
		o.Notes = append(o.Notes, detail)
	} else {
		o.set(Incomplete, detail)
	}
}

// whole reports whether the original is known to hold all of the recording.
func (o *original) whole() bool { return o.Verdict == Intact && o.Report.Cause != "" }

// content reads one kind of part, from an exact copy if there is one.
func (a *auditor) content(o *original, kind chain.Kind) (io.ReadCloser, error) {
	s := o.streams[kind]
	if s.open == nil {
		// A single file was asked for, so its neighbours have not been matched.
		neighbour := filepath.Join(filepath.Dir(o.Path), o.ID+Suffixes[kind])
		if c, err := openCandidate(neighbour); err == nil {
			defer c.close()
			c.matchExactly(s, kind)
		}
	}
	if s.open != nil {
		return s.open()
	}
	if o.Report.Encrypted && len(a.Identities) == 0 {
		return nil, fmt.Errorf("the original is encrypted, and no exact %s is here; give the agency's age identity with --identity FILE", Suffixes[kind])
	}
	reader, writer := io.Pipe()
	go func() { // ends at its next write once the reader is closed
		_, err := chain.Verify(o.Path, o.key.Public, func(p chain.Part) error {
			if p.Kind != kind {
				return nil
			}
			data, err := p.Content(a.Identities)
			if err != nil {
				return err
			}
			_, err = writer.Write(data)
			return err
		})
		writer.CloseWithError(err)
	}()
	return reader, nil
}

// lacking says why no original of the recording id could be used.
func (a *auditor) lacking(id string) error {
	for _, o := range a.originals {
		if o.ID == id {
			o.asked = true
			return errors.New("its signed original could not be checked")
		}
	}
	return fmt.Errorf("the signed original is gone: nothing proves this file without the folder %s", id)
}
