package audit

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
	"bodycam/agent/internal/evidence/viewing"
)

// isViewingCopy reports whether the file claims to be one, in its content.
func isViewingCopy(path string) bool {
	c, err := openCandidate(path)
	if err != nil {
		return false
	}
	defer c.close()
	_, err = viewing.ReadLabel(c.file)
	return !errors.Is(err, viewing.ErrNotACopy)
}

func (a *auditor) checkViewingCopy(f *file, c *candidate) {
	f.Role = ViewingCopy
	label, err := viewing.ReadLabel(c.file)
	switch {
	case errors.Is(err, viewing.ErrDiffers):
		f.set(Altered, err.Error())
		return
	case err != nil:
		f.set(Unchecked, err.Error())
		return
	case !chain.ResemblesID(label.Recording):
		f.set(Unchecked, "it does not say which recording it is a viewing copy of")
		return
	}
	originals := a.originalsFor(f.Path, label.Recording)
	if len(originals) == 0 {
		f.set(Unchecked, a.lacking(label.Recording).Error())
	}
	for i, o := range originals {
		verdict, detail := a.compareView(c, o)
		if i == 0 || verdict == Intact {
			f.belongsTo(o, ViewingCopy)
			f.set(verdict, detail)
		}
		if verdict == Intact {
			return
		}
	}
}

func (a *auditor) compareView(c *candidate, o *original) (Verdict, string) {
	what := "viewing copy of recording " + o.ID
	if o.Verdict != Intact {
		return Unchecked, fmt.Sprintf("it claims to be the %s, whose original has failed", what)
	}
	media, err := a.content(o, chain.KindMedia)
	if err != nil {
		return Unchecked, fmt.Sprintf("it claims to be the %s, but %v", what, err)
	}
	defer media.Close()
	label, err := viewing.Check(c.file, media)
	switch {
	case errors.Is(err, viewing.ErrDiffers) && a.showsBeginning(c, o):
		return Incomplete, fmt.Sprintf("its pictures and sound are authentic, but stop before the end of recording %s, as in an export made while recording", o.ID)
	case errors.Is(err, viewing.ErrDiffers) && o.whole():
		return compareSalvage(c, o, err)
	case errors.Is(err, viewing.ErrDiffers):
		return Unchecked, fmt.Sprintf("it is not the %s as that stands here; the original is open, and may be of another moment", what)
	case err != nil:
		return Unchecked, fmt.Sprintf("it claims to be the %s, but: %v", what, err)
	case label.Camera != o.Key || label.Wearer != o.Device:
		return Altered, fmt.Sprintf("its pictures and sound are those of recording %s, but it shows another camera or wearer", o.ID)
	}
	verdict, detail := a.compareTime(label, o)
	if verdict == Altered && strings.HasSuffix(c.file.Name(), DamagedSuffix+viewSuffix) {
		// The event that dates the first picture may have been what was damaged.
		return Unchecked, detail + "; by its name it was made from a damaged recording"
	}
	return verdict, detail
}

// ClockRemark is what a viewing copy's captions say of the time.
func ClockRemark(t ledger.Timing) viewing.Clock {
	switch {
	case !t.Trusted():
		return viewing.ClockUntrusted
	case t.Corrected():
		return viewing.ClockCorrected
	}
	return viewing.ClockTrusted
}

// compareTime passes only a time and a remark that the camera once signed together.
func (a *auditor) compareTime(label viewing.Label, o *original) (Verdict, string) {
	matching := "its pictures and sound are those of recording " + o.ID
	elapsed, err := a.mediaStart(o)
	if err != nil {
		return Unchecked, fmt.Sprintf("%s, but the time that it shows cannot be checked: %v", matching, err)
	}
	showsTime := func(t ledger.Timing) bool { return label.Start.Sub(t.At(elapsed)).Abs() <= time.Millisecond }
	showsAll := func(t ledger.Timing) bool { return showsTime(t) && label.Clock == ClockRemark(t) }
	last := o.timings[len(o.timings)-1]
	switch {
	case showsAll(last):
		return Intact, fmt.Sprintf("the viewing copy of recording %s: its pictures, sound and captions follow from the original", o.ID)
	case slices.ContainsFunc(o.timings, showsAll):
		return Intact, fmt.Sprintf("the viewing copy of recording %s, made before its time was corrected or confirmed; export it again for the right captions", o.ID)
	case showsTime(last) && last.Trusted():
		return Altered, matching + ", but its remark on the clock is not the camera's"
	case o.Report.Clock.Trusted():
		return Altered, matching + ", but it shows another time"
	}
	return Unchecked, matching + ", but what it says of the time cannot be checked: it is not what the ledger here says"
}

// compareSalvage judges a copy that differs from the whole original. Export may have
// made it from a damaged one, and the video beside it then tells what that lacked.
func compareSalvage(c *candidate, o *original, differs error) (Verdict, string) {
	base := strings.TrimSuffix(c.file.Name(), viewSuffix)
	video, err := openCandidate(base + Suffixes[chain.KindMedia])
	if err == nil {
		defer video.close()
		if lacks := video.omitted(o.streams[chain.KindMedia]); len(lacks) > 0 {
			_, differs = viewing.Check(c.file, io.NewSectionReader(video.file, 0, video.size))
			if differs == nil {
				return Incomplete, "its pictures and sound are authentic, but " + describeOmitted(lacks, o)
			}
		}
	} else if strings.HasSuffix(base, DamagedSuffix) {
		return Unchecked, fmt.Sprintf("by its name it was made from a damaged recording %s, and the video that was salvaged with it is not here", o.ID)
	}
	return Altered, fmt.Sprintf("it claims to be the viewing copy of recording %s, but %v", o.ID, differs)
}

// showsBeginning reports whether the file is the copy of an earlier state of o.
func (a *auditor) showsBeginning(c *candidate, o *original) bool {
	media, err := a.content(o, chain.KindMedia)
	if err != nil {
		return false
	}
	defer media.Close()
	return viewing.CopiesBeginning(c.file, media)
}

// mediaStart returns the elapsed time of that event, or 0 if there is none.
func (a *auditor) mediaStart(o *original) (float64, error) {
	log, err := a.content(o, chain.KindEvents)
	if err != nil {
		return 0, err
	}
	defer log.Close()
	for decoder := json.NewDecoder(log); ; {
		var event struct {
			Kind    string
			Elapsed float64
		}
		switch err := decoder.Decode(&event); {
		case errors.Is(err, io.EOF):
			return 0, nil
		case err != nil || event.Kind == "media_start":
			return event.Elapsed, err
		}
	}
}
