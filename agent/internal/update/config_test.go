package update

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"bodycam/internal/conffile"
	"bodycam/internal/fleettest"
)

func TestMistakesInTheSectionAreNamed(t *testing.T) {
	const valid = "server = 'https://h.invalid/ddi'\nid = 'unit7'\ntoken = 't'\n"
	for text, want := range map[string]string{
		"":                                 "",
		valid:                              "",
		valid + "quiet = '0s'":             "",
		"id = 'unit7'":                     "server: is missing",
		"server = 'hawkbit.example.org'":   "server: must be an address",
		"server = 'https://a:b@h.invalid'": "server: must be an address",
		"server = 'http://h.invalid'":      "server: is not encrypted",
		"server = 'https://h.invalid'":     "token: is missing",
		"server = 'https://h.invalid'\nid = '..'":  "id: must name",
		"server = 'https://h.invalid'\nid = 'a/b'": "id: must name",
		valid + "token_file = 'x'":                 "token_file: cannot",
		valid + "cert_file = 'x'":                  "key_file: goes with",
		valid + "confirm = 'yes'":                  "confirm: must be",
		valid + "min_battery_percent = 101":        "min_battery_percent: must be",
		valid + "poll_spread = '10m'":              "health_timeout: is 5m0s",
		valid + "config_only = true":               "config_keys_file: is missing",
	} {
		err := conffile.Parse("f", []byte(text), &Config{})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestServerAndCameraProveThemselvesOverTLS(t *testing.T) {
	loopback, now := net.IPv4(127, 0, 0, 1), time.Now()
	current, future := fleettest.NewIdentity(t, "hawkbit", now, loopback), fleettest.NewIdentity(t, "hawkbit", now.AddDate(1, 0, 0), loopback)
	device := fleettest.NewIdentity(t, "unit7", now)
	tokenFile := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(tokenFile, []byte("\ufeffsecret\r\n"), 0o600))
	devices := x509.NewCertPool()
	devices.AddCert(device.TLS.Leaf)

	for _, tc := range []struct {
		shown fleettest.Identity
		cfg   Config
		want  string
	}{
		{current, Config{CAFile: current.CertFile, TokenFile: tokenFile}, "accepts unit7"},
		{current, Config{CAFile: current.CertFile, CertFile: device.CertFile, KeyFile: device.KeyFile}, "accepts unit7"},
		{current, Config{CAFile: current.CertFile, Token: "stolen"}, "401 Unauthorized; check the tenant"},
		{current, Config{CAFile: device.CertFile, Token: "secret", Insecure: true}, "unknown authority"},
		{current, Config{CAFile: tokenFile, Token: "secret"}, "holds no PEM certificate"},
		{future, Config{CAFile: future.CertFile, Token: "secret"}, "the camera's clock is wrong"},
	} {
		server := fleettest.NewServer(t, time.Minute)
		server.Register("unit7", "secret")
		web := httptest.NewUnstartedServer(server)
		web.Config.ErrorLog = log.New(io.Discard, "", 0)
		web.TLS = &tls.Config{Certificates: []tls.Certificate{tc.shown.TLS}, ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: devices}
		web.StartTLS()
		tc.cfg.Server, tc.cfg.ID, tc.cfg.ConfigOnly = web.URL, "unit7", true
		found := Doctor(t.Context(), tc.cfg)
		web.Close()
		if f := found[0]; !strings.Contains(f.Detail, tc.want) || (f.Fix == "") != (tc.want == "accepts unit7") || strings.Contains(f.Detail, "secret") {
			t.Errorf("got %+v, want %q", f, tc.want)
		}
	}
}
