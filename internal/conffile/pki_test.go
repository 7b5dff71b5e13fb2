package conffile

import (
	"fmt"
	"strings"
	"testing"
)

func TestOpenSSLsFormsAreReadOrNamed(t *testing.T) {
	runScript(t, `
		for n in 1 2; do openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$n -keyout k$n -out c$n; done
		cat c2 k1 c1 >all
		head -n 3 c1 >short
		grep -v -e ----- c1 >bare
		openssl x509 -in c1 -outform DER -out c.der
		openssl pkey -in k1 -outform DER -out k.der
		openssl pkey -in k1 -pubout -outform DER -out public.der
		openssl pkey -in k1 -aes256 -passout pass:x -out locked
		openssl ec -in k1 -aes256 -passout pass:x -out locked.old
		openssl pkcs8 -topk8 -in k1 -passout pass:x -outform DER -out locked.der
		openssl pkcs12 -export -in c1 -inkey k1 -passout pass:x -out pfx
		openssl pkcs12 -in pfx -passin pass:x -nodes -out both.pem
		openssl crl2pkcs7 -nocrl -certfile c1 -out p7b
		openssl crl2pkcs7 -nocrl -certfile c1 -outform DER -out p7b.der
		openssl req -new -key k1 -subj /CN=1 -outform DER -out csr`)
	for _, c := range []struct{ cert, key, want string }{
		{"c1", "k1", ""},
		{"c.der", "k.der", ""},
		{"bare", "k1", ""},
		{"all", "all", ""},
		{"both.pem", "both.pem", ""},
		{"c1", "k2", "does not match"},
		{"k1", "c1", "holds a private key, where a certificate"},
		{"c1", "public.der", "holds a public key, where a private key"},
		{"c1", "locked", "encrypted"},
		{"c1", "locked.old", "encrypted"},
		{"c1", "locked.der", "encrypted"},
		{"pfx", "pfx", "PKCS #12"},
		{"p7b", "k1", "PKCS #7"},
		{"p7b.der", "k1", "PKCS #7"},
		{"csr", "k1", "certificate request"},
		{"short", "k1", "cut short"},
	} {
		pair, err := ReadKeyPair(c.cert, c.key)
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%v: %v", c, err)
		} else if err == nil && pair.Leaf.Subject.CommonName != "1" {
			t.Errorf("%v: got the certificate of %s", c, pair.Leaf.Subject)
		}
	}
	if _, err := ReadRoots("c.der"); err != nil {
		t.Error(err)
	}
	if keys, err := ReadPublicKeys("public.der"); len(keys) != 1 {
		t.Error(keys, err)
	}
}

func FuzzObjects(f *testing.F) {
	f.Add([]byte("\x30\x05\x02\x01\x03\x30\x00"))
	f.Add([]byte("-----BEGIN CERTIFICATE-----\nMAA=\n-----END CERTIFICATE-----\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(objectsIn(data)) == 0 {
			t.Error("not even an unknown object")
		}
	})
}

type roster struct {
	Users []struct {
		Name string `toml:"name"`
	} `toml:"users"`
	Notes map[string]int `toml:"notes"`
}

func (*roster) Validate() error { return nil }

func TestOnlyTheFirstFewUnknownKeysAreListed(t *testing.T) {
	repeat := func(format string) string {
		var text strings.Builder
		for i := range 1000 {
			fmt.Fprintf(&text, format, i)
		}
		return text.String()
	}
	for first, text := range map[string]string{
		"f:1: k0: unknown key":       repeat("k%d=1\n"),
		"f:1: t0: unknown key":       repeat("[t%d]\nx=1\n"),
		"f:2: users.nam: unknown":    repeat("[[users]]\nnam='%d'\n"),
		"f:1: users.k0: unknown key": "users=[{" + repeat("k%d=1,") + "name=''}]",
	} {
		got := fmt.Sprint(Parse("f", []byte(text), &roster{}))
		if !strings.HasPrefix(got, first) || strings.Count(got, "\n") != maxMistakes || !strings.Contains(got, "more mistakes") {
			t.Errorf("want %q and a few more, got %.2000s", first, got)
		}
	}
	if err := Parse("f", []byte(repeat("[[users]]\nName='%d'\n")+"[notes]\n"+repeat("k%d=1\n")), &roster{}); err != nil {
		t.Error(err)
	}
}
