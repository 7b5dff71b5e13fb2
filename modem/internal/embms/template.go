package embms

import (
	"fmt"
	"strconv"
	"strings"
)

// Templates returns a dialect of an integrator's own commands, each of which
// has passed CheckTemplate.
func Templates(enable, activate, release []string) *Dialect {
	filling := func(templates []string) func(Bearer) []string {
		return func(b Bearer) []string {
			commands := make([]string, len(templates))
			for i, template := range templates {
				commands[i] = fill(template, b)
			}
			return commands
		}
	}
	return &Dialect{Enable: enable, Activate: filling(activate), Release: filling(release)}
}

// CheckTemplate says what is wrong with a command. Only one that concerns a
// bearer may have placeholders.
func CheckTemplate(template string, forBearer bool) error {
	command := template
	if forBearer {
		command = fill(template, Bearer{})
	}
	switch {
	case len(command) < 3 || !strings.EqualFold(command[:2], "AT"):
		return fmt.Errorf("%q is not an AT command", template)
	case strings.ContainsFunc(command, func(r rune) bool { return r < ' ' || r > '~' }):
		return fmt.Errorf("%q must be one line of printable ASCII", template)
	case strings.ContainsAny(command, "{}"):
		return fmt.Errorf("%q has a placeholder that is not known here", template)
	}
	return nil
}

func fill(template string, b Bearer) string {
	group := ""
	if b.Group.IsValid() {
		group = b.Group.WithZone("").String()
	}
	return strings.NewReplacer(
		"{tmgi}", b.TMGI.String(),
		"{service}", fmt.Sprintf("%06X", b.TMGI.Service),
		"{mcc}", b.TMGI.MCC,
		"{mnc}", b.TMGI.MNC,
		"{group}", group,
		"{area_count}", strconv.Itoa(len(b.areas())),
		"{areas}", joined(b.areas()),
		"{frequency_count}", strconv.Itoa(len(b.frequencies())),
		"{frequencies}", joined(b.frequencies()),
	).Replace(template)
}
