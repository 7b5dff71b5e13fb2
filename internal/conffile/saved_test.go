package conffile

import (
	"crypto"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// runScript runs the usual tools in a new working directory.
func runScript(t *testing.T, script string) {
	t.Chdir(t.TempDir())
	if out, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func wantNamed(t *testing.T, what string, err error, name string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), name) {
		t.Errorf("%s: got %v, want %q", what, err, name)
	}
}

func TestOtherToolsKeysAreReadOrNamed(t *testing.T) {
	runScript(t, `
		for kind in ed25519 ecdsa; do ssh-keygen -q -t $kind -N '' -f $kind; done
		for file in ed25519 ed25519.pub; do sed 's/$/\r/' $file | iconv -t UTF-16 >wide-$file; done
		cat ed25519.pub ecdsa.pub >both.pub
		ssh-keygen -q -t ed25519 -N secret -a 1 -f locked
		ssh-keygen -e -f ed25519.pub >ssh2.pub
		head -c 30 ed25519.pub >short.pub
		age-keygen -o age
		age -r "$(age-keygen -y age)" -a ed25519 >wrapped
		gzip -k ecdsa`)
	for _, name := range []string{"ed25519", "ecdsa", "wide-ed25519"} {
		key, err := ReadPrivateKey(name)
		if err != nil {
			t.Fatal(err)
		}
		public, err := ReadPublicKeys(name + ".pub")
		if err != nil || !key.Public().(interface{ Equal(crypto.PublicKey) bool }).Equal(public[0]) {
			t.Errorf("%s.pub is not the public half: %v", name, err)
		}
	}
	if keys, err := ReadPublicKeys("both.pub"); len(keys) != 2 {
		t.Error(keys, err)
	}
	for name, want := range map[string]string{
		"locked": "ssh-keygen -p", "ssh2.pub": "ssh-keygen -i", "short.pub": "damaged", "age": "age key",
		"wrapped": "age -d", "ecdsa.gz": "gunzip", "ed25519.pub": "holds a public key",
	} {
		_, err := ReadPrivateKey(name)
		wantNamed(t, name, err, want)
	}
}

func TestSecretsAreReadOrNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct{ saved, password, token string }{
		{"s3cret", "s3cret", "s3cret"},
		{"\ufeffs3cret\r\n\r\n", "s3cret", "s3cret"},
		{"\xff\xfes\x003\x00\r\x00\n\x00", "s3", "s3"},
		{"s3cret \r\n", "s3cret ", "s3cret"}, // as cmd.exe's echo leaves it
		{"\r\n", "f is empty", "f is empty"},
		{"Access key ID,Secret access key\na,s3cret\n", "f has 2 lines", "f has 2 lines"},
		{`{"access_token": "s3cret"}`, `{"access_token": "s3cret"}`, "f holds JSON"},
		{"Bearer s3cret", "Bearer s3cret", "f must hold the token alone"},
		{`{\rtf1 s3cret}`, "f: this is rich text", "f: this is rich text"},
	} {
		if err := os.WriteFile("f", []byte(c.saved), 0o600); err != nil {
			t.Fatal(err)
		}
		check := func(read func(string) (string, error), want string) {
			got, err := read("f")
			named := err != nil && strings.HasPrefix(err.Error(), want) && !strings.Contains(err.Error(), "s3cret")
			if got != want && !named {
				t.Errorf("%q: got %q, %v; want %q", c.saved, got, err, want)
			}
		}
		check(ReadPassword, c.password)
		check(ReadToken, c.token)
	}
}

func TestHexKeysAreReadAsPrinted(t *testing.T) {
	for _, text := range []string{"0aff10\n", "0a:FF:10", " 0a ff\n 10", "0x0aff10"} {
		if key, err := HexKey(text); fmt.Sprintf("%x", key) != "0aff10" {
			t.Errorf("%q: got %x, %v", text, key, err)
		}
	}
	_, err := HexKey("Cv8Q")
	wantNamed(t, "base64", err, "base64 -d")
}

type pathDocument struct {
	Path string `toml:"path"`
}

func (*pathDocument) Validate() error { return nil }

func TestWhatIsNotTOMLIsNamed(t *testing.T) {
	for saved, want := range map[string]string{
		"{\n  \"path\": \"x\"\n}":       "JSON",
		"# mine\npath: x\n":             "YAML",
		`path = "C:\Users\me"`:          "single quotes",
		`path = "C:\data"`:              "single quotes",
		`{\rtf1\ansi path = "x"}`:       "plain text",
		"\n\n<!DOCTYPE html>":           "web page",
		"PK\x03\x04\x14\x00\xff":        "office document",
		"-----BEGIN CERTIFICATE-----\n": "certificate",
	} {
		wantNamed(t, saved, Parse("f", []byte(saved), &pathDocument{}), want)
	}
}

func FuzzObjectsIn(f *testing.F) {
	f.Add([]byte("ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA me\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if keys, err := ParsePublicKeys("f", data); (err == nil) == (len(keys) == 0) {
			t.Errorf("got %v, %v", keys, err)
		}
	})
}
