package conffile

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"sort"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
)

var yamlLine = regexp.MustCompile(`^\s*\w+:(\s|$)`)

// explain turns the TOML library's error into ours. It never quotes the line,
// which may hold a secret.
func explain(name string, text []byte, root reflect.Type, err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var errs []error
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			errs = append(errs, located(name, line, strings.Join(e.Key(), "."), unknownKey(root, e.Key())))
		}
		return firstFew(name, errs)
	}
	line := lineOf(text, root, err)
	key, source := keyLines(text).keyAt(text, line)
	cause := strings.TrimPrefix(err.Error(), "toml: ")
	wanted := typeAt(root, strings.Split(key, "."))
	_, value, _ := strings.Cut(source, "=")
	switch {
	case strings.ContainsAny(source, "“”‘’„"):
		cause = `curly quotes are not TOML; use straight ones (")`
	case strings.Contains(source, "\u00a0"):
		cause = "the line has a no-break space; retype its spaces"
	case strings.Contains(cause, "escape"):
		cause = `between double quotes a backslash begins an escape; put a Windows path or a password in single quotes (')`
	case bytes.HasPrefix(text, []byte("{")):
		cause = "this looks like JSON; the file must be TOML, with lines such as key = 'value'"
	case bytes.HasPrefix(text, []byte("-----BEGIN")):
		cause = "this is a certificate or a key, where a configuration in TOML is needed"
	case yamlLine.MatchString(source):
		cause = "this looks like YAML; in TOML write key = 'value', and [section]"
	case wanted == nil:
	case strings.HasPrefix(cause, "cannot "):
		cause = "expected " + describe(wanted)
	case wanted.Kind() == reflect.String && !strings.ContainsAny(value, `"'`):
		cause = "expected " + describe(wanted)
	case wanted.Kind() == reflect.Bool || wanted.Kind() == reflect.Int:
		cause += "; expected " + describe(wanted)
	}
	return located(name, line, key, cause)
}

// lineOf finds the line of err. The library gives none for a number that a text
// type refuses; then it is the end of the shortest prefix that fails alike.
func lineOf(text []byte, root reflect.Type, err error) int {
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return line
	}
	lines := bytes.SplitAfter(text, []byte("\n"))
	return sort.Search(len(lines), func(n int) bool {
		e := toml.Unmarshal(bytes.Join(lines[:n], nil), reflect.New(root.Elem()).Interface())
		return e != nil && e.Error() == err.Error()
	})
}

func describe(t reflect.Type) string {
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return "text in quotes"
	}
	switch t.Kind() {
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false, without quotes"
	case reflect.Float32, reflect.Float64:
		return "a number, without quotes"
	case reflect.Slice:
		return "a list in [brackets]"
	case reflect.Struct, reflect.Map:
		return "a [section]"
	default:
		return "a whole number in range, without quotes"
	}
}

// unknownKey suggests the nearest valid key: in the same table, or the same
// name in another, which is what a forgotten section header looks like.
func unknownKey(root reflect.Type, path []string) string {
	depth := 0
	for depth < len(path)-1 && typeAt(root, path[:depth+1]) != nil {
		depth++
	}
	typo := strings.ToLower(fmt.Sprintf("%.200s", path[depth]))
	valid := slices.Sorted(maps.Keys(fields(typeAt(root, path[:depth]))))
	if len(valid) == 0 {
		return "unknown key"
	}
	distance := func(key string) int {
		if strings.HasPrefix(key, typo+"_") { // The unit was left off.
			return 1
		}
		return levenshtein.ComputeDistance(typo, key)
	}
	best := slices.MinFunc(valid, func(a, b string) int { return distance(a) - distance(b) })
	if distance(best) <= max(2, len(best)/3) {
		return fmt.Sprintf("unknown key; did you mean %q?", best)
	}
	top := fields(root)
	if _, ok := top[typo]; ok {
		return "unknown key here; it belongs above the first section"
	}
	for _, section := range slices.Sorted(maps.Keys(top)) {
		if _, ok := fields(top[section])[typo]; ok {
			return fmt.Sprintf("unknown key here; it belongs in [%s]", section)
		}
	}
	return "unknown key; valid here: " + strings.Join(valid, ", ")
}

// typeAt returns the type that a key path decodes into, or nil.
func typeAt(t reflect.Type, path []string) reflect.Type {
	for _, key := range path {
		if strings.Trim(key, "0123456789") == "" { // An array index.
			continue
		}
		if t = fields(t)[strings.ToLower(key)]; t == nil {
			return nil
		}
	}
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

func fields(t reflect.Type) map[string]reflect.Type {
	for t != nil && (t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice) {
		t = t.Elem()
	}
	if t == nil || t.Kind() != reflect.Struct {
		return nil
	}
	keys := map[string]reflect.Type{}
	for _, f := range reflect.VisibleFields(t) {
		if key, _, _ := strings.Cut(f.Tag.Get("toml"), ","); key != "" && key != "-" {
			keys[key] = f.Type
		}
	}
	return keys
}
