package site

import (
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"strconv"

	"github.com/pelletier/go-toml/v2"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/network/config"
)

// The files of a bundle, besides rootFile.
const (
	bundleFile   = "bodycam.toml"
	passwordFile = "login-password"
)

// member is a new camera or dispatcher.
type member struct {
	name, short, id string
	password        string
	group           config.Group
	dispatcher      bool
	cells           map[string]string // of its row, by folded heading
}

func newMember(name, short, domain string, group config.Group) member {
	return member{name: name, short: short, id: "sip:" + short + "@" + domain, password: rand.Text(), group: group}
}

// table is the member's part of the server's configuration.
func (m member) table() []byte {
	text := fmt.Appendf(nil, "\n[[users]]\nid = %s\nname = %s\nlogin_password = %s\ngroups = [%s]\n",
		quoted(m.id), quoted(m.name), quoted(m.password), quoted(m.group.ID))
	if m.dispatcher {
		text = append(text, "dispatcher = true\n"...)
	}
	return text
}

// network is how clients reach a site.
type network struct {
	server, issuer, psi string
	roots               []byte // nil for the system's
}

// network refuses a site in which a bundle could not work.
func (s *site) network() (network, error) {
	if !s.HostsAuthority() || s.SIP.TLS == "" {
		return network{}, fmt.Errorf(`%s must have sip.tls and authority.listen, as a site from "mcvideod init" has; `+
			"otherwise add a [[users]] table by hand, and send the server SIGHUP", s.path)
	}
	sip, _ := config.ListenAddr(s.SIP.TLS) // validated, as are the others
	https, _ := config.ListenAddr(s.Authority.Listen)
	issuer, _ := url.Parse(cmp.Or(s.Authority.URL, "https://"+https.String()))
	if sip.Port() == 0 || issuer.Port() == "0" {
		return network{}, fmt.Errorf("%s listens on port 0, which no bundle can name", s.path)
	}
	n := network{server: "tls://" + net.JoinHostPort(issuer.Hostname(), strconv.Itoa(int(sip.Port()))), issuer: issuer.String(), psi: s.PSI}
	var err error
	n.roots, err = s.roots(issuer.Hostname())
	return n, err
}

// roots returns the site's root if it vouches for the server, or nil if the system's do.
func (s *site) roots(host string) ([]byte, error) {
	pair, err := conffile.ReadKeyPair(s.SIP.Certificate, s.SIP.Key)
	if err != nil {
		return nil, err
	}
	options := x509.VerifyOptions{DNSName: host, Intermediates: x509.NewCertPool()}
	for _, der := range pair.Certificate[1:] {
		if c, err := x509.ParseCertificate(der); err == nil {
			options.Intermediates.AddCert(c)
		}
	}
	if _, err := pair.Leaf.Verify(options); err == nil {
		return nil, nil
	}
	path := s.beside(rootFile)
	options.Roots, err = conffile.ReadRoots(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cameras need the root of %s; save it as %s", s.SIP.Certificate, path)
	}
	if err != nil {
		return nil, err
	}
	_, err = pair.Leaf.Verify(options)
	if err != nil {
		return nil, fmt.Errorf("with %s, a camera would refuse %s: %w", path, s.SIP.Certificate, err)
	}
	return os.ReadFile(path)
}

// bundle returns the folder with a member's settings and credentials.
func (n network) bundle(m member, common settings) (entry, error) {
	files := []entry{{name: passwordFile, data: []byte(m.password + "\n")}}
	mcvideo := table{
		"server": n.server, "psi": n.psi, "user": m.id, "group": m.group.ID,
		"login": table{"issuer": n.issuer, "password_file": passwordFile},
	}
	if m.group.Call == "prearranged" {
		mcvideo["call"] = m.group.Call
	}
	if n.roots != nil {
		mcvideo["ca_file"] = rootFile
		files = append(files, entry{name: rootFile, data: n.roots})
	}
	document := table{"version": 1, "mcvideo": mcvideo}
	files, err := common.apply(m, document, files)
	if err != nil {
		return entry{}, err
	}
	text := fmt.Appendf(nil, "# The network's settings for %s. Install this folder with \"bodycam provision\".\n", m.name)
	body, err := toml.Marshal(document)
	return entry{name: m.short, folder: append(files, entry{name: bundleFile, data: append(text, body...)})}, err
}
