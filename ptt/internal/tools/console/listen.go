package console

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"time"

	"golang.org/x/net/netutil"

	"bodycam/internal/conffile"
	"bodycam/internal/tlsfault"
	"bodycam/ptt/internal/network/config"
)

const (
	tokenVariable  = "MCVIDEO_CONSOLE_TOKEN"
	maxConnections = 256
	// sendBuffer keeps the kernel from hiding seconds of media from a browser's queue.
	sendBuffer = 256 << 10
)

// validToken is long enough not to be guessed, and fits a header and a URL as it is.
var validToken = regexp.MustCompile(`^[A-Za-z0-9._~+/=-]{16,256}$`)

// door is where browsers come in.
type door struct {
	listener net.Listener
	token    string      // or "" on loopback
	tls      *tls.Config // or nil on loopback
	// greeting tells the operator what to open. It may hold the token, so it is not logged.
	greeting string
}

// openDoor listens. Beyond loopback it insists on a token, and on TLS, without
// which the token could be overheard and browsers withhold their video decoder.
func openDoor(address, token string, sip config.SIP) (*door, error) {
	addr, err := config.ListenAddr(address)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	if token != "" && !validToken.MatchString(token) {
		return nil, fmt.Errorf("%s must be 16 to 256 letters, digits or any of . _ ~ + / = -", tokenVariable)
	}
	d, scheme, rest := &door{token: token}, "http", ""
	if !addr.Addr().IsLoopback() {
		if token == "" {
			d.token = rand.Text()
			rest = "#token=" + d.token
		}
		pair, err := certificate(sip)
		if err != nil {
			return nil, fmt.Errorf("the console's certificate: %w", err)
		}
		d.tls, scheme = &tls.Config{Certificates: []tls.Certificate{pair}}, "https"
		rest += fmt.Sprintf("\nIts certificate has the SHA-256 fingerprint %x", sha256.Sum256(pair.Certificate[0]))
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	d.listener = netutil.LimitListener(shallow{listener}, maxConnections)
	d.greeting = fmt.Sprintf("Console: %s://%s/%s", scheme, hostPort(listener.Addr().(*net.TCPAddr).AddrPort()), rest)
	return d, nil
}

// hostPort names this machine if the listener is on all of its addresses.
func hostPort(addr netip.AddrPort) string {
	if name, err := os.Hostname(); err == nil && addr.Addr().IsUnspecified() {
		return fmt.Sprintf("%s:%d", name, addr.Port())
	}
	return addr.String()
}

// certificate returns the server's, or else makes one for this run.
func certificate(sip config.SIP) (tls.Certificate, error) {
	if sip.Certificate != "" {
		return conffile.ReadKeyPair(sip.Certificate, sip.Key)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	now := time.Now()
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "mcvideod console"}, NotBefore: now.Add(-time.Hour), NotAfter: now.AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

// shallow gives each connection a small send buffer.
type shallow struct{ *net.TCPListener }

func (l shallow) Accept() (net.Conn, error) {
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	_ = conn.SetWriteBuffer(sendBuffer) // The default only adds delay.
	return conn, nil
}

// serve answers browsers until ctx ends, which is no error.
func (d *door) serve(ctx context.Context, handler http.Handler, log *slog.Logger) (err error) {
	s := &http.Server{
		Handler: handler, TLSConfig: d.tls, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: stallTime, WriteTimeout: stallTime, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: tlsfault.ForHTTP(log),
	}
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Close() })()
	if d.tls != nil {
		err = s.ServeTLS(d.listener, "", "")
	} else {
		err = s.Serve(d.listener)
	}
	if ctx.Err() == nil {
		return fmt.Errorf("serve the console: %w", err)
	}
	return nil
}
