//go:build interop

package start

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// A step is a command to type, or a file to save.
type step struct {
	// user is "computer" or "board". Each of those machines is a user of the one system.
	user, command string
	file, text    string
}

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```")
	savedAs   = regexp.MustCompile("as `([\\w.]+)`")
)

// readPage returns the steps of a page in docs. A block that is not shell is saved under
// the last name that the text before it gives.
func readPage(t *testing.T, name string) (steps []step) {
	data, err := os.ReadFile("../../../docs/" + name)
	must(t, err)
	page := string(data)
	for _, at := range codeBlock.FindAllStringSubmatchIndex(page, -1) {
		language := page[at[2]:at[3]]
		text := page[at[4]:at[5]]
		user := "computer"
		if language != "sh" {
			names := savedAs.FindAllStringSubmatch(page[:at[0]], -1)
			steps = append(steps, step{user: user, file: names[len(names)-1][1], text: text})
			continue
		}
		for line := range strings.Lines(text) {
			line = strings.TrimSpace(line)
			if machine, ok := strings.CutPrefix(line, "# On the "); ok {
				user = machine
			} else {
				steps = append(steps, step{user: user, command: line})
			}
		}
	}
	return steps
}

// expectFewCommands counts from the installed package to the press of the button.
func expectFewCommands(t *testing.T, steps []step) {
	const most = 7
	count := 0
	for _, s := range steps {
		switch {
		case s.file != "" || strings.ContainsAny(s.command, ";|&<"):
			t.Fatalf("%+v needs an editor, or is several commands", s)
		case count == 0 && (strings.Contains(s.command, "apt-get install") || s.command == "sudo reboot"):
			continue
		}
		count++
		if strings.Contains(s.command, press) {
			if count > most {
				t.Fatalf("the call takes %d commands", count)
			}
			t.Logf("the call takes %d commands", count)
			return
		}
	}
	t.Fatal("the page makes no call")
}
