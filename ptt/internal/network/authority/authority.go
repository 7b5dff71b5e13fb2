// Package authority is the common services of TS 33.180 for a small site, on one
// HTTPS port: identity management, key management, and the configuration and group
// documents with the groups' keys.
//
// It holds every key. A relay that runs apart from it logs in like any user, gets
// the keys of its own identity, and passes on group keys that are sealed to others.
package authority

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"bodycam/internal/tlsfault"
	"bodycam/internal/wake"
	"bodycam/ptt/internal/proto/kms"
	"bodycam/ptt/internal/proto/mikey"
	sipx "bodycam/ptt/internal/sip"
)

// What a relay asks for, beyond what a client does.
const (
	// PathTokenKeys holds the keys that sign tokens, as a JSON Web Key Set.
	PathTokenKeys = "/jwks"
	// PathChanges answers with a new ETag once any document or group key has changed.
	// While the If-None-Match is current it waits, and then answers 304.
	PathChanges = "/changes"
	// PathRevoked holds Revoked, as JSON.
	PathRevoked = "/revoked"
	// AssertedIdentity names the user for whom the relay fetches a document (TS 24.109).
	AssertedIdentity = "X-3GPP-Asserted-Identity"
)

const (
	// maxRequest is far above a form or a signed request to the KMS.
	maxRequest     = 64 << 10
	maxConnections = 1024
	// changesWait is below the time that a client gives a request.
	changesWait = 10 * time.Second
)

// Config is what lasts as long as the process.
type Config struct {
	// Listen is "address:port". URL, by which clients know the services, defaults to it.
	Listen, URL string
	Certificate tls.Certificate
	// Dir holds the secrets.
	Dir string
	// PSI is the relay's identity, and GMS the one that signs group keys.
	PSI, GMS      string
	RelayPassword string

	KeyPeriod, GroupKeyLifetime, TokenLifetime time.Duration
}

// Directory is who may log in, and who belongs where.
type Directory struct {
	Users  []User
	Groups []Group
	// Withdrawn has the IDs of former users, for the relay.
	Withdrawn []string
}

// User logs in under any of Names.
type User struct {
	ID                   string
	Names                []string
	Password             string
	Transport, Integrity kms.SharedKey
}

// Group lists its members by their User.ID.
type Group struct {
	ID      string
	Members []string
	// HopByHop groups have no GMK.
	HopByHop bool
}

// Authority is safe for concurrent use.
type Authority struct {
	config    Config
	log       *slog.Logger
	listener  net.Listener
	secrets   secrets
	issuer    *mikey.Issuer
	tokens    *tokens
	logins    logins
	groups    *groupKeys
	directory atomic.Pointer[Directory]
	// work admits one costly calculation at a time, so that they cannot starve a relay
	// in the same process.
	work chan struct{}
}

// New reads or makes the secrets, and opens the port. Run must follow.
func New(config Config, directory Directory, log *slog.Logger) (a *Authority, err error) {
	a = &Authority{log: log, work: make(chan struct{}, 1)}
	if a.listener, err = net.Listen("tcp", config.Listen); err != nil {
		return nil, err
	}
	if config.URL == "" {
		config.URL = "https://" + a.listener.Addr().String()
	}
	a.config = config
	if err := a.load(directory); err != nil {
		return nil, errors.Join(err, a.listener.Close())
	}
	return a, nil
}

func (a *Authority) load(directory Directory) error {
	address, err := url.Parse(a.config.URL)
	if err != nil {
		return err
	}
	if a.secrets, err = loadSecrets(a.config.Dir); err != nil {
		return err
	}
	calendar := mikey.Calendar{KMS: address.Hostname(), Period: uint64(a.config.KeyPeriod / time.Second)}
	if a.issuer, err = mikey.NewIssuer(calendar, a.secrets.Masters); err != nil {
		return err
	}
	if a.tokens, err = newTokens(a.config, a.secrets); err != nil {
		return err
	}
	if a.groups, err = loadGroupKeys(a.config, a.issuer, a.log); err != nil {
		return err
	}
	return a.SetDirectory(directory)
}

// URL is the issuer, the KMS and the XCAP root.
func (a *Authority) URL() string { return a.config.URL }

// Transport reaches the services from their own machine, whatever their URL's host resolves to.
func (a *Authority) Transport() http.RoundTripper {
	roots := x509.NewCertPool()
	roots.AddCert(a.config.Certificate.Leaf)
	return &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots},
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, a.listener.Addr().String())
		},
	}
}

// SetDirectory takes new users and groups. A group whose members have changed gets a
// new key, and if one has left, its old keys are revoked.
func (a *Authority) SetDirectory(d Directory) error {
	a.directory.Store(&d)
	return a.groups.setGroups(d.Groups, time.Now())
}

// user returns the user of an MCVideo ID, which may be the relay, or nil.
func (a *Authority) user(id string) *User {
	if sipx.SameURI(id, a.config.PSI) {
		return &User{ID: a.config.PSI, Password: a.config.RelayPassword}
	}
	users := a.directory.Load().Users
	for i := range users {
		if users[i].ID == id {
			return &users[i]
		}
	}
	return nil
}

func (a *Authority) routes() *http.ServeMux {
	routes := http.NewServeMux()
	a.routeIdentity(routes)
	a.routeKMS(routes)
	a.routeDocuments(routes)
	return routes
}

// Run serves until ctx ends.
func (a *Authority) Run(ctx context.Context) {
	server := &http.Server{
		Handler:        http.MaxBytesHandler(a.routes(), maxRequest),
		TLSConfig:      &tls.Config{Certificates: []tls.Certificate{a.config.Certificate}, MinVersion: tls.VersionTLS12},
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ErrorLog:       tlsfault.ForHTTP(a.log),
		ReadTimeout:    2 * changesWait,
		WriteTimeout:   3 * changesWait,
		IdleTimeout:    2 * changesWait,
		MaxHeaderBytes: maxRequest,
	}
	a.log.Info("authority listening", "url", a.config.URL, "address", a.listener.Addr().String())
	var workers sync.WaitGroup
	workers.Go(func() {
		if err := server.ServeTLS(netutil.LimitListener(a.listener, maxConnections), "", ""); !errors.Is(err, http.ErrServerClosed) {
			a.log.Error("authority stopped", "error", err)
		}
	})
	for wake.Sleep(ctx, min(time.Minute, a.config.GroupKeyLifetime/4)) {
		if err := a.groups.renew(time.Now()); err != nil {
			a.log.Error("group keys not renewed", "error", err)
		}
	}
	_ = server.Close() // There is nothing left to do about an error.
	workers.Wait()
}

// costly runs f in its turn, unless the client has gone by then.
func (a *Authority) costly(r *http.Request, f func()) error {
	select {
	case a.work <- struct{}{}:
	case <-r.Context().Done():
		return fmt.Errorf("too busy: %w", r.Context().Err())
	}
	defer func() { <-a.work }()
	f()
	return nil
}
