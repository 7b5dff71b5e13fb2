package chain

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"bodycam/internal/conffile"
)

// Key is a camera's public key.
type Key struct {
	Public ed25519.PublicKey
	File   string // where it was read; "" for the configured key
}

// Keys are the cameras that a verifier believes in.
type Keys []Key

// ReadKeys reads a key file, or all the key files in a folder and below it.
func ReadKeys(path string) (Keys, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return readKeyFile(path)
	}
	var keys Keys
	err := fs.WalkDir(os.DirFS(path), ".", func(name string, _ fs.DirEntry, _ error) error {
		// Other files may lie among the keys. For names a key that is then lacking.
		if file := filepath.Join(path, name); checkKeyFile(file) == nil {
			found, _ := readKeyFile(file)
			keys = append(keys, found...)
		}
		return nil
	})
	if err == nil && len(keys) == 0 {
		err = fmt.Errorf("%s holds no Ed25519 public key", path)
	}
	return keys, err
}

func readKeyFile(path string) (Keys, error) {
	data, err := conffile.ReadSmall(path)
	if err != nil {
		return nil, err
	}
	text, _ := conffile.DecodeText(data) // DER is no text.
	var keys Keys
	for _, public := range publicKeysIn(text) {
		keys = append(keys, Key{Public: public, File: path})
	}
	others, err := conffile.ParsePublicKeys(path, data)
	for _, parsed := range others {
		public, ok := parsed.(ed25519.PublicKey)
		if _, known := keys.Find(Fingerprint(public)); ok && !known {
			keys = append(keys, Key{Public: public, File: path})
		}
	}
	switch {
	case len(keys) > 0:
		return keys, nil
	case bytes.Contains(text, []byte("PRIVATE KEY")):
		return nil, fmt.Errorf("%s is not an Ed25519 public key but a private key; `bodycam evidence key` prints the public one", path)
	case err != nil:
		return nil, fmt.Errorf("not an Ed25519 public key: %w", err)
	}
	return nil, fmt.Errorf("%s is not an Ed25519 public key, but one of another kind", path)
}

var (
	// Every Ed25519 public key begins with the same 12 bytes (RFC 8410, section 4).
	publicKeyPattern = regexp.MustCompile(`MCowBQYDK2VwAyEA([A-Za-z0-9+/]{43})`)
	notBase64        = regexp.MustCompile(`[^A-Za-z0-9+/=]+`)
)

// publicKeysIn ignores PEM's framing, because editors and mail programs indent,
// quote, wrap and join its lines, and replace its dashes.
func publicKeysIn(text []byte) []ed25519.PublicKey {
	var keys []ed25519.PublicKey
	for _, match := range publicKeyPattern.FindAllSubmatch(notBase64.ReplaceAll(text, nil), -1) {
		key, err := base64.RawStdEncoding.Strict().DecodeString(string(match[1]))
		if err == nil {
			keys = append(keys, key)
		}
	}
	return keys
}

// Find returns the key that has the fingerprint.
func (keys Keys) Find(fingerprint string) (Key, bool) {
	i := slices.IndexFunc(keys, func(k Key) bool { return Fingerprint(k.Public) == fingerprint })
	if i < 0 {
		return Key{}, false
	}
	return keys[i], true
}

// For returns the key with which to verify the recording in dir. An error says
// why none fits, and is no sign that the recording was altered.
func (keys Keys) For(dir string) (Key, error) {
	claim, _ := Summarize(dir) // what could not be read claims nothing
	if key, found := keys.Find(Fingerprint(claim.Key)); found {
		return key, nil
	}
	// The claim may be what is damaged.
	headers, err := someHeaders(dir)
	for _, key := range keys {
		if slices.ContainsFunc(headers, func(h []byte) bool { return signedBy(h, key.Public) }) {
			return key, nil
		}
	}
	switch {
	case len(claim.Key) > 0 && len(keys) == 1:
		return Key{}, fmt.Errorf("it claims key %s, and the key given is %s; it needs its own camera's key", Fingerprint(claim.Key), Fingerprint(keys[0].Public))
	case len(claim.Key) > 0:
		return Key{}, fmt.Errorf("it claims key %s, which is not among the %d keys given; it needs its own camera's key", Fingerprint(claim.Key), len(keys))
	case err != nil:
		return Key{}, err
	case len(headers) > 0 && headers[0][len(magic)] > version:
		return Key{}, fmt.Errorf("it claims format version %d, and needs a newer program", headers[0][len(magic)])
	}
	return Key{}, errors.New("nothing in it is signed by a key that was given, and it does not say which key it needs")
}

// someHeaders returns the first few things in a recording that look like headers.
func someHeaders(dir string) ([][]byte, error) {
	const enough = 4
	var headers [][]byte
	names, err := Segments(dir)
	for _, name := range names {
		data, unread := ReadFile(dir, name)
		err = errors.Join(err, unread)
		for len(headers) < enough {
			at := bytes.Index(data, []byte(magic))
			if at < 0 || len(data)-at < headerSize {
				break
			}
			headers = append(headers, data[at:at+headerSize])
			data = data[at+len(magic):]
		}
		if len(headers) == enough {
			break
		}
	}
	return headers, err
}
