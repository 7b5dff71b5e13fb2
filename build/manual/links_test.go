package main

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	fenced    = regexp.MustCompile("(?s)```.*?```")
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^\pL\pN _-]`)
	link      = regexp.MustCompile(`\]\(([^):]+)\)`)
	// mention leaves out another project's pages, which have more path before them.
	mention = regexp.MustCompile(`(?:^|[^\w/]|\.\./)(docs/[\w-]+\.(?:md|sh|png)(?:#[\w-]+)?)`)
)

// anchors returns the names that GitHub gives a page's headings.
func anchors(page string) []string {
	var all []string
	seen := map[string]int{}
	for _, m := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		slug := strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")
		if n := seen[slug]; n > 0 {
			all = append(all, fmt.Sprint(slug, "-", n))
		} else {
			all = append(all, slug)
		}
		seen[slug]++
	}
	return all
}

// references returns what a file points at, as paths from the root with any anchor.
// A page links to other files. Code and scripts mention pages by their paths.
func references(name, text string) []string {
	switch {
	case path.Ext(name) == ".md":
		return links(name, text)
	case !strings.Contains(text, "docs/"): // This is far quicker than the expression.
		return nil
	}
	var all []string
	for _, m := range mention.FindAllStringSubmatch(text, -1) {
		all = append(all, m[1])
	}
	return all
}

func links(name, text string) []string {
	var all []string
	for _, m := range link.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
		if strings.HasPrefix(m[1], "#") {
			all = append(all, name+m[1])
		} else {
			all = append(all, path.Join(path.Dir(name), m[1]))
		}
	}
	return all
}

func resolves(tree fs.FS, reference string) bool {
	name, anchor, hasAnchor := strings.Cut(reference, "#")
	if !hasAnchor {
		_, err := fs.Stat(tree, name)
		return err == nil
	}
	page, err := fs.ReadFile(tree, name)
	return err == nil && slices.Contains(anchors(string(page)), anchor)
}

func brokenReferences(t *testing.T, tree fs.FS) []string {
	t.Helper()
	var broken []string
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && slices.Contains([]string{".git", ".cache", "bin", "dist", "out", "build/manual"}, name) {
			return fs.SkipDir
		}
		if !entry.Type().IsRegular() {
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		for _, reference := range references(name, string(text)) {
			if !resolves(tree, reference) {
				broken = append(broken, name+" points at "+reference)
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return broken
}

func TestEveryReferenceToTheManualResolves(t *testing.T) {
	for _, broken := range brokenReferences(t, os.DirFS(root(t))) {
		t.Errorf("%s, which does not exist", broken)
	}
}

func TestBrokenReferencesAreFound(t *testing.T) {
	got := brokenReferences(t, fstest.MapFS{
		"README.md": {Data: []byte("[a](docs/a.md#the-ab-key) [b](docs/b.md) [web](https://example.org/c.md)")},
		"docs/a.md": {Data: []byte("# The `[a.b]` key\n```sh\n# remark\n```\n[up](../README.md) [here](#remark)")},
		"main.go":   {Data: []byte("// See docs/a.md, ../docs/a.md#gone and example.org/docs/b.md.")},
	})
	want := []string{"README.md points at docs/b.md", "docs/a.md points at docs/a.md#remark", "main.go points at docs/a.md#gone"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	tree := os.DirFS(root(t))
	readme, err := fs.ReadFile(tree, "README.md")
	if err != nil {
		t.Fatal(err)
	}
	pages, err := fs.Glob(tree, "docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages {
		if !slices.Contains(references("README.md", string(readme)), page) {
			t.Errorf("README.md has no link to %s", page)
		}
	}
}
