// Package overlay reads a signed fleet configuration and lays it over a camera's
// own, so that one file serves cameras that each have their own identity.
//
// The file's first line is "# ed25519 " and the base64 signature of all that
// follows that line, which is TOML with a [fleet] table.
package overlay

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"bodycam/internal/conffile"
)

// MaxSize is the limit of a signed file, enough to name thousands of cameras.
const MaxSize = 256 << 10

const (
	signatureMark = "# ed25519 "
	anyCamera     = "/" // which no camera can be called
)

// pinned are the keys that decide where state is kept and whom the camera
// trusts. A mistake in them could not be undone from afar.
var pinned = []string{
	"state_dir", "update.server", "update.tenant", "update.id", "update.token", "update.token_file",
	"update.ca_file", "update.cert_file", "update.key_file", "update.insecure", "update.config_keys_file", "update.config_only",
	// A restart leaves the SIM unlocked and the data call up, so no trial would find these wrong.
	"modem.pin", "modem.user", "modem.password", "modem.auth",
	// refusePrograms also finds this in a configuration that an earlier version stored.
	"camera.command",
}

// plainALSA matches a sound device's name with simple arguments. Any other could run
// a program too: ALSA reads a name as configuration, and its file plug-in pipes to a shell.
var plainALSA = regexp.MustCompile(`^alsa:[\w.,:=/ -]*$`)

// Overlay is a verified fleet configuration, as stored.
type Overlay struct {
	Serial int64  `json:"serial"`
	Text   string `json:"text"` // TOML without the [fleet] table
}

// table is any TOML document. Its keys are judged later, by the agent's own reader.
type table map[string]any

func (*table) Validate() error { return nil }

// ReadKeys reads one or more Ed25519 public keys.
func ReadKeys(path string) ([]ed25519.PublicKey, error) {
	all, err := conffile.ReadPublicKeys(path)
	if err != nil {
		return nil, err
	}
	var keys []ed25519.PublicKey
	for _, parsed := range all {
		key, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, fmt.Errorf("%s holds a key that is not an Ed25519 public key", path)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Sign checks a fleet configuration as far as that needs no camera, and returns it
// with the signed file. A signature that text already has is replaced.
func Sign(text []byte, key ed25519.PrivateKey) (Overlay, []byte, error) {
	if bytes.HasPrefix(text, []byte(signatureMark)) {
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	o, err := parse(text, anyCamera)
	if err != nil {
		return Overlay{}, nil, err
	}
	file := fmt.Appendf(nil, "%s%s\n%s", signatureMark, base64.StdEncoding.EncodeToString(ed25519.Sign(key, text)), text)
	if len(file) > MaxSize {
		return Overlay{}, nil, fmt.Errorf("the signed file would have %d bytes; the limit is %d", len(file), MaxSize)
	}
	return o, file, nil
}

// Open verifies a signed file and checks that it is meant for this camera.
func Open(file []byte, keys []ed25519.PublicKey, camera string) (Overlay, error) {
	body, err := verify(file, keys)
	// On its way to the server, an editor or Git may have changed line ends or encoding.
	if text, notText := conffile.DecodeText(file); err != nil && notText == nil {
		body, err = verify(text, keys)
	}
	if err != nil {
		return Overlay{}, err
	}
	return parse(body, camera)
}

// verify returns what a file's signature covers.
func verify(file []byte, keys []ed25519.PublicKey) (body []byte, err error) {
	line, body, _ := bytes.Cut(file, []byte("\n"))
	encoded, ok := strings.CutPrefix(string(line), signatureMark)
	if !ok {
		return nil, errors.New(`the configuration is not signed: its first line must be "# ed25519 SIGNATURE"`)
	}
	signature, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil || len(signature) != ed25519.SignatureSize {
		return nil, errors.New(`the signature must be 64 bytes in base64 on one line, not raw, in hex or wrapped; write it with "openssl base64 -A"`)
	}
	if !slices.ContainsFunc(keys, func(k ed25519.PublicKey) bool { return ed25519.Verify(k, body, signature) }) {
		return nil, errors.New("the configuration was changed after signing, or its key is not trusted")
	}
	return body, nil
}

func parse(body []byte, camera string) (Overlay, error) {
	doc := table{}
	if err := conffile.Parse("fleet configuration", body, &doc); err != nil {
		return Overlay{}, err
	}
	header, _ := doc["fleet"].(map[string]any)
	serial, err := readHeader(header, camera)
	if err != nil {
		return Overlay{}, err
	}
	delete(doc, "fleet")
	if doc, err = folded(doc); err != nil {
		return Overlay{}, err
	}
	for _, key := range pinned {
		if doc.sets(key) {
			return Overlay{}, fmt.Errorf("%s can be set only on the camera", key)
		}
	}
	if err := doc.refusePrograms(); err != nil {
		return Overlay{}, err
	}
	text, err := toml.Marshal(doc)
	return Overlay{Serial: serial, Text: string(text)}, err
}

func readHeader(header table, camera string) (serial int64, err error) {
	for key := range header {
		if key != "format" && key != "serial" && key != "cameras" {
			return 0, fmt.Errorf("fleet.%s is unknown; valid here: cameras, format, serial", key)
		}
	}
	if header["format"] != int64(1) {
		return 0, errors.New("the configuration needs a [fleet] table with format = 1")
	}
	if serial, _ = header["serial"].(int64); serial < 1 {
		return 0, errors.New("fleet.serial must be a whole number from 1 up")
	}
	if named, ok := header["cameras"]; ok {
		list, _ := named.([]any)
		if camera == anyCamera && len(list) == 0 {
			return 0, errors.New("fleet.cameras must be a list of at least one camera")
		}
		if camera != anyCamera && !slices.Contains(list, any(camera)) {
			return 0, fmt.Errorf("the list fleet.cameras does not name %q", camera)
		}
	}
	return serial, nil
}

func (t table) sets(dotted string) bool {
	name, rest, nested := strings.Cut(dotted, ".")
	value, ok := t[name]
	if inner, isTable := value.(map[string]any); nested && isTable {
		return table(inner).sets(rest)
	}
	return ok
}

// refusePrograms keeps whoever may sign a configuration from running programs by it.
func (t table) refusePrograms() error {
	if t.sets("camera.command") {
		return errors.New("camera.command can be set only on the camera")
	}
	if name, found := scriptedALSA(map[string]any(t)); found {
		return fmt.Errorf(`%q can be set only on the camera; give a plain name, such as "alsa:plughw:0,0"`, name)
	}
	return nil
}

// scriptedALSA looks anywhere in a TOML value for a sound device's name that is not plain.
func scriptedALSA(value any) (name string, found bool) {
	var members []any
	switch v := value.(type) {
	case string:
		return v, strings.HasPrefix(v, "alsa:") && !plainALSA.MatchString(v)
	case map[string]any:
		members = slices.Collect(maps.Values(v))
	case []any:
		members = v
	}
	for _, member := range members {
		if name, found := scriptedALSA(member); found {
			return name, true
		}
	}
	return "", false
}

// folded lowers the case of sections and their keys, which the agent's reader
// ignores: "State_Dir" must meet the same rules as "state_dir".
func folded(t table) (table, error) {
	lower := func(in table) (table, error) {
		out := table{}
		for key, value := range in {
			out[strings.ToLower(key)] = value
		}
		if len(out) != len(in) {
			return nil, errors.New("two keys differ only in case")
		}
		return out, nil
	}
	out, err := lower(t)
	for name, value := range out {
		if section, ok := value.(map[string]any); ok {
			if section, err = lower(section); err != nil {
				break
			}
			out[name] = section
		}
	}
	return out, err
}

// Merge returns the camera's own file with the overlay's values in place of its
// own. Tables are merged key by key; lists are replaced whole.
func (o Overlay) Merge(localPath string) ([]byte, error) {
	base, top := table{}, table{}
	if err := errors.Join(conffile.Load(localPath, &base), toml.Unmarshal([]byte(o.Text), &top)); err != nil {
		return nil, err
	}
	if err := top.refusePrograms(); err != nil { // An earlier version may have stored it.
		return nil, err
	}
	base, err := folded(base)
	if err != nil {
		return nil, err
	}
	text, err := toml.Marshal(merge(base, top))
	return fmt.Appendf(nil, "# Generated at each start from %q and fleet configuration %d. Edits are lost.\n%s", localPath, o.Serial, text), err
}

func merge(base, top map[string]any) map[string]any {
	out := maps.Clone(base)
	for key, value := range top {
		under, isTable := out[key].(map[string]any)
		if over, ok := value.(map[string]any); ok && isTable {
			value = merge(under, over)
		}
		out[key] = value
	}
	return out
}
