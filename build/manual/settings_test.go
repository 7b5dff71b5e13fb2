package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
)

func root(t *testing.T) string {
	t.Helper()
	folder, err := checkout()
	if err != nil {
		t.Fatal(err)
	}
	return folder
}

func TestTheSettingsPageIsCurrent(t *testing.T) {
	want, err := generate(root(t))
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile(filepath.Join(root(t), settingsPage)); string(got) != want {
		t.Errorf("%s is stale; run: %s", settingsPage, regenerate)
	}
}

// example writes ' for a backtick.
const example = `package app
import "bodycam/part"
type Config struct {
	// Where, as "a:b". Required.
	Server string 'toml:"server"'
	part.Shared
	// One for each. See docs/fleet.md#polling.
	Units []part.Unit 'toml:"units"'
	Dir string 'toml:"-"'
}`

func readExample(t *testing.T, unit string) ([]*section, error) {
	t.Helper()
	goFile := func(text string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(strings.ReplaceAll(text, "'", "`"))}
	}
	return source{fstest.MapFS{
		"app/app.go":   goFile(example),
		"part/part.go": goFile("package part\ntype Shared struct {\nOn *bool 'toml:\"on\"' // Turns it on.\n}\ntype Unit struct {\n" + unit + "\n}"),
	}}.sections("app")
}

func TestFieldsBecomeRows(t *testing.T) {
	sections, err := readExample(t, "// Its\n// names. Default: [\"x\"].\nNames []string 'toml:\"names,omitempty\"'")
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	for _, s := range sections {
		writeSection(&page, s, []string{"units.names"})
	}
	const want = `
| Key | Type | Default | Fleet | Meaning |
|---|---|---|---|---|
| 'server' | text | required | yes | Where, as '"a:b"'. |
| 'on' | boolean | false | yes | Turns it on. |

### '[[units]]'

One for each. See [fleet.md](fleet.md#polling).

| Key | Type | Default | Fleet | Meaning |
|---|---|---|---|---|
| 'names' | list | '["x"]' | no | Its names. |
`
	if got := strings.ReplaceAll(page.String(), "`", "'"); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAKeyThatCannotBeDescribedIsAnError(t *testing.T) {
	for field, want := range map[string]string{
		`Size int 'toml:"size"'`:              "the key units.size has no description",
		`Size int`:                            "the key units.size has no description",
		`Size complex64 'toml:"size"' // Big`: "the type complex64 is no struct",
	} {
		if _, err := readExample(t, field); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", field, err, want)
		}
	}
}
