// Package conffile reads a TOML configuration as people save it, and names the
// file, line and key of each mistake. It also reads the secrets, certificates and
// keys that a configuration names.
package conffile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/pelletier/go-toml/v2"
)

// maxSize is far above a fleet-sized list of users.
const maxSize = 4 << 20

// Document is a pointer to a struct with toml tags. Validate returns Problems,
// joined with errors.Join when there are several.
type Document interface {
	Validate() error
}

// Load reads the file at path into doc and validates it. Fields that the file
// does not mention keep their values.
func Load(path string, doc Document) error {
	data, err := readUpTo(path, maxSize+1)
	if err != nil {
		return err
	}
	return Parse(path, data, doc)
}

// readStdin keeps what it read, since a command may read one file twice.
var readStdin = sync.OnceValues(func() ([]byte, error) { return io.ReadAll(io.LimitReader(os.Stdin, maxSize+1)) })

// readUpTo takes the path "-" for standard input.
func readUpTo(path string, limit int64) ([]byte, error) {
	if path == "-" {
		return readStdin()
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// Parse is Load for a file already read; name stands for it in errors. An error
// has one line for each of the first few mistakes: "file:line: key: cause".
func Parse(name string, data []byte, doc Document) error {
	if len(data) > maxSize {
		return fmt.Errorf("%s: larger than %d MiB; is this a configuration file?", name, maxSize>>20)
	}
	text, line, err := decodeText(data)
	if err != nil {
		return located(name, line, "", err.Error())
	}
	if err := Foreign(text); err != nil {
		return located(name, 1, "", err.Error())
	}
	if err := refuseManyUnknown(name, text, reflect.TypeOf(doc)); err != nil {
		return err
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(doc); err != nil {
		return explain(name, text, reflect.TypeOf(doc), err)
	}
	var errs []error
	lines := keyLines(text)
	for _, p := range problems(doc.Validate()) {
		errs = append(errs, located(name, lines.nearest(p.Key), p.Key, p.Cause))
	}
	return firstFew(name, errs)
}

func located(name string, line int, key, cause string) error {
	if key != "" {
		cause = fmt.Sprintf("%.200s: %s", key, cause)
	}
	return fmt.Errorf("%s:%d: %s", name, line, cause)
}

// Problem is a mistake in a value. Key is dotted and relative to the struct
// being validated; the second table of an array is "users.1" or "users[1]".
type Problem struct {
	Key   string
	Cause string
}

func (p Problem) Error() string { return p.Key + ": " + p.Cause }

// In places the Problems in err, which may be nil, inside a section.
func In(section string, err error) error {
	var errs []error
	for _, p := range problems(err) {
		errs = append(errs, Problem{Key: strings.TrimSuffix(section+"."+p.Key, "."), Cause: p.Cause})
	}
	return errors.Join(errs...)
}

func problems(err error) []Problem {
	if err == nil {
		return nil
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		var all []Problem
		for _, e := range joined.Unwrap() {
			all = append(all, problems(e)...)
		}
		return all
	}
	if p, ok := errors.AsType[Problem](err); ok {
		return []Problem{p}
	}
	return []Problem{{Cause: err.Error()}}
}

// Duration is written as text with a unit, such as "30s". It is a struct so
// that a bare number is refused instead of being read as nanoseconds.
type Duration struct{ time.Duration }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	v, err := time.ParseDuration(strings.ReplaceAll(string(text), " ", ""))
	if err != nil || v < 0 {
		return fmt.Errorf(`%q is not a length of time; write it in quotes with a unit, such as "30s", "5m" or "250ms"`, text)
	}
	d.Duration = v
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// Or returns fallback when the duration is zero or was not given.
func (d Duration) Or(fallback time.Duration) time.Duration {
	if d.Duration == 0 {
		return fallback
	}
	return d.Duration
}
