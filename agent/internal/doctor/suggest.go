package doctor

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
)

// spokenFor matches parts that the system or another function already uses: keys
// on which logind acts, the LEDs of disks, radios and keyboards, a Raspberry Pi's
// own LEDs, and sound over HDMI.
var spokenFor = regexp.MustCompile(`:KEY_(POWER2?|RESTART|SLEEP|SUSPEND|WAKEUP)$|^led:(mmc\d|input\d|phy\d|default-on$|ACT$|PWR$)|^alsa:.*(?i:hdmi)`)

const suggestedHead = `# Written by "bodycam doctor --print-config" for the devices that it found.
# Check each choice with "bodycam doctor" and "bodycam snapshot".

# "bodycam provision" adds this section. Or fill it in, and remove the # signs.
#[mcvideo]
#server = "tls://mcx.example.org:5061"
#psi = "sip:mcvideo@example.org"
#user = "sip:unit7@example.org"
#group = "sip:patrol@example.org"
#password = "replace me"
`

// A setting gives a part to a key.
type setting struct {
	key string
	part
}

// WriteConfig prints a configuration that uses the devices.
func (inv Inventory) WriteConfig(w io.Writer) error {
	cameras := slices.Concat(inv.cameras, []part{{"pattern", "a test picture, since no camera was found"}})
	// Of a module's many ports, only the one that a udev rule names is known to be right.
	modems := slices.DeleteFunc(slices.Clone(inv.modems), func(p part) bool { return p.value != atPort })
	text := suggestedHead
	for _, section := range []struct {
		name, comment string
		settings      []setting
		off           bool
	}{
		{name: "camera", settings: assign(cameras, "source")},
		{name: "microphone", settings: assign(inv.microphones, "source")},
		{name: "speaker", settings: assign(inv.speakers, "sink")},
		{name: "buttons", comment: "Which key does what is a guess.", settings: assign(inv.keys, "transmit", "record", "emergency", "receive", "stealth")},
		{name: "indicators", comment: "Which LED shows what is a guess.", settings: slices.Concat(
			assign(inv.leds, "live_led", "record_led", "status_led"), assign(inv.motors, "vibration"))},
		{name: "power", settings: slices.Concat(assign(inv.batteries, "battery"), assign(inv.temperatures, "temperature"))},
		{name: "modem", comment: "Add your operator's apn, and remove the # signs. The agent then manages the modem.", settings: assign(modems, "port"), off: true},
	} {
		if len(section.settings) == 0 {
			continue
		}
		text += "\n"
		if section.comment != "" {
			text += "# " + section.comment + "\n"
		}
		prefix := ""
		if section.off {
			prefix = "#"
		}
		text += prefix + "[" + section.name + "]\n"
		for _, s := range section.settings {
			line, err := s.line()
			if err != nil {
				return err
			}
			text += prefix + line + "\n"
		}
	}
	_, err := io.WriteString(w, text)
	return err
}

// FirstSources returns the camera and the microphone that WriteConfig would choose.
// One that the machine lacks is empty.
func (inv Inventory) FirstSources() (camera, microphone string) {
	first := func(found []part) string {
		if chosen := assign(found, "source"); len(chosen) > 0 {
			return chosen[0].value
		}
		return ""
	}
	return first(inv.cameras), first(inv.microphones)
}

// assign gives each key a free part: one whose name has the key's first word, as
// "led:red:live" has for "live_led", or else the next.
func assign(found []part, keys ...string) []setting {
	var free []part
	for _, p := range found {
		if p.value != "" && !spokenFor.MatchString(p.value) && !slices.Contains(free, p) {
			free = append(free, p)
		}
	}
	var settings []setting
	for _, byName := range []bool{true, false} {
		for _, key := range keys {
			word, _, _ := strings.Cut(key, "_")
			i := slices.IndexFunc(free, func(p part) bool { return !byName || strings.Contains(strings.ToLower(p.value), word) })
			if i >= 0 && !slices.ContainsFunc(settings, func(s setting) bool { return s.key == key }) {
				settings = append(settings, setting{key, free[i]})
				free = slices.Delete(free, i, i+1)
			}
		}
	}
	return settings
}

// line returns the setting in TOML. A USB device chooses its own name, so that
// may hold anything.
func (s setting) line() (string, error) {
	encoded, err := toml.Marshal(map[string]string{s.key: strings.ToValidUTF8(s.value, "?")})
	if err != nil {
		return "", fmt.Errorf("write %s: %w", s.key, err)
	}
	line := strings.TrimSpace(string(encoded))
	if s.note != "" {
		line += "  # " + strings.Map(func(r rune) rune {
			if unicode.IsPrint(r) {
				return r
			}
			return ' '
		}, s.note)
	}
	return line, nil
}
