package overlay

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

const header = "fleet = {format = 1, serial = 3}\n"

func TestTablesMergeAndListsAreReplaced(t *testing.T) {
	local := filepath.Join(t.TempDir(), "own.toml")
	own := "\ufeffstate_dir = 'x'\r\n[Live]\r\nBitrate = 1\r\nfps = 30\r\nlist = [1, 2]\r\n"
	if err := os.WriteFile(local, []byte(own), 0o600); err != nil {
		t.Fatal(err)
	}
	o, err := parse([]byte(header+"[live]\nbitrate = 2\nlist = [3]\n[metrics]\n"), "unit7")
	if err != nil {
		t.Fatal(err)
	}
	merged, err := o.Merge(local)
	var got, want table
	if err != nil || toml.Unmarshal(merged, &got) != nil || toml.Unmarshal([]byte("state_dir = 'x'\nmetrics = {}\nlive = {bitrate = 2, fps = 30, list = [3]}"), &want) != nil {
		t.Fatalf("%v\n%s", err, merged)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestUnsafeOverlaysAreRefused(t *testing.T) {
	for body, want := range map[string]string{
		"":                                      "format = 1",
		"fleet = {format = 2, serial = 1}":      "format = 1",
		"fleet = {format = 1, serial = '1'}":    "fleet.serial",
		"[fleet]\nformat = 1\ncamera = 'unit8'": "fleet.camera is unknown",
		"fleet = {format = 1, serial = 1, cameras = [{}, []]}": "does not name",
		header + "STATE_DIR = '/x'":                            "state_dir can be set only",
		header + "update.Insecure = true":                      "update.insecure can be set only",
		header + "[[update]]\nquiet = '1s'":                    "can be set only",
		header + "[update]\n[Update]\nid = 'x'":                "differ only in case",
		header + "[Camera]\nCommand = ['true']":                "camera.command can be set only",
		header + "modem.pin = '0000'":                          "modem.pin can be set only",
		header + "[live\n":                                     "fleet configuration:2",
	} {
		if _, err := parse([]byte(body), "unit7"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", body, err, want)
		}
	}
}

func TestOnlyPlainSoundDevicesAreTaken(t *testing.T) {
	for name, plain := range map[string]bool{
		"alsa:default":                     true,
		"alsa:plughw:CARD=USB-Mic_2,DEV=0": true,
		"file:/srv/{old}/heard.wav":        true,
		"alsa:file:|true":                  false,
		`alsa:file:"\174true"`:             false,
		"alsa:plug:{type ladspa}":          false,
	} {
		for _, key := range []string{"microphone.source", "[Speaker]\nSink", "[[speaker]]\nsink"} {
			_, err := parse([]byte(header+key+" = '"+name+"'"), "unit7")
			refused := err != nil && strings.Contains(err.Error(), "give a plain name")
			if (plain && err != nil) || (!plain && !refused) {
				t.Errorf("%s = %s: %v", key, name, err)
			}
		}
	}
}

func TestSignedFileIsReadAsSavedOrItsFaultNamed(t *testing.T) {
	public, key, _ := ed25519.GenerateKey(nil)
	signature := ed25519.Sign(key, []byte(header))
	encoded := base64.StdEncoding.EncodeToString(signature)
	signedAs := func(signature string) string { return signatureMark + signature + "\n" + header }
	for file, want := range map[string]string{
		signedAs(encoded): "<nil>",
		"\ufeff" + strings.ReplaceAll(signedAs(encoded), "\n", "\r\n"): "<nil>",
		signedAs(encoded) + "live.speech = 'amr'\r\n":                  "changed after signing",
		signedAs(encoded[:76] + "\n" + encoded[76:]):                   "base64 -A",
		signedAs(hex.EncodeToString(signature)):                        "base64 -A",
		signedAs(string(signature)):                                    "base64 -A",
	} {
		if _, err := Open([]byte(file), []ed25519.PublicKey{public}, "unit7"); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestStoredOverlayRunsNoProgram(t *testing.T) {
	local := filepath.Join(t.TempDir(), "own.toml")
	if err := os.WriteFile(local, []byte("microphone.source = 'alsa:plug:{type route}'"), 0o600); err != nil {
		t.Fatal(err)
	}
	for text, refused := range map[string]bool{
		"speaker.sink = 'alsa:file:|true'": true,
		"camera.command = ['true']":        true,
		"speaker.sink = 'alsa:default'":    false,
		"modem.pin = '0000'":               false, // A camera may depend on one that it took before.
	} {
		if _, err := (Overlay{Serial: 1, Text: text}).Merge(local); (err != nil) != refused {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzOverlay(f *testing.F) {
	f.Add([]byte(header + "[update]\nquiet = '1m'\n[[a]]\nb = [1, {c = 2}]"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := Open(body, nil, "unit7"); err == nil {
			t.Fatal("accepted without a key")
		}
		o, err := parse(body, "unit7")
		if err != nil {
			return
		}
		var read struct {
			StateDir *string `toml:"state_dir"`
			Update   struct{ Server *string }
		}
		if toml.Unmarshal([]byte(o.Text), &read) == nil && (read.StateDir != nil || read.Update.Server != nil) {
			t.Errorf("a pinned key got through: %q", o.Text)
		}
	})
}
