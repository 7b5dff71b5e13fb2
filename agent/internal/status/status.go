// Package status is what the agent says about itself: as JSON, as text for a
// person, and as metrics.
package status

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/feedback"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/playout"
	"bodycam/agent/internal/update"
	"bodycam/ptt"
)

// Status is "bodycam status --json". A feature that is not configured is left out.
type Status struct {
	Version string `json:"version"`
	ptt.Status
	// Standby is set while the agent only waits for a configuration that it can use.
	Standby bool `json:"standby,omitempty"`
	// Recording is set while a recording is really reaching the disk.
	Recording bool `json:"recording"`
	// Faults has a line for everything on the camera that is not working.
	Faults     []string         `json:"faults,omitempty"`
	Indicators feedback.Shown   `json:"indicators"`
	Capture    capture.Health   `json:"capture"`
	Playout    playout.Health   `json:"playout"`
	Power      board.Reading    `json:"power"`
	Clock      clock.Status     `json:"clock,omitzero"`
	Link       string           `json:"link,omitempty"` // the network interface in use
	Modem      *lte.Status      `json:"modem,omitempty"`
	Evidence   *evidence.Status `json:"evidence,omitempty"`
	Update     *update.Status   `json:"update,omitempty"`
}

// Receiving reports whether any stream has been asked for.
func (s *Status) Receiving() bool {
	return slices.ContainsFunc(s.Streams, func(stream ptt.Stream) bool { return stream.Wanted })
}

// noticesShown is how many of the latest notices the text has.
const noticesShown = 3

// WriteText writes the status for a person.
func (s *Status) WriteText(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, line := range s.lines() {
		if line[1] != "" {
			fmt.Fprintf(w, "%s\t%s\n", line[0], strings.Map(printable, line[1]))
		}
	}
	return w.Flush()
}

// printable keeps what a peer has sent from driving the terminal.
func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return ' '
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

func (s *Status) lines() [][2]string {
	lines := [][2]string{
		{"registered", choose(s.Registered, "yes", "no")},
		{"call", choose(s.Call == "", "none", s.Call+choose(s.Encrypted, ", encrypted", ", NOT encrypted")+choose(s.EndToEnd, " end to end", ""))},
		{"group key", s.GroupKey},
		{"problem", s.Problem},
		{"key problem", choose(strings.Contains(s.Problem, s.KeyProblem), "", s.KeyProblem)},
		{"kind of call", s.CallKind},
		{"transmit", string(s.Transmit) + choose(s.QueuePosition == 0, "", fmt.Sprint(", in place ", s.QueuePosition))},
	}
	add := func(label, text string) { lines = append(lines, [2]string{label, text}) }
	if g := s.Grant; g != nil {
		add("grant", fmt.Sprintf("audio SSRC 0x%08x, video SSRC 0x%08x, %d kbit/s", g.AudioSSRC, g.VideoSSRC, g.BitRate/1000))
		add("watched by", strings.Join(g.Viewers, ", "))
	}
	if s.Urgency != ptt.Normal {
		add("urgency", string(s.Urgency)+choose(s.UrgencyConfirmed, ", confirmed by the server", ", NOT confirmed by the server"))
	}
	for _, stream := range s.Streams {
		who := choose(stream.User == "", "(identity withheld)", stream.User) + choose(stream.Alias == "", "", " as "+stream.Alias)
		add(choose(stream.Receiving, "receiving", "on offer"), who+choose(stream.Overridden, ", overridden", ""))
	}
	for _, n := range s.Notices[max(0, len(s.Notices)-noticesShown):] {
		add("notice", fmt.Sprintf("%s %s: %s", n.Time.Format(time.TimeOnly), n.Kind, n.Text))
	}
	add("mbms", choose(s.MBMS == "off", "", s.MBMS))
	add("recording", choose(s.Recording, "yes", "no"))
	if e := s.Evidence; e != nil {
		add("evidence", fmt.Sprintf("%d recordings on the camera, %d MB free", e.Pending, e.FreeBytes/1e6))
		add("warning", choose(e.LowSpace, "storage is running low", ""))
		add("warning", e.Warning)
		add("warning", e.ClockWarning)
		add("sound", choose(e.Muted, "muted in the recording", ""))
		add("upload", e.UploadError)
	}
	device := func(d capture.Device) string { return strings.TrimSuffix(string(d.State)+", "+d.Name, ", ") }
	add("camera", device(s.Capture.Camera))
	add("encoder", s.Capture.Encoder)
	add("microphone", device(s.Capture.Microphone))
	add("battery", choose(s.Power.HasBattery, fmt.Sprintf("%d%%%s", s.Power.Percent, choose(s.Power.Plugged, ", plugged in", "")), ""))
	add("temperature", choose(s.Power.HasTemperature, fmt.Sprintf("%d °C", s.Power.Celsius), ""))
	add("clock", choose(s.Clock.State == "", "", s.Clock.String()))
	add("link", s.Link)
	if s.Modem != nil {
		lines = append(lines, s.Modem.Lines()...)
	}
	if u := s.Update; u != nil {
		add("update", strings.TrimSpace(u.Phase+" "+u.Waiting+" "+u.Fault))
	}
	for _, fault := range s.Faults {
		add("FAULT", fault)
	}
	add("version", s.Version)
	return lines
}
