package audit

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/conffile"
)

// Suffixes are what export adds to a recording's id, to name its exact copies.
var Suffixes = map[chain.Kind]string{chain.KindMedia: ".mp4", chain.KindEvents: ".events.jsonl"}

const viewSuffix = ".view.mp4"

// DamagedSuffix comes before the ending of each file that export salvages from a
// recording that failed.
const DamagedSuffix = ".damaged"

var (
	copiedKinds = []chain.Kind{chain.KindMedia, chain.KindEvents}
	roles       = map[chain.Kind]Role{chain.KindMedia: Video, chain.KindEvents: EventLog}
	roleNames   = map[Role]string{Video: "video", EventLog: "event log", ViewingCopy: "viewing copy"}
)

// file is anything that is not part of an original.
type file struct {
	File
	asked bool // by its own path, so it must be checked whatever it is
}

// checkFile goes by content. A name counts only when the content matches nothing,
// or another recording.
func (a *auditor) checkFile(f *file, isView bool) {
	c, err := openCandidate(f.Path)
	if err != nil {
		f.set(Unchecked, err.Error())
		return
	}
	defer c.close()
	id := idIn(filepath.Base(f.Path))
	switch {
	case isView:
		a.checkViewingCopy(f, c)
	case id != "" && a.findExact(f, c, id):
	case a.findExact(f, c, ""):
	case a.findAltered(f, c, id):
	case c.err != nil:
		f.set(Unchecked, c.err.Error())
	default:
		a.describeStranger(f, c, id)
	}
	// A report page plays whatever has its recording's name.
	if f.Verdict == Intact && f.Recording != id && hasExportName(f.Path, id) {
		f.set(Mismatch, fmt.Sprintf("it is the unchanged %s of recording %s, under the name of recording %s", roleNames[f.Role], f.Recording, id))
	}
}

// hasExportName reports whether export gives that name to a copy of the recording id.
func hasExportName(path, id string) bool {
	suffix, named := strings.CutPrefix(strings.ToLower(filepath.Base(path)), strings.ToLower(id))
	return id != "" && named && slices.Contains([]string{viewSuffix, Suffixes[chain.KindMedia], Suffixes[chain.KindEvents]}, suffix)
}

func (f *file) belongsTo(o *original, role Role) {
	f.Role = role
	f.Recording = o.ID
	o.asked = true
}

// findExact prefers a whole original to a damaged copy of it.
func (a *auditor) findExact(f *file, c *candidate, id string) bool {
	for _, o := range a.originalsFor(f.Path, id) {
		for _, kind := range copiedKinds {
			exact, resaved := c.matchExactly(o.streams[kind], kind)
			if !exact {
				continue
			}
			f.belongsTo(o, roles[kind])
			what := fmt.Sprintf("the %s of recording %s", roleNames[f.Role], o.ID)
			switch {
			case o.Verdict != Intact:
				f.set(Unchecked, fmt.Sprintf("every byte is authentic, but its original has failed, so it may not be all of %s", what))
				continue
			case resaved:
				f.set(Intact, what+", apart from line ends and encoding")
			default:
				f.set(Intact, "exactly "+what)
			}
			return true
		}
	}
	return f.Verdict != ""
}

// findAltered looks for an original with which the file shares a part. Footage of a
// still scene can do so by chance, so a file that names a recording meets only that.
func (a *auditor) findAltered(f *file, c *candidate, id string) bool {
	for _, o := range a.originalsFor(f.Path, id) {
		for _, kind := range copiedKinds {
			s := o.streams[kind]
			if c.shares(s, id != "") && c.err == nil {
				f.belongsTo(o, roles[kind])
				f.set(c.judge(s, o))
				return c.err == nil
			}
		}
	}
	return false
}

// describeStranger handles a file that has nothing of any original here.
func (a *auditor) describeStranger(f *file, c *candidate, id string) {
	name := strings.ToLower(filepath.Base(f.Path))
	switch {
	case strings.HasPrefix(name, "._") && !looksLikeVideo(c.head()):
		f.set(Noted, "macOS keeps a file's attributes in it")
		return
	case id != "" && strings.HasSuffix(name, viewSuffix):
		f.Role = ViewingCopy
	case hasVideoName(name) || looksLikeVideo(c.head()):
		f.Role = Video
	case strings.HasSuffix(name, Suffixes[chain.KindEvents]):
		f.Role = EventLog
	case f.asked && conffile.Foreign(c.head()) != nil:
		f.set(Unchecked, conffile.Foreign(c.head()).Error())
		return
	case f.asked:
		f.set(Unchecked, "it is no video or event log of a recording here")
		return
	default:
		f.set(Noted, describeOther(name, id))
		return
	}
	if id == "" {
		f.set(Unchecked, "it matches no signed original here, so it may be other footage, coded again or edited; verify it beside its recording's folder")
		return
	}
	originals := a.originalsFor(f.Path, id)
	if len(originals) == 0 {
		f.set(Unchecked, a.lacking(id).Error())
		return
	}
	o := originals[0]
	f.belongsTo(o, f.Role)
	if hasExportName(f.Path, id) && o.Verdict == Intact {
		f.set(Mismatch, fmt.Sprintf("it differs from the %s of recording %s throughout, though it has its name", roleNames[f.Role], id))
	} else {
		f.set(Unchecked, fmt.Sprintf("it has nothing of what is authentic in recording %s, so it may be other footage, coded again or edited", id))
	}
}

func describeOther(name, id string) string {
	switch {
	case id != "" && (strings.HasSuffix(name, ".report.html") || strings.HasSuffix(name, ".gpx")):
		return "export makes it from the recording, and it is not signed"
	case name == "uploaded":
		return "the camera notes an upload's progress in it"
	case strings.HasSuffix(name, ".bcev"):
		return "it is a segment that lies outside a recording's folder, or has been renamed"
	}
	return "it is not part of a recording"
}

var idPattern = regexp.MustCompile(`(?i)(\d{8}T\d{6}Z)-([0-9a-f]{8})`)

// idIn returns the id that a file's name holds, or "".
func idIn(name string) string {
	match := idPattern.FindStringSubmatch(name)
	if match == nil {
		return ""
	}
	return strings.ToUpper(match[1]) + "-" + strings.ToLower(match[2])
}

var videoExtensions = strings.Fields(".mp4 .m4v .m4s .mov .qt .3gp .3g2 .mkv .webm .avi .wmv .asf .flv .ogv .mpg .mpeg .vob .ts .mts .m2ts .mxf .h264 .264 .h265 .hevc .y4m")

func hasVideoName(name string) bool { return slices.Contains(videoExtensions, filepath.Ext(name)) }

// videoMarks are the bytes by which video files are known, and where they stand.
var videoMarks = []struct {
	offset int
	mark   string
}{
	{4, "ftyp"}, {4, "styp"}, {4, "moov"}, {4, "moof"}, {4, "mdat"}, {4, "wide"}, // MP4 and QuickTime
	{0, "\x1a\x45\xdf\xa3"},         // Matroska and WebM
	{8, "AVI "},                     // AVI
	{0, "\x30\x26\xb2\x75"},         // ASF
	{0, "FLV\x01"},                  // Flash
	{0, "OggS"},                     // Ogg
	{0, "\x00\x00\x01\xba"},         // MPEG program stream
	{0, "\x47\x40"},                 // MPEG transport stream, at its first table
	{0, "\x00\x00\x00\x01\x67"},     // H.264, at a parameter set
	{0, "\x00\x00\x00\x01\x09"},     // H.264, at a delimiter
	{0, "\x06\x0e\x2b\x34\x02\x05"}, // MXF
	{0, "YUV4MPEG2"},
}

func looksLikeVideo(head []byte) bool {
	for _, m := range videoMarks {
		if len(head) > m.offset && bytes.HasPrefix(head[m.offset:], []byte(m.mark)) {
			return true
		}
	}
	// An MP4 file whose first bytes are spoilt still has the boxes of a track.
	return bytes.Contains(head, []byte("mvhd")) && bytes.Contains(head, []byte("tkhd"))
}
