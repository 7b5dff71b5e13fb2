package site

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"bodycam/internal/conffile"
)

// maxInput is the most that is read of a list, of the settings, or of a file that they name.
const maxInput = 1 << 20

// table is a TOML table of the camera's configuration. Only the camera knows its keys, and
// checks them when it is provisioned.
type table = map[string]any

// ownKeys belong to one camera, and so are no common settings.
var ownKeys = []string{
	"version", "state_dir", "mcvideo.user",
	"mcvideo.login.username", "mcvideo.login.password", "mcvideo.login.password_file",
}

// settings go into every camera's bundle. The zero value has none.
type settings struct {
	path   string
	values table
}

func readInput(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxInput+1))
	if len(data) > maxInput {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxInput>>20)
	}
	return data, err
}

func readSettings(path string) (settings, error) {
	s := settings{path: path}
	data, err := readInput(path)
	if err != nil {
		return s, err
	}
	text, err := conffile.DecodeText(data)
	if err == nil {
		err = toml.Unmarshal(text, &s.values)
	}
	if mistake, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := mistake.Position()
		return s, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	if err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// apply puts the settings in a member's document, and adds the files that they name.
func (s settings) apply(m member, document table, files []entry) ([]entry, error) {
	f := filling{member: m, dir: filepath.Dir(s.path), files: files}
	if err := f.merge(document, s.values, ""); err != nil {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	return f.files, nil
}

// filling is the making of one bundle.
type filling struct {
	member
	dir   string // where relative paths start
	files []entry
}

func (f *filling) merge(into, from table, prefix string) error {
	for _, key := range slices.Sorted(maps.Keys(from)) {
		path := prefix + key
		if slices.Contains(ownKeys, strings.ToLower(path)) {
			return fmt.Errorf("%s: cannot be a common setting", path)
		}
		if section, ok := from[key].(table); ok {
			inner, _ := into[key].(table)
			if inner == nil {
				inner = table{}
			}
			into[key] = inner
			if err := f.merge(inner, section, path+"."); err != nil {
				return err
			}
			continue
		}
		if _, isSection := into[key].(table); isSection {
			return fmt.Errorf("%s: must be a section", path)
		}
		value, err := f.fill(path, from[key])
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		into[key] = value
	}
	return nil
}

// fill returns a setting's value for this member.
func (f *filling) fill(key string, value any) (_ any, err error) {
	switch value := value.(type) {
	case string:
		text, err := f.expand(value)
		if err != nil || text == "" || !strings.HasSuffix(key, "_file") {
			return text, err
		}
		return f.copyFile(key, text)
	case []any:
		list := make([]any, len(value))
		for i := 0; i < len(list) && err == nil; i++ {
			list[i], err = f.fill(key, value[i])
		}
		return list, err
	}
	return value, nil
}

// placeholder is a heading in braces, or "{{", which stands for one brace.
var placeholder = regexp.MustCompile(`\{\{|\{[^{}]+\}`)

func (f *filling) expand(text string) (_ string, failure error) {
	return placeholder.ReplaceAllStringFunc(text, func(found string) string {
		heading := folded(strings.Trim(found, "{}"))
		switch {
		case found == "{{":
			return "{"
		case heading == "id":
			return f.short
		case heading == "name":
			return f.name
		case f.cells[heading] == "":
			// The braces may be part of a password, so they are not quoted.
			failure = errors.New("the list has no column with the heading that stands in braces, or its cell is empty; write {{ for a plain {")
		}
		return f.cells[heading]
	}), failure
}

// copyFile puts a file in the bundle, and returns its name there.
func (f *filling) copyFile(key, path string) (string, error) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(f.dir, path)
	}
	data, err := readInput(path)
	if err != nil {
		return "", err
	}
	name := shortName(filepath.Base(path))
	same := slices.IndexFunc(f.files, func(e entry) bool { return strings.EqualFold(e.name, name) })
	if same >= 0 && bytes.Equal(f.files[same].data, data) {
		return f.files[same].name, nil
	}
	if same >= 0 || name == "" || strings.EqualFold(name, bundleFile) {
		name = shortName(key) + "-" + name
	}
	f.files = append(f.files, entry{name: name, data: data})
	return name, nil
}
