// Command manual writes docs/settings.md, the table of configuration keys. Run it
// anywhere in the checkout:
//
//	go run ./build/manual
//
// A key is a struct field with a "toml" tag, and its description is the field's comment.
// The comment may end in "Required." or "Default: VALUE."; otherwise the default is
// false or none. Quoted values become code, and a mention of a page in docs/ becomes a link.
package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	settingsPage = "docs/settings.md"
	regenerate   = "go run ./build/manual"
)

const introduction = `# Settings

<!-- Generated from the comments on the configuration's fields by "` + regenerate + `". Do not edit. -->

This page lists every key of [the camera](#the-camera) and of [the server](#the-server).
[Configuration](configuration.md#the-file) says how the files are read.
A duration has quotes and a unit, as in ` + "`\"30s\"`" + `. A key is required only if its section is present.
`

func main() {
	log.SetFlags(0)
	root, err := checkout()
	if err != nil {
		log.Fatal(err)
	}
	page, err := generate(root)
	if err != nil {
		log.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(root, settingsPage), []byte(page), 0o644); err != nil {
		log.Fatal(err)
	}
}

func checkout() (string, error) {
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the checkout: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(gomod))), nil
}

func generate(root string) (string, error) {
	code := source{os.DirFS(root)}
	camera, err := code.sections("agent/internal/config")
	if err != nil {
		return "", err
	}
	server, err := code.sections("ptt/internal/network/config")
	if err != nil {
		return "", err
	}
	pinned, err := code.list("agent/internal/update/overlay", "pinned")
	if err != nil {
		return "", err
	}

	var page strings.Builder
	page.WriteString(introduction)
	page.WriteString("\n## The camera\n\nThe column Fleet says whether a [fleet configuration](fleet.md#fleet-configuration) may set the key.\n")
	for _, s := range camera {
		writeSection(&page, s, pinned)
	}
	page.WriteString("\n## The server\n\n[The server's page](server.md) has examples.\n")
	for _, s := range server {
		writeSection(&page, s, nil)
	}
	return page.String(), nil
}

// writeSection adds the column Fleet if there are pinned keys, which a fleet configuration cannot set.
func writeSection(page *strings.Builder, s *section, pinned []string) {
	switch {
	case s.repeated:
		fmt.Fprintf(page, "\n### `[[%s]]`\n\n%s\n", s.path, markdown(s.meaning))
	case s.path != "":
		fmt.Fprintf(page, "\n### `[%s]`\n\n%s\n", s.path, markdown(s.meaning))
	}
	if pinned == nil {
		page.WriteString("\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n")
	} else {
		page.WriteString("\n| Key | Type | Default | Fleet | Meaning |\n|---|---|---|---|---|\n")
	}
	for _, k := range s.keys {
		fmt.Fprintf(page, "| `%s` | %s | %s |", k.name, k.kind, markdown(k.byDefault))
		switch {
		case slices.Contains(pinned, s.path) || slices.Contains(pinned, s.pathOf(k.name)):
			page.WriteString(" no |")
		case pinned != nil:
			page.WriteString(" yes |")
		}
		fmt.Fprintf(page, " %s |\n", markdown(k.meaning))
	}
}

var marked = regexp.MustCompile("`[^`]*`" + `|\[?"[^"]*"\]?|docs/[\w-]+\.md(#[\w-]+)?`)

func markdown(comment string) string {
	return marked.ReplaceAllStringFunc(comment, func(text string) string {
		if target, isPage := strings.CutPrefix(text, "docs/"); isPage {
			name, _, _ := strings.Cut(target, "#")
			return fmt.Sprintf("[%s](%s)", name, target)
		}
		return "`" + strings.Trim(text, "`") + "`"
	})
}
