package provision

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
)

// maxEntries of an archive are read, folders included.
const maxEntries = 1000

var errNoArchive = errors.New("not an archive")

// otherArchives are told by their first bytes, and named rather than read as TOML.
var otherArchives = map[string]string{"7z\xbc\xaf": "7-Zip", "Rar!": "RAR", "\xfd7zXZ": "xz", "BZh": "bzip2", "\x28\xb5\x2f\xfd": "Zstandard"}

// An archive is held in memory, by clean names. Nothing of it is unpacked to a disk.
type archive map[string][]byte

// unpacker counts what it has read against the limits.
type unpacker struct {
	files   archive
	entries int
	bytes   int
}

// unpack reads a zip, tar or gzipped tar archive, whatever its file was called.
func unpack(data []byte) (archive, error) {
	for magic, kind := range otherArchives {
		if bytes.HasPrefix(data, []byte(magic)) {
			return nil, fmt.Errorf("this is a %s file; unpack it and give the folder, or use .zip or .tar.gz", kind)
		}
	}
	const tarMagicAt = 257
	u := unpacker{files: archive{}}
	var err error
	switch {
	case bytes.HasPrefix(data, []byte("PK")):
		err = u.zip(data)
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		err = u.gzip(data)
	case len(data) > tarMagicAt && bytes.HasPrefix(data[tarMagicAt:], []byte("ustar")):
		err = u.tar(data)
	default:
		return nil, errNoArchive
	}
	if err != nil {
		return nil, fmt.Errorf("the archive cannot be used: %w", err)
	}
	return u.files, nil
}

func (u *unpacker) zip(data []byte) error {
	const encrypted = 1 // APPNOTE.TXT 4.4.4, bit 0
	r, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return err
	}
	for _, entry := range r.File {
		if entry.Flags&encrypted != 0 {
			return errors.New("it has a password; unpack it and give the folder")
		}
		content, err := entry.Open()
		if err != nil {
			return err
		}
		err = u.add(entry.Name, entry.Mode().IsRegular() && !strings.HasSuffix(entry.Name, `\`), content)
		if err := errors.Join(err, content.Close()); err != nil {
			return err
		}
	}
	return nil
}

// gzip reads to the end, where the checksum is.
func (u *unpacker) gzip(data []byte) error {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return err
	}
	plain, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return err
	}
	if len(plain) > maxBytes {
		return errTooLarge
	}
	return u.tar(plain)
}

func (u *unpacker) tar(data []byte) error {
	r := tar.NewReader(bytes.NewReader(data))
	for {
		entry, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		content := io.Reader(r)
		plain := entry.Typeflag == tar.TypeReg
		if entry.Typeflag == tar.TypeLink { // the second name of a file that came earlier
			first, _ := cleanName(entry.Linkname)
			var linked []byte
			linked, plain = u.files[first]
			content = bytes.NewReader(linked)
		}
		if err := u.add(entry.Name, plain, content); err != nil {
			return err
		}
	}
}

// add passes over folders, symbolic links and what macOS adds.
func (u *unpacker) add(name string, plain bool, content io.Reader) error {
	u.entries++
	if u.entries > maxEntries {
		return fmt.Errorf("it has more than %d entries, which no bundle has", maxEntries)
	}
	clean, inside := cleanName(name)
	if !inside {
		return fmt.Errorf("the name %.100q leads out of it", name)
	}
	if !plain || strings.HasPrefix(clean, "__MACOSX/") {
		return nil
	}
	if _, twice := u.files[clean]; twice {
		return fmt.Errorf("it holds %.100q twice", name)
	}
	data, err := io.ReadAll(io.LimitReader(content, int64(maxBytes-u.bytes+1)))
	if err != nil {
		return err
	}
	u.bytes += len(data)
	if u.bytes > maxBytes {
		return errTooLarge
	}
	u.files[clean] = data
	return nil
}

// findConfig returns the name of the one configuration, inside any wrapping folders.
func (a archive) findConfig() (string, error) {
	found := slices.DeleteFunc(slices.Sorted(maps.Keys(a)), func(name string) bool { return path.Base(name) != configName })
	switch len(found) {
	case 0:
		return "", errors.New("the archive holds no " + configName)
	case 1:
		return found[0], nil
	}
	return "", fmt.Errorf("the archive holds %d bundles, such as %.100q and %.100q; unpack it and give one camera's folder", len(found), found[0], found[1])
}
