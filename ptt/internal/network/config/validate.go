package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/proto/wire"
	"bodycam/ptt/internal/rtp/secure"
	sipx "bodycam/ptt/internal/sip"
)

const needsInsecure = "is not encrypted; use tls, or set insecure = true"

// checker collects problems under a key prefix.
type checker struct {
	prefix   string
	problems *[]error
}

func (c checker) in(section string, index ...int) checker {
	for _, i := range index {
		section = fmt.Sprintf("%s[%d]", section, i)
	}
	return checker{c.prefix + section + ".", c.problems}
}

func (c checker) refuse(wrong bool, key, cause string) {
	if wrong {
		*c.problems = append(*c.problems, conffile.Problem{Key: c.prefix + key, Cause: cause})
	}
}

func (c checker) check(key string, err error) {
	if err != nil {
		c.refuse(true, key, err.Error())
	}
}

func (c checker) uri(key, text string) {
	if text == "" {
		c.refuse(true, key, "is required: a URI such as sip:name@example.org")
		return
	}
	_, err := sipx.ParseURI(text)
	c.check(key, err)
}

func (c checker) bitRate(key string, kbps int) {
	c.refuse(kbps < 0 || kbps > 1_000_000, key, "must be from 0 to 1000000, in kbit/s")
}

// unique checks that an identity has not been seen, and adds it.
func (c checker) unique(seen map[string]bool, key, uri string) {
	c.uri(key, uri)
	c.refuse(uri != "" && seen[sipx.Canonical(uri)], key, fmt.Sprintf("%q is listed twice", uri))
	seen[sipx.Canonical(uri)] = true
}

// Validate implements conffile.Document.
func (c *Config) Validate() error {
	var problems []error
	root := checker{problems: &problems}
	root.uri("psi", c.PSI)
	root.refuse(strings.HasPrefix(c.PSI, "tel:"), "psi", "must be a sip: URI")
	if c.Relays() || !c.HostsAuthority() {
		c.SIP.validate(root.in("sip"), c.Insecure)
	}
	c.validateAuthority(root)
	c.Media.validate(root.in("media"))
	c.Timers.validate(root.in("timers"))
	root.refuse(c.MBMS.Hops < 1 || c.MBMS.Hops > 255, "mbms.hops", "must be from 1 to 255")
	root.refuse(c.Limits.Connections < 1, "limits.connections", "must be at least 1")
	root.refuse(c.Limits.RequestsPerSecond < 1, "limits.requests_per_second", "must be at least 1")
	root.refuse(c.Limits.ControlPerSecond < 1, "limits.control_per_second", "must be at least 1")

	users := map[string]bool{}
	groups := map[string]bool{}
	bearers := map[string]bool{}
	for i, u := range c.Users {
		at := root.in("users", i)
		at.unique(users, "id", u.ID)
		at.refuse(u.Password == "" && u.Token == "" && !c.Insecure && c.Authority == nil && len(c.SIP.TrustedProxies) == 0,
			"id", "has neither a password nor a token; give it one, or set insecure = true")
		for _, alias := range u.Aliases {
			at.uri("aliases", alias)
		}
	}
	root.refuse(len(c.Groups) == 0, "groups", "at least one [[groups]] table is required")
	for i, g := range c.Groups {
		at := root.in("groups", i)
		at.unique(groups, "id", g.ID)
		g.validate(at, users)
		if g.Bearer != nil {
			at.refuse(c.MBMS.Interface == "", "bearer", "needs mbms.interface")
			g.Bearer.validate(at.in("bearer"), bearers)
		}
		if g.Controller != nil {
			g.Controller.validate(at.in("controller"), c.Insecure)
		}
	}
	c.validateRoster(root, groups)
	return errors.Join(problems...)
}

// ListenAddr reads a listener's address; without a host it is loopback.
func ListenAddr(text string) (netip.AddrPort, error) {
	if host, port, err := net.SplitHostPort(text); err == nil && (host == "" || host == "localhost") {
		text = "127.0.0.1:" + port
	}
	addr, err := netip.ParseAddrPort(text)
	if err != nil {
		return addr, fmt.Errorf(`%q is not an IP address and port, such as "192.0.2.1:5061", or ":5061" for loopback`, text)
	}
	return addr, nil
}

func (s SIP) validate(c checker, insecure bool) {
	for _, l := range [][2]string{{"udp", s.UDP}, {"tcp", s.TCP}, {"tls", s.TLS}} {
		if key, text := l[0], l[1]; text != "" {
			_, err := ListenAddr(text)
			c.check(key, err)
			c.refuse(key != "tls" && !insecure, key, needsInsecure)
		}
	}
	c.refuse(s.UDP+s.TCP+s.TLS == "", "tls", `no listener is given; set one, such as tls = ":5061"`)
	c.refuse(s.TLS != "" && s.Certificate == "", "certificate", "is required with tls")
	c.refuse(s.TLS != "" && s.Key == "", "key", "is required with tls")
	c.refuse(s.TLS == "" && s.ClientCA != "", "client_ca", "needs tls")
}

// Provisioned returns the provisioned media key, or nil if there is none.
func (m Media) Provisioned() (secure.Keyer, error) {
	if m.Key == "" {
		return nil, nil
	}
	secret, err := hex.DecodeString(m.Key)
	if err != nil {
		return nil, errors.New("must be hex digits, 32 or more")
	}
	return secure.NewProvisioned(secret)
}

func (m Media) validate(c checker) {
	_, err := m.Provisioned()
	c.check("key", err)
	c.refuse(m.Address.IsMulticast(), "address", "must be an address of this machine")
	c.refuse(m.Advertise.IsMulticast() || m.Advertise.IsUnspecified(), "advertise", "must be an address that clients can reach")
	c.refuse(m.FirstPort == 0 && m.LastPort != 0, "first_port", "is required with last_port")
	c.refuse(m.FirstPort != 0 && int(m.LastPort)-int(m.FirstPort) < 11, "last_port", "must leave at least 12 ports, 6 for each session")
	c.refuse(m.ControlPort != 0 && !m.Multiplex, "control_port", "needs multiplex = true")
}

func (t Timers) validate(c checker) {
	for i, d := range []conffile.Duration{t.T2, t.T3, t.T4, t.T6} {
		c.refuse(d.Duration < 10*time.Millisecond, [...]string{"t2", "t3", "t4", "t6"}[i], `must be at least "10ms"`)
	}
	for i, n := range []int{t.C2, t.C3, t.C4, t.C6} {
		c.refuse(n < 1 || n > 100, [...]string{"c2", "c3", "c4", "c6"}[i], "must be from 1 to 100")
	}
	for i, d := range []conffile.Duration{t.NoMedia, t.Silence, t.Location} {
		c.refuse(d.Duration != 0 && d.Duration < time.Second, [...]string{"no_media", "silence", "location"}[i], `must be at least "1s", or "0s" for off`)
	}
	c.refuse(t.Session.Duration < 2*time.Second, "session", `must be at least "2s"`)
}

func (g Group) validate(c checker, users map[string]bool) {
	c.refuse(g.Call != "" && g.Call != "chat" && g.Call != "prearranged", "call", `must be "chat" or "prearranged"`)
	c.refuse(g.Speech != "" && g.Speech != "amr-wb" && g.Speech != "amr", "speech", `must be "amr-wb" or "amr"`)
	for i, n := range []int{g.Transmitters, g.UserReceptions, g.StreamReceptions, g.CallReceptions} {
		c.refuse(n < 0, [...]string{"transmitters", "receptions_per_user", "receptions_per_stream", "receptions_per_call"}[i], "must not be negative")
	}
	c.bitRate("stream_kbps", g.StreamKbps)
	members := map[string]bool{}
	for i, m := range g.Members {
		at := c.in("members", i)
		at.unique(members, "user", m.User)
		at.refuse(m.User != "" && !users[sipx.Canonical(m.User)], "user", fmt.Sprintf("%q has no [[users]] table", m.User))
		at.bitRate("downlink_kbps", m.DownlinkKbps)
		at.refuse(m.NonControlling && m.Dialect == wire.Legacy, "dialect", "a non-controlling function needs two SSRCs")
	}
}

func (b *Bearer) validate(c checker, taken map[string]bool) {
	tmgi, err := wire.ParseTMGI(b.TMGI)
	c.check("tmgi", err)
	c.refuse(err == nil && taken[string(tmgi)], "tmgi", "another group has it")
	c.refuse(!b.General.Addr().IsMulticast() || b.General.Port() == 0 || b.General.Port() > 65528,
		"general", `must be a multicast address and a port up to 65528, such as "239.1.2.3:5000"`)
	c.refuse(b.General.IsValid() && taken[b.General.String()], "general", "another group has it")
	taken[string(tmgi)] = true
	taken[b.General.String()] = true
	c.refuse(b.Media.IsValid() && (!b.Media.IsMulticast() || b.Media.Is4() != b.General.Addr().Is4()),
		"media", "must be a multicast address of the same IP version as general")
	for _, area := range b.ServiceAreas {
		_, err := hex.DecodeString(area)
		c.refuse(err != nil || area == "", "service_areas", fmt.Sprintf(`%q is not hex, such as "0001"`, area))
	}
}

// Address returns the transport, in lower case, and the host and port.
func (t *Controller) Address() (transport, hostPort string, err error) {
	u, err := url.Parse(t.Server)
	if err != nil || u.Hostname() == "" || u.Port() == "" || (u.Scheme != "tcp" && u.Scheme != "tls") {
		return "", "", fmt.Errorf(`%q is not like "tls://host:5061" or "tcp://host:5060"`, t.Server)
	}
	return u.Scheme, u.Host, nil
}

func (t *Controller) validate(c checker, insecure bool) {
	transport, _, err := t.Address()
	c.check("server", err)
	c.refuse(transport == "tcp" && !insecure, "server", needsInsecure)
	c.uri("psi", t.PSI)
	c.uri("group", t.Group)
	c.uri("user", t.User)
}
