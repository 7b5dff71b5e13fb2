package provision

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

const (
	// fileSuffix ends each key that names a file of credentials or certificates.
	fileSuffix = "_file"
	// sourcePrefix starts a source that is a file.
	sourcePrefix = "file:"

	stateDirKey   = "state_dir"
	signingKeyKey = "evidence.signing_key"
)

// table is any TOML document. The agent's own reader judges its keys.
type table map[string]any

func (*table) Validate() error { return nil }

// settings are a configuration's TOML values by their dotted keys, in lower case.
type settings map[string]any

// section is the value of a section's own key. Even an empty one switches a feature on.
type section struct{}

func flatten(doc table) settings {
	s := settings{}
	var walk func(prefix string, t table)
	walk = func(prefix string, t table) {
		for name, value := range t {
			key := prefix + strings.ToLower(name)
			if inner, ok := value.(map[string]any); ok {
				value = section{}
				walk(key+".", inner)
			}
			s[key] = value
		}
	}
	walk("", doc)
	return s
}

func (s settings) keys() []string { return slices.Sorted(maps.Keys(s)) }

func (s settings) marshal() ([]byte, error) {
	doc := table{}
	within := func(names []string) table {
		t := doc
		for _, name := range names {
			inner, ok := t[name].(table)
			if !ok {
				inner = table{}
				t[name] = inner
			}
			t = inner
		}
		return t
	}
	for _, key := range s.keys() {
		names := strings.Split(key, ".")
		if _, isSection := s[key].(section); isSection {
			within(names)
			continue
		}
		last := len(names) - 1
		within(names[:last])[names[last]] = s[key]
	}
	return toml.Marshal(doc)
}

func (s settings) has(key string) bool { return s[key] != nil }

func (s settings) text(key string) string {
	text, _ := s[key].(string)
	return text
}

func under(key string, roots []string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return key == root || strings.HasPrefix(key, root+".") })
}

// only returns those keys and sections.
func (s settings) only(roots ...string) settings {
	part := maps.Clone(s)
	maps.DeleteFunc(part, func(key string, _ any) bool { return !under(key, roots) })
	return part
}

// drop removes keys and whole sections.
func (s settings) drop(roots ...string) {
	maps.DeleteFunc(s, func(key string, _ any) bool { return under(key, roots) })
}

func isSource(key string) bool { return key == "camera.source" || key == "microphone.source" }

// files yields each key that names a file for the agent to read, with the file's name.
func (s settings) files() iter.Seq2[string, string] {
	return func(yield func(key, name string) bool) {
		for _, key := range s.keys() {
			name := s.text(key)
			named := strings.HasSuffix(key, fileSuffix) || key == signingKeyKey
			if isSource(key) {
				name, named = strings.CutPrefix(name, sourcePrefix)
			}
			if named && name != "" && !yield(key, name) {
				return
			}
		}
	}
}

func (s settings) setFile(key, name string) {
	if isSource(key) {
		name = sourcePrefix + name
	}
	s[key] = name
}
