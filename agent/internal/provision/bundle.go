package provision

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"bodycam/agent/internal/config"
	"bodycam/internal/conffile"
)

const (
	configName = "bodycam.toml"
	// maxBytes limits a file, and all that an archive unpacks to. It leaves room
	// for a clip that stands in for the camera.
	maxBytes = 64 << 20
)

var errTooLarge = fmt.Errorf("it is larger than %d MiB, which no bundle is", maxBytes>>20)

// A bundle is a configuration, and the files that it names.
type bundle struct {
	settings settings
	// read takes a clean name, with slashes, that starts at the configuration's folder.
	read func(name string) ([]byte, error)
}

// openBundle takes a folder, an archive of one, or a configuration file.
func openBundle(name string) (bundle, error) {
	info, err := os.Stat(name)
	if err != nil {
		return bundle{}, err
	}
	if info.IsDir() {
		return openFolder(name)
	}
	data, err := readFile(name)
	if err != nil {
		return bundle{}, err
	}
	files, err := unpack(data)
	if errors.Is(err, errNoArchive) {
		return newBundle(name, data, inFolder(filepath.Dir(name)))
	}
	if err != nil {
		return bundle{}, fmt.Errorf("%s: %w", name, err)
	}
	own, err := files.findConfig()
	if err != nil {
		return bundle{}, fmt.Errorf("%s: %w", name, err)
	}
	return newBundle(name+"/"+own, files[own], func(file string) ([]byte, error) {
		data, found := files[path.Join(path.Dir(own), file)]
		if !found {
			return nil, fs.ErrNotExist
		}
		return data, nil
	})
}

func openFolder(dir string) (bundle, error) {
	data, err := inFolder(dir)(configName)
	if errors.Is(err, fs.ErrNotExist) {
		return bundle{}, fmt.Errorf("%s holds no %s; give the folder of one camera", dir, configName)
	}
	if err != nil {
		return bundle{}, fmt.Errorf("%s: %w", dir, err)
	}
	return newBundle(filepath.Join(dir, configName), data, inFolder(dir))
}

// inFolder follows no link out of dir: root may be the reader.
func inFolder(dir string) func(string) ([]byte, error) {
	return func(name string) ([]byte, error) {
		root, err := os.OpenRoot(dir)
		if err != nil {
			return nil, err
		}
		defer root.Close()
		info, err := root.Stat(name)
		if err != nil {
			return nil, err
		}
		if !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is not a plain file", name)
		}
		return readFile(filepath.Join(dir, name))
	}
}

func readFile(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxBytes+1))
	if len(data) > maxBytes {
		return nil, fmt.Errorf("%s: %w", name, errTooLarge)
	}
	return data, err
}

func newBundle(name string, text []byte, read func(string) ([]byte, error)) (bundle, error) {
	if bytes.HasPrefix(text, []byte("# ed25519 ")) {
		return bundle{}, fmt.Errorf("%s is a signed fleet configuration, which the update server delivers", name)
	}
	if _, err := config.Decode(name, text); err != nil {
		return bundle{}, err
	}
	var doc table
	if err := conffile.Parse(name, text, &doc); err != nil {
		return bundle{}, err
	}
	if len(doc) == 0 {
		return bundle{}, fmt.Errorf("%s holds no settings", name)
	}
	return bundle{settings: flatten(doc), read: read}, nil
}

// A file is one that is to be installed beside the configuration.
type file struct {
	origin string // its name in the bundle
	data   []byte
}

// takeFiles reads the files that the settings name by relative names, and makes the
// settings name them as they will be installed. A file is installed under the name
// of its key, so that one bundle's ca.pem cannot replace another's.
func (b bundle) takeFiles(into map[string]file) error {
	var errs []error
	for key, name := range b.settings.files() {
		if filepath.IsAbs(name) {
			continue
		}
		clean, inside := cleanName(name)
		if !inside {
			errs = append(errs, conffile.Problem{Key: key, Cause: fmt.Sprintf("%q lies outside the bundle; copy the file into it", name)})
			continue
		}
		data, err := b.read(clean)
		if errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("the bundle holds no file %q", name)
		}
		if err != nil {
			errs = append(errs, conffile.Problem{Key: key, Cause: err.Error()})
			continue
		}
		installed := strings.TrimSuffix(key, fileSuffix)
		if isSource(key) {
			installed += path.Ext(clean) // which tells the format
		}
		into[installed] = file{origin: name, data: data}
		b.settings.setFile(key, installed)
	}
	return errors.Join(errs...)
}

// cleanName takes Windows' backslashes too, and says whether name stays in its folder.
func cleanName(name string) (clean string, inside bool) {
	clean = path.Clean(strings.ReplaceAll(name, `\`, "/"))
	return clean, filepath.IsLocal(clean)
}
