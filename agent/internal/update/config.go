package update

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"bodycam/agent/internal/update/ddi"
	"bodycam/agent/internal/update/progress"
	"bodycam/internal/conffile"
)

// Config is the [update] section. Without a server, the agent only confirms the
// slot that it runs from.
type Config struct {
	// hawkBit's "https://" address. Without it the agent only confirms its slot, which a camera with
	// two slots always needs.
	Server string `toml:"server"`
	// hawkBit's tenant. Default: "DEFAULT".
	Tenant string `toml:"tenant"`
	// hawkBit's controller ID for this camera. `server` needs it.
	ID string `toml:"id"`
	// The camera's own target token. Gateway tokens, which speak for the whole fleet, are not
	// supported.
	Token string `toml:"token"`
	// A file that holds `token`. Like the other files here, it is read again at each poll.
	TokenFile string `toml:"token_file"`
	// The certificates that verify the server, and any download host that it links to. Default: the
	// system's.
	CAFile string `toml:"ca_file"`
	// A client certificate, in place of a token or beside one.
	CertFile string `toml:"cert_file"`
	// The private key of `cert_file`.
	KeyFile string `toml:"key_file"`
	// Admits "http://", and no credentials. Certificates and signatures are still checked.
	Insecure bool `toml:"insecure"`

	// The Ed25519 public keys that may sign a fleet configuration. Without it, none is accepted.
	ConfigKeysFile string `toml:"config_keys_file"`
	// Refuses firmware, for a system without RAUC.
	ConfigOnly bool `toml:"config_only"`

	// Who consents if hawkBit asks for confirmation: "auto" is the camera, once it is idle, and
	// "operator" is a person. Default: "auto".
	Confirm string `toml:"confirm"`
	// Admits a lower firmware version or configuration serial.
	AllowDowngrade bool `toml:"allow_downgrade"`
	// The least charge for an update, also on a charger. A battery that cannot be read holds nothing
	// up. Default: 30.
	MinBattery *int `toml:"min_battery_percent"`
	// Larger files are refused. Default: 4096.
	MaxBundleMB int64 `toml:"max_bundle_mb"`
	// A bundle is fetched only if this much stays free. Keep it above the recorder's warning level.
	// Default: 1024.
	KeepFreeMB int64 `toml:"keep_free_mb"`
	// How long the camera must be idle before an installation, reboot or restart, up to "1h". Default:
	// "2m".
	Quiet *conffile.Duration `toml:"quiet"`
	// The first poll falls at random within this time. Default: "1m".
	PollSpread conffile.Duration `toml:"poll_spread"`
	// How long the camera must be healthy without a break to pass the health check. Default: "30s".
	HealthyFor conffile.Duration `toml:"healthy_for"`
	// How long after the agent's start a failing check rolls back. It must exceed `healthy_for` and
	// `poll_spread`, and be at most "1h". Default: "5m".
	HealthTimeout conffile.Duration `toml:"health_timeout"`
}

// Validate returns the section's mistakes. It opens no file; Doctor does.
func (c *Config) Validate() error {
	var errs []error
	check := func(bad bool, key, cause string) {
		if bad {
			errs = append(errs, conffile.Problem{Key: key, Cause: cause})
		}
	}
	p := c.policy()
	check(c.Confirm != "" && c.Confirm != "auto" && c.Confirm != "operator", "confirm", `must be "auto" or "operator"`)
	check(p.MinBattery < 0 || p.MinBattery > 100, "min_battery_percent", "must be from 0 to 100")
	check(c.MaxBundleMB < 0 || c.MaxBundleMB > 1<<20, "max_bundle_mb", "must be from 1 to 1048576")
	check(c.KeepFreeMB < 0 || c.KeepFreeMB > 1<<20, "keep_free_mb", "must be from 1 to 1048576")
	check(p.Quiet > time.Hour, "quiet", "must be at most 1h, or an update may never find its moment")
	check(p.HealthTimeout > time.Hour, "health_timeout", "must be at most 1h")
	check(p.HealthTimeout <= max(p.HealthyFor, c.spread()), "health_timeout",
		fmt.Sprintf("is %s; it must be longer than healthy_for and poll_spread", p.HealthTimeout))
	if c.Server == "" {
		check(c.ConfigOnly || c.ID+c.Token+c.TokenFile+c.CertFile != "", "server", "is missing")
		return errors.Join(errs...)
	}
	u, err := url.Parse(c.Server)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" || u.User != nil || u.RawQuery+u.Fragment != "":
		check(true, "server", `must be an address like "https://hawkbit.example.org"`)
	case u.Scheme == "http":
		check(!c.Insecure, "server", "is not encrypted; use https://, or set insecure = true on a bench")
	}
	check(!isSegment(c.ID), "id", "must name this camera, without spaces or slashes")
	check(!isSegment(c.tenant()), "tenant", "must have no spaces or slashes")
	check(c.Token != "" && !isToken(c.Token), "token", "must have no spaces or special characters")
	check(c.Token != "" && c.TokenFile != "", "token_file", "cannot be given with token")
	check((c.CertFile == "") != (c.KeyFile == ""), "key_file", "goes with cert_file; give both or neither")
	check(c.Token+c.TokenFile+c.CertFile == "" && !c.Insecure, "token", "is missing; give token, token_file, or cert_file and key_file")
	check(c.ConfigOnly && c.ConfigKeysFile == "", "config_keys_file", "is missing, and config_only leaves nothing else to deliver")
	return errors.Join(errs...)
}

func isSegment(s string) bool {
	return strings.Trim(s, ".") != "" && len(s) <= 256 &&
		!strings.ContainsFunc(s, func(r rune) bool { return r == '/' || unicode.IsSpace(r) || unicode.IsControl(r) })
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

func (c *Config) tenant() string        { return cmp.Or(c.Tenant, "DEFAULT") }
func (c *Config) spread() time.Duration { return c.PollSpread.Or(time.Minute) }
func (c *Config) keepFree() int64       { return cmp.Or(c.KeepFreeMB, 1024) << 20 }
func (c *Config) maxBundle() int64      { return cmp.Or(c.MaxBundleMB, 4096) << 20 }

func (c *Config) policy() progress.Policy {
	p := progress.Policy{
		MinBattery:    30,
		Quiet:         2 * time.Minute,
		HealthyFor:    c.HealthyFor.Or(30 * time.Second),
		HealthTimeout: c.HealthTimeout.Or(5 * time.Minute),
	}
	if c.MinBattery != nil {
		p.MinBattery = *c.MinBattery
	}
	if c.Quiet != nil {
		p.Quiet = c.Quiet.Duration
	}
	return p
}

// client reads the credentials. It is called for each poll, so that a renewed
// certificate or token takes effect without a restart.
func (c *Config) client(dial Dial) (*ddi.Client, error) {
	server, err := url.Parse(c.Server)
	if err != nil {
		return nil, err
	}
	token := c.Token
	if c.TokenFile != "" {
		token, err = conffile.ReadToken(c.TokenFile)
		if err != nil {
			return nil, fmt.Errorf("update.token_file: %w", err)
		}
		if !isToken(token) {
			return nil, fmt.Errorf("update.token_file: %s must hold the token and nothing else", c.TokenFile)
		}
	}
	secure, err := c.tls()
	if err != nil {
		return nil, err
	}
	if dial == nil {
		dial = (&net.Dialer{Timeout: 20 * time.Second}).DialContext
	}
	return ddi.New(server, c.tenant(), c.ID, token, &http.Transport{
		DialContext:           dial,
		TLSClientConfig:       secure,
		TLSHandshakeTimeout:   20 * time.Second,
		ResponseHeaderTimeout: 45 * time.Second,
		IdleConnTimeout:       5 * time.Second, // shared within a poll, and then the radio may sleep
	}), nil
}

func (c *Config) tls() (*tls.Config, error) {
	roots, err := conffile.ReadRoots(c.CAFile)
	if err != nil {
		return nil, fmt.Errorf("update.ca_file: %w", err)
	}
	secure := &tls.Config{RootCAs: roots}
	if c.CertFile != "" {
		cert, err := conffile.ReadKeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("update.cert_file and key_file: %w", err)
		}
		secure.Certificates = []tls.Certificate{cert}
	}
	return secure, nil
}
