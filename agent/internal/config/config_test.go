package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bodycam/ptt"
)

// fixed has every key whose meaning is promised, as it was first released.
const fixed = `state_dir = "/var/lib/bodycam"

[mcvideo]
server = "tcp://mcx.example.org:5061"
psi = "sip:mcvideo@example.org"
user = "tel:+15550100"
group = "sip:patrol@example.org"
call = "prearranged"
insecure = true

[camera]
source = "/dev/video0"

[microphone]
source = "alsa:default"

[live]
bitrate_kbps = 900

[modem]
port = "/dev/modem-at"
profile = "generic"
apn = "internet"
pin = "1234"

[evidence]
pre_event = "30s"
`

func load(t *testing.T, dir, text string) (*Config, error) {
	t.Helper()
	path := filepath.Join(dir, "c.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestTheFixedKeys(t *testing.T) {
	c, err := load(t, t.TempDir(), fixed)
	if err != nil {
		t.Fatal(err)
	}
	client, _ := c.Client()
	if client.User != "tel:+15550100" || client.Call != ptt.Prearranged || client.BitRate != 900_000 || client.AllowRemoteStart ||
		c.Modem.PIN != "1234" || c.Evidence.PreEvent.Seconds() != 30 || c.Update != nil {
		t.Errorf("read %+v and %+v", c, client)
	}
}

func TestMistakesNameTheirLineAndKey(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"insecure = true", ""}:                                  "c.toml:4: mcvideo.server: tcp:// is not encrypted",
		{`psi = "sip:mcvideo@example.org"`, ""}:                  "c.toml:3: mcvideo.psi: is required",
		{"tel:+15550100", "unit 7"}:                              "c.toml:6: mcvideo.user: ",
		{`"prearranged"`, `"private"`}:                           "c.toml:8: mcvideo.call: ",
		{"900", "0"}:                                             "c.toml:18: live.bitrate_kbps: 0 is not between",
		{`"30s"`, `"5m"`}:                                        "c.toml:27: evidence.pre_event: ",
		{`"1234"`, `"12\r"`}:                                     "c.toml:24: modem.pin: ",
		{"[camera]", "[buttons]\nmod = \"hold\"\n[camera]"}:      `c.toml:12: buttons.mod: unknown key; did you mean "mode"?`,
		{"insecure = true", "insecure = true\nca_file = \"no\""}: "c.toml:10: mcvideo.ca_file: open ",
		{"insecure = true", "insecure = true\nmedia_key = 'a1'"}: "c.toml:10: mcvideo.media_key: a media key needs",
		{"insecure = true", "insecure = true\npriority = 300"}:   "c.toml:10: mcvideo.priority: ",
		{"state_dir", "version = 2\nstate_dir"}:                  "c.toml:1: version: this agent reads version 1",
		{fixed, ""}:                                              "c.toml:1: mcvideo: the section is missing",
	} {
		if _, err := load(t, t.TempDir(), strings.Replace(fixed, change[0], change[1], 1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %q:\n got %v\nwant %s", change[1], err, want)
		}
	}
}

func TestPathsStartAtTheFileAndSecretsAreReadAsSaved(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "pw"), []byte("\ufeffpass word \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	text := strings.NewReplacer("/var/lib/bodycam", "state", "tcp:", "tls:", "insecure = true", `password_file = "pw"`).Replace(fixed)
	c, err := load(t, dir, text)
	if err != nil {
		t.Fatal(err)
	}
	if client, _ := c.Client(); client.Password != "pass word " || c.StateDir != filepath.Join(dir, "state") {
		t.Errorf("password %q, state in %s", client.Password, c.StateDir)
	}
	_ = os.Remove(filepath.Join(dir, "pw"))
	if state, err := StateDir(filepath.Join(dir, "c.toml")); state != c.StateDir {
		t.Errorf("without the credentials the agent cannot be found: %q, %v", state, err)
	}
}

func TestTheManualsExampleIsValid(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/configuration.md")
	example := regexp.MustCompile("(?s)```toml\n(.*?)```").FindSubmatch(manual)
	if example == nil {
		t.Fatalf("no example: %v", err)
	}
	if _, err := load(t, t.TempDir(), string(example[1])); err != nil {
		t.Error(err)
	}
}
