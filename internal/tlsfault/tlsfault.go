// Package tlsfault says why a TLS handshake failed, and what to change.
package tlsfault

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"
)

// byText is for errors to which crypto/tls gives no type.
type byText []struct{ text, advice string }

func (table byText) find(err error) string {
	if err == nil {
		return ""
	}
	for _, row := range table {
		if strings.Contains(err.Error(), row.text) {
			return row.advice
		}
	}
	return ""
}

const notTLS = "that port does not speak TLS; check the scheme and the port"

var atClient = byText{
	{"remote error: tls: certificate required", "the server asks for a certificate; set cert_file and key_file"},
	{"remote error: tls: unknown certificate authority", "the server does not trust the authority that issued cert_file"},
	{"remote error: tls: expired certificate", "cert_file has expired, or the server's clock is wrong"},
	{"remote error: tls: bad certificate", "the server wants another client certificate; check cert_file and key_file"},
	{"protocol version", "the server must offer TLS 1.2 or later"},
	{"insecure algorithm", "the server's certificate is signed with SHA-1 or MD5; issue it again with SHA-256"},
	{"HTTP response to HTTPS client", notTLS},
}

var atServer = byText{
	{"remote error: tls: unknown certificate authority", "the client does not trust our certificate's authority; give it that as ca_file"},
	{"remote error: tls: expired certificate", "our certificate has expired, or the client's clock is wrong"},
	{"remote error: tls: bad certificate", "the client refuses our certificate: check its ca_file and its clock, and that subjectAltName holds the name it dials"},
	{"didn't provide a certificate", "the client has no certificate from an authority that we trust; set its cert_file and key_file"},
	{"does not look like a TLS handshake", "the client does not speak TLS; its address must begin with tls://"},
	{"HTTP request to an HTTPS server", "the client does not speak TLS; its address must begin with https://"},
	{"remote error: tls: unknown certificate", "the client, often a browser, does not trust our certificate; install its authority there"},
	{"unsupported versions", "the client must offer TLS 1.2 or later"},
	{"unknown authority", "the client's certificate is not from an authority that we trust"},
	{"expired or is not yet valid", "the client's certificate is out of date, or our clock is wrong"},
	{"incompatible key usage", "the client's certificate needs the extended key usage clientAuth"},
}

// AtServer returns advice on a handshake that a client began, or "".
func AtServer(err error) string { return atServer.find(err) }

// AtClient returns advice on a failed connection, or "" if TLS is not known to be the cause.
func AtClient(err error) string {
	if wrong, ok := errors.AsType[x509.HostnameError](err); ok {
		return onName(wrong)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return notTLS
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok {
		return onInvalid(invalid)
	}
	advice := atClient.find(err)
	if unknown, ok := errors.AsType[x509.UnknownAuthorityError](err); ok && advice == "" {
		advice = "set ca_file to the operator's root certificate"
		if unknown.Cert != nil {
			advice += fmt.Sprintf("; the server's was issued by %.100q, and if that is not the root, the server must send the whole chain", unknown.Cert.Issuer)
		}
	}
	return advice
}

// Explain returns err, followed by the advice of AtClient if there is any.
func Explain(err error) error {
	if advice := AtClient(err); advice != "" {
		return fmt.Errorf("%w; %s", err, advice)
	}
	return err
}

func onName(wrong x509.HostnameError) string {
	var names []string
	if c := wrong.Certificate; c != nil {
		names = append(names, c.DNSNames...)
		for _, ip := range c.IPAddresses {
			names = append(names, ip.String())
		}
	}
	if len(names) == 0 {
		return fmt.Sprintf("the server's certificate names no host in subjectAltName (SAN), and its common name does not count; issue it again with %s there", wrong.Host)
	}
	return fmt.Sprintf("call the server by a name that the certificate holds (%.200q), or issue it again with %s in subjectAltName", strings.Join(names, ", "), wrong.Host)
}

func onInvalid(invalid x509.CertificateInvalidError) string {
	switch c := invalid.Cert; {
	case invalid.Reason == x509.Expired && c != nil:
		return fmt.Sprintf("the camera's clock is wrong, or the server's certificate has expired: it is valid from %s to %s, and the clock says %s",
			c.NotBefore.Format(time.DateOnly), c.NotAfter.Format(time.DateOnly), time.Now().UTC().Format(time.DateOnly))
	case invalid.Reason == x509.IncompatibleUsage:
		return "the server's certificate is not one for a server; issue it again with the extended key usage serverAuth"
	}
	return "the server's certificate or its chain is not valid; have it issued again"
}
