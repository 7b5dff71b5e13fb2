package fleettest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Identity is a new self-signed certificate and its key, in PEM files.
type Identity struct {
	CertFile, KeyFile string
	TLS               tls.Certificate
}

// NewIdentity makes an identity that is valid for a year from the day before
// from, also as a server at the given addresses.
func NewIdentity(t testing.TB, name string, from time.Time, addresses ...net.IP) Identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: addresses,
		NotBefore: from.AddDate(0, 0, -1), NotAfter: from.AddDate(1, 0, 0),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	dir := t.TempDir()
	id := Identity{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	must(t, os.WriteFile(id.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o644))
	must(t, os.WriteFile(id.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	id.TLS, err = tls.LoadX509KeyPair(id.CertFile, id.KeyFile)
	must(t, err)
	return id
}

// Bundle is the content of a RAUC bundle.
type Bundle struct {
	Compatible, Version string
	Format              string // "verity" or "plain"
	Image               []byte // for the slot class rootfs
}

// Sign makes the bundle with the rauc program.
func (b Bundle) Sign(t testing.TB, signer Identity) File {
	t.Helper()
	dir, out := t.TempDir(), filepath.Join(t.TempDir(), "update.raucb")
	manifest := fmt.Sprintf("[update]\ncompatible=%s\nversion=%s\n[bundle]\nformat=%s\n[image.rootfs]\nfilename=rootfs.img\n", b.Compatible, b.Version, b.Format)
	must(t, os.WriteFile(filepath.Join(dir, "manifest.raucm"), []byte(manifest), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, "rootfs.img"), b.Image, 0o644))
	Run(t, "rauc", "bundle", "--cert", signer.CertFile, "--key", signer.KeyFile, "--mksquashfs-args=-noD -noF", dir, out)
	data, err := os.ReadFile(out)
	must(t, err)
	return File{Name: "update.raucb", Data: data}
}

// ConfigKey signs fleet configurations with OpenSSL, as the manual says to.
type ConfigKey struct{ private, PublicFile string }

// NewConfigKey makes a key.
func NewConfigKey(t testing.TB) ConfigKey {
	t.Helper()
	dir := t.TempDir()
	k := ConfigKey{filepath.Join(dir, "key.pem"), filepath.Join(dir, "keys.pem")}
	Run(t, "openssl", "genpkey", "-algorithm", "ed25519", "-out", k.private)
	Run(t, "openssl", "pkey", "-in", k.private, "-pubout", "-out", k.PublicFile)
	return k
}

// Sign returns the signed file of a [fleet] table with that serial, and then text.
func (k ConfigKey) Sign(t testing.TB, serial int, text string) File {
	t.Helper()
	text = fmt.Sprintf("[fleet]\nformat = 1\nserial = %d\n%s\n", serial, text)
	path := filepath.Join(t.TempDir(), "fleet.toml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	signature := Run(t, "openssl", "pkeyutl", "-sign", "-rawin", "-inkey", k.private, "-in", path)
	return File{Name: "fleet.toml", Data: []byte("# ed25519 " + base64.StdEncoding.EncodeToString([]byte(signature)) + "\n" + text)}
}

// Run returns a program's output, and ends the test if it fails.
func Run(t testing.TB, name string, args ...string) string {
	t.Helper()
	var complaint strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &complaint)
	}
	return string(out)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
