package conffile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

type user struct {
	Name string `toml:"name"`
}

type sample struct {
	StateDir string `toml:"state_dir"`
	Live     *struct {
		BitrateKbps int      `toml:"bitrate_kbps"`
		Wait        Duration `toml:"wait"`
		Password    string   `toml:"password"`
		On          bool     `toml:"on"`
	} `toml:"live"`
	Users []user `toml:"users"`
}

func (s *sample) Validate() error {
	var errs []error
	if s.Live != nil && s.Live.BitrateKbps <= 0 {
		errs = append(errs, In("live", Problem{"bitrate_kbps", "must be positive"}))
	}
	for i, u := range s.Users {
		if u.Name == "" {
			errs = append(errs, Problem{fmt.Sprintf("users[%d].name", i), "is required"})
		}
	}
	return errors.Join(errs...)
}

const good = "state_dir = \"/var/lib/kamera-ü\"\n\n[live]\nbitrate_kbps = 900\nwait = \"30 s\"\n"

func wide(s string, bigEndian bool) string {
	var out []byte
	for _, u := range utf16.Encode([]rune(s)) {
		if bigEndian {
			u = u<<8 | u>>8
		}
		out = append(out, byte(u), byte(u>>8))
	}
	return string(out)
}

func TestReadsFilesAsPeopleSaveThem(t *testing.T) {
	crlf := strings.ReplaceAll(good, "\n", "\r\n")
	for name, text := range map[string]string{
		"plain":            good,
		"BOM":              "\ufeff" + good,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(good, "\n", "\r"),
		"UTF-16LE":         wide("\ufeff"+crlf, false),
		"UTF-16BE":         wide("\ufeff"+good, true),
		"UTF-16LE, no BOM": wide(good, false),
		"UTF-16BE, no BOM": wide(good, true),
	} {
		var s sample
		if err := Parse("c.toml", []byte(text), &s); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if s.StateDir != "/var/lib/kamera-ü" || s.Live.BitrateKbps != 900 || s.Live.Wait.Duration != 30*time.Second {
			t.Errorf("%s: read %+v, %+v", name, s, s.Live)
		}
	}
}

func TestCredentialFilesAreReadAsSavedAndNeverQuoted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	for saved, want := range map[string]string{
		wide("\ufeffhush\r\n", false):           "hush\n",
		"":                                      "is empty",
		strings.Repeat("hush", maxTextFile/4+1): "larger than 1 MiB",
		"hush\xfc":                              "not UTF-8",
	} {
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if text, err := ReadText(path); string(text) != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.20q: got %.20q, %v; want %q", saved, text, err, want)
		}
		if _, err := ReadRoots(path); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.20q as certificates: %v", saved, err)
		}
	}
}

var mistakes = map[string]string{
	"[live]\nbitrate_kpbs = 1":                     `c.toml:2: live.bitrate_kpbs: unknown key; did you mean "bitrate_kbps"?`,
	"[live]\nbitrate = 1":                          `c.toml:2: live.bitrate: unknown key; did you mean "bitrate_kbps"?`,
	"\n[liev]\nwait = \"1s\"":                      `c.toml:2: liev: unknown key; did you mean "live"?`,
	"bitrate_kbps = 1":                             "c.toml:1: bitrate_kbps: unknown key here; it belongs in [live]",
	"[live]\nstate_dir = \"x\"":                    "c.toml:2: live.state_dir: unknown key here; it belongs above the first section",
	"zebra_crossing = 1":                           "c.toml:1: zebra_crossing: unknown key; valid here: live, state_dir, users",
	"[live]\nbitrate_kbps = \"9\"":                 "c.toml:2: live.bitrate_kbps: expected a whole number in range, without quotes",
	"[live]\npassword = hunter2":                   "c.toml:2: live.password: expected text in quotes",
	"[live]\npassword = 1234":                      "c.toml:2: live.password: expected text in quotes",
	"[live]\npassword = “x”":                       `c.toml:2: live.password: curly quotes are not TOML; use straight ones (")`,
	"[live]\nwait = \"30\"":                        `c.toml:2: live.wait: "30" is not a length of time`,
	"[live]\nwait = 30":                            `c.toml:2: live.wait: `,
	"# x\n\n[live]\nbitrate_kbps = -1":             "c.toml:4: live.bitrate_kbps: must be positive",
	"\n[live]":                                     "c.toml:2: live.bitrate_kbps: must be positive",
	"[[users]]\nname = \"a\"\n[[users]]\nname=''":  "c.toml:4: users[1].name: is required",
	"\nstate_dir = \"\xfc\"":                       "c.toml:2: this is not UTF-8",
	"[live]\nbitrate_kbps = 1\nbitrate_kbps = 2\n": "c.toml:3: live.bitrate_kbps: ",
}

func TestMistakesNameFileLineAndKey(t *testing.T) {
	for text, want := range mistakes {
		err := Parse("c.toml", []byte(text), &sample{})
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(wide(good, true)))
	for text := range mistakes {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := Parse("c.toml", data, &sample{}); err != nil && !strings.HasPrefix(err.Error(), "c.toml:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
