package site

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"golang.org/x/net/idna"
)

const (
	// certificateYears outlasts the cameras, since an expiry would cut them all off at once.
	certificateYears = 20
	// backdating allows for a clock that was set to the wrong time zone.
	backdating = 24 * time.Hour
	// maxHost leaves room for a user part in a URI of 255 characters.
	maxHost = 190
)

// host is a DNS name in ASCII, or an IP address.
type host struct {
	name string
	addr netip.Addr // valid if the name is an address
}

// dnsName ends in a label that starts with a letter, which a mistyped address does not.
var dnsName = regexp.MustCompile(`^([a-z0-9-]{1,63}\.)*[a-z][a-z0-9-]{0,62}$`)

func parseHost(text string) (host, error) {
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		addr = addr.Unmap()
		if addr.IsUnspecified() || addr.IsMulticast() || addr.Zone() != "" {
			return host{}, fmt.Errorf("cameras cannot dial %s; give this machine's own address or name", text)
		}
		return host{addr.String(), addr}, nil
	}
	name, err := idna.Lookup.ToASCII(strings.TrimSuffix(text, "."))
	if err != nil || !dnsName.MatchString(name) || len(name) > maxHost {
		return host{}, fmt.Errorf("%q is not a DNS name or an IP address, such as mcx.example.org or 192.0.2.10, with no scheme or port", text)
	}
	return host{name: name}, nil
}

func (h host) isLoopback() bool { return h.addr.IsLoopback() || h.name == "localhost" }

// inURI is the host as it stands in a URI.
func (h host) inURI() string {
	if h.addr.Is6() {
		return "[" + h.name + "]"
	}
	return h.name
}

// credential is a certificate with its key.
type credential struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	// The same in PEM.
	certificateText, keyText []byte
}

// newCertificates makes a site's root, and its server's certificate.
func newCertificates(hosts []host, now time.Time) (root, server credential, err error) {
	root, err = issue(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "mcvideod site " + rand.Text()[:8]},
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		IsCA:     true, MaxPathLenZero: true,
	}, nil, now)
	if err != nil {
		return root, server, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "mcvideod"},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, h := range hosts {
		if h.addr.IsValid() {
			template.IPAddresses = append(template.IPAddresses, net.IP(h.addr.AsSlice()))
		} else {
			template.DNSNames = append(template.DNSNames, h.name)
		}
	}
	server, err = issue(template, &root, now)
	return root, server, err
}

// issue makes a key and its certificate, which is self-signed if issuer is nil.
func issue(template *x509.Certificate, issuer *credential, now time.Time) (c credential, err error) {
	c.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return c, err
	}
	template.NotBefore = now.Add(-backdating)
	template.NotAfter = now.AddDate(certificateYears, 0, 0)
	template.BasicConstraintsValid = true
	if issuer == nil {
		issuer = &credential{certificate: template, key: c.key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, c.key.Public(), issuer.key)
	if err != nil {
		return c, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(c.key)
	if err != nil {
		return c, err
	}
	c.certificateText = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	c.keyText = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	c.certificate, err = x509.ParseCertificate(der)
	return c, err
}
