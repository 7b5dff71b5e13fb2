package config

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/proto/kms"
	sipx "bodycam/ptt/internal/sip"
)

// Authority is the identity, key, configuration and group services. They run under
// this configuration if Listen is set, and otherwise apart, at URL.
type Authority struct {
	// Runs the services here, on "address:port". Without it they run apart, at `url`.
	Listen string `toml:"listen"`
	// The address by which clients know the services. Its host is part of every key, so never change
	// it. Default: "https://" and `listen`.
	URL string `toml:"url"`
	// The services' certificate. Default: that of `[sip]`.
	Certificate string `toml:"certificate"`
	// The private key of `certificate`. Default: that of `[sip]`.
	Key string `toml:"key"`
	// The certificates that verify services that run apart. Default: the system's.
	CA string `toml:"ca"`
	// The folder for the master secrets and the groups' keys. Guard it, and back it up. `listen` needs
	// it.
	StateDir string `toml:"state_dir"`
	// The password with which a relay that runs apart logs in.
	RelayPassword string `toml:"relay_password"`

	// How long a user's key set serves. Default: "720h".
	KeyPeriod conffile.Duration `toml:"key_period"`
	// When a group's key is replaced. It expires after twice that, which allows for an outage.
	// Default: "168h".
	GroupKeyLifetime conffile.Duration `toml:"group_key_lifetime"`
	// How long an access token serves. A camera can call for at least half of that without the
	// services. Default: "48h".
	TokenLifetime conffile.Duration `toml:"token_lifetime"`
}

// HostsAuthority reports whether the services run under this configuration.
func (c *Config) HostsAuthority() bool { return c.Authority != nil && c.Authority.Listen != "" }

// Relays reports whether there is a SIP listener. Without one only the services can run.
func (c *Config) Relays() bool { return c.SIP.UDP+c.SIP.TCP+c.SIP.TLS != "" }

// EndToEnd reports whether a group's media is under its GMK.
func (c *Config) EndToEnd(g Group) bool { return c.Authority != nil && !g.HopByHop }

// GMS is the identity that signs group keys.
func (c *Config) GMS() string {
	psi, _ := sipx.ParseURI(c.PSI) // A bad one is reported under its own key.
	return "sip:gms@" + psi.Host
}

func (c *Config) validateAuthority(root checker) {
	a := c.Authority
	for i, u := range c.Users {
		at := root.in("users", i)
		for _, secret := range [][2]string{{"login_password", u.LoginPassword}, {"transport_key", u.TransportKey}, {"integrity_key", u.IntegrityKey}} {
			at.refuse(secret[1] != "" && !c.HostsAuthority(), secret[0], "needs authority.listen; a relay that runs apart must not know it")
		}
		_, err := kms.ParseSharedKey(u.TransportKey)
		at.check("transport_key", err)
		_, err = kms.ParseSharedKey(u.IntegrityKey)
		at.check("integrity_key", err)
		at.refuse(u.IntegrityKey != "" && u.TransportKey == "", "integrity_key", "needs transport_key")
		at.refuse(c.HostsAuthority() && u.LoginPassword+u.Password+u.Token == "", "login_password", "is required, unless the user has a password or a token")
		at.refuse(u.LoginPassword != "" && u.Token != "", "token", "cannot go with login_password, since the log-in gives the token")
		at.refuse(a != nil && (sipx.SameURI(u.ID, c.PSI) || sipx.SameURI(u.ID, c.GMS())), "id", "is the identity of the server or of its group service")
	}
	for i, g := range c.Groups {
		merges := g.Controller != nil || slices.ContainsFunc(g.Members, func(m Member) bool { return m.NonControlling })
		root.in("groups", i).refuse(merges && c.EndToEnd(g), "hop_by_hop", "must be true in a group that merges with another server's, which has other keys")
	}
	if a != nil {
		root.refuse(sipx.SameURI(c.PSI, c.GMS()), "psi", "is the identity of the group service")
		a.validate(root.in("authority"), c)
	}
}

func (a *Authority) validate(c checker, whole *Config) {
	u, err := url.Parse(a.URL)
	isOrigin := err == nil && u.Hostname() != "" && a.URL == "https://"+u.Host
	c.refuse(a.URL != "" && !isOrigin, "url", `must look like "https://mcx.example.org:8443", with nothing after the port`)
	for i, d := range []conffile.Duration{a.KeyPeriod, a.GroupKeyLifetime, a.TokenLifetime} {
		key := [...]string{"key_period", "group_key_lifetime", "token_lifetime"}[i]
		c.refuse(d.Duration != 0 && d.Duration < 4*time.Second, key, `must be at least "4s"`)
		c.refuse(d.Duration != 0 && a.Listen == "", key, "needs listen")
	}
	if a.Listen == "" {
		c.refuse(a.URL == "", "listen", `is required, such as ":8443", unless url names services that run apart`)
		c.refuse(a.URL != "" && a.RelayPassword == "", "relay_password", "is required without listen")
		c.refuse(a.Certificate+a.Key != "", "certificate", "needs listen")
		return
	}
	addr, err := ListenAddr(a.Listen)
	c.check("listen", err)
	c.refuse(addr.Addr().IsUnspecified() && a.URL == "", "url", fmt.Sprintf("is required, since clients cannot reach %s", addr.Addr()))
	c.refuse(a.StateDir == "", "state_dir", "is required: the folder for the services' secrets")
	c.refuse(cmp.Or(a.Certificate, whole.SIP.Certificate) == "", "certificate", "is required")
	c.refuse(cmp.Or(a.Key, whole.SIP.Key) == "", "key", "is required")
	c.refuse(!whole.Relays() && strings.TrimSpace(a.RelayPassword) == "", "relay_password", "is required without a SIP listener")
}

// files returns the paths that are relative to the configuration. a may be nil.
func (a *Authority) files() []*string {
	if a == nil {
		return nil
	}
	return []*string{&a.Certificate, &a.Key, &a.CA, &a.StateDir}
}
