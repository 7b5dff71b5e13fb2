package provision

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
)

// none, as a camera or a microphone, removes it.
const none = "none"

// An account is what a camera has with one service. A bundle gives it whole or not at
// all, so that an old credential is never mixed with new ones.
type account struct {
	section string
	keys    []string
}

var accounts = []account{
	{"mcvideo", []string{"mcvideo"}},
	{"evidence.upload", []string{"evidence.upload"}},
	// The section's other keys are the camera's policy.
	{"update.server", []string{
		"update.server", "update.tenant", "update.id", "update.token", "update.token_file", "update.ca_file",
		"update.cert_file", "update.key_file", "update.insecure", "update.config_keys_file",
	}},
}

// storage are the keys that say where the signing key and the evidence are.
var storage = []string{stateDirKey, signingKeyKey, "evidence.dir", "evidence.card"}

// identities names whom the camera is to its MCVideo network and to its update
// server. A server's address may change without making it another.
func (s settings) identities() (names [2]string) {
	user := cmp.Or(s.text("mcvideo.user"), s.text("mcvideo.login.username"), "an unnamed user")
	network := cmp.Or(s.text("mcvideo.login.issuer"), s.text("mcvideo.psi"))
	if network != "" {
		names[0] = user + " of " + network
	}
	if id := s.text("update.id"); id != "" {
		names[1] = id + " of the update server"
	}
	return names
}

// otherIdentity returns both names if next would make the camera somebody else.
func otherIdentity(old, next settings) (was, becomes string) {
	after := next.identities()
	for i, before := range old.identities() {
		if before != "" && after[i] != "" && before != after[i] {
			return before, after[i]
		}
	}
	return "", ""
}

// layers are what a camera's configuration is made of, from the lowest up.
type layers struct {
	old settings
	// board replaces all of old but its accounts, storage, [evidence] and [update]. It may be nil.
	board              settings
	bundle             settings
	camera, microphone string

	// newIdentity drops the old accounts, even those that the bundle does not replace.
	newIdentity bool
	// hasKey means that the camera may hold evidence, so that its storage must not move.
	hasKey bool
}

// merge returns the configuration, and what the user should know of it.
func (l layers) merge() (s settings, notes []string) {
	s = maps.Clone(l.old)
	if l.board != nil {
		s = l.old.only(storage...)
		maps.Copy(s, l.old.only("evidence", "update"))
		for _, a := range accounts {
			maps.Copy(s, l.old.only(a.keys...))
		}
		for _, key := range l.board.only("evidence").keys() {
			if s.differs(key, l.board) && !l.bundle.has(key) {
				notes = append(notes, "The board's file changes "+key+".")
			}
		}
		maps.Copy(s, l.board)
	}
	for _, a := range accounts {
		given := l.bundle.has(a.section)
		if l.newIdentity && !given && s.has(a.section) {
			notes = append(notes, fmt.Sprintf("%s was the old identity's and is removed, since the bundle has none.", a.section))
		}
		if given || l.newIdentity {
			s.drop(a.keys...)
		}
	}
	if l.newIdentity && !l.bundle.has("update.server") && s["update.config_only"] == true {
		s.drop("update") // Without RAUC or a server, it has nothing to do.
	}
	if l.newIdentity && s.has("evidence.recipients") && !l.bundle.has("evidence.recipients") {
		notes = append(notes, "Recordings are still encrypted for the same evidence.recipients.")
	}
	for _, key := range l.bundle.keys() {
		if s.differs(key, l.bundle) {
			notes = append(notes, "The bundle changes "+key+".")
		}
		s[key] = l.bundle[key]
	}
	if l.hasKey {
		for _, key := range storage {
			if s.text(key) != l.old.text(key) && (l.bundle.has(key) || l.board.has(key)) {
				notes = append(notes, key+" stays as it was, since the camera already has a signing key and may hold evidence.")
			}
		}
		s.drop(storage...)
		maps.Copy(s, l.old.only(storage...))
	}
	s.choose("camera", l.camera)
	s.choose("microphone", l.microphone)
	if s.text("camera.source") != "command" && !l.bundle.has("camera.command") {
		s.drop("camera.command")
	}
	return s, notes
}

// differs reports whether next would change a value that s has. Storage has its own rule.
func (s settings) differs(key string, next settings) bool {
	return s.has(key) && !under(key, storage) && !reflect.DeepEqual(s[key], next[key])
}

// lostIn returns the keys and empty sections that next lacks, other than the accounts'.
func (s settings) lostIn(next settings) (keys []string) {
	s = maps.Clone(s)
	for _, a := range accounts {
		s.drop(a.keys...)
	}
	for _, key := range s.keys() {
		if !next.has(key) && len(s.only(key)) == 1 {
			keys = append(keys, key)
		}
	}
	return keys
}

func (s settings) choose(device, source string) {
	switch source {
	case "":
	case none:
		s.drop(device)
	default:
		s[device+".source"] = source
	}
}

// suitImage adds what the image needs of every configuration.
func (s settings) suitImage() {
	s["update"] = section{} // Without it, nothing marks the slot good.
	if s.has("modem") && !s.has("modem.resolv_conf") {
		s["modem.resolv_conf"] = "/run/bodycam/resolv.conf"
	}
}
