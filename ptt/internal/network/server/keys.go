package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/account"
	"bodycam/ptt/internal/account/login"
	"bodycam/ptt/internal/network/authority"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/xmlsec"
	"bodycam/ptt/internal/rtp/keyed"
	sipx "bodycam/ptt/internal/sip"
)

// Warning codes of TS 24.281 clause 4.4.
const (
	warnKeyMessage = 136
	warnSignature  = 139
	warnDecryption = 140
)

// maxAuthorityConnections is how many requests to the authority may be under way.
const maxAuthorityConnections = 16

// keyService is the relay's own log-in to the authority. It gives the relay the keys of
// the PSI, which open CSKs, and no key of any group.
type keyService struct {
	url      string
	hosted   *authority.Authority // nil if it runs apart
	account  *account.Account
	verifier atomic.Pointer[authority.Verifier]

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// openKeys logs in to the authority, having started it if it runs here.
func (s *Server) openKeys() error {
	c := s.config.Authority
	if c == nil {
		return nil
	}
	if !s.config.Relays() {
		return errors.New(`sip: no listener is given; set one, or run only the services with "mcvideod authority"`)
	}
	k := &keyService{url: c.URL}
	settings := account.Config{
		Login: login.Config{ClientID: "mcvideod", RedirectURI: login.DefaultRedirectURI, Username: s.config.PSI, Password: cmp.Or(c.RelayPassword, rand.Text())},
		User:  s.config.PSI,
		Log:   s.log,
	}
	var ctx context.Context
	ctx, k.stop = context.WithCancel(context.Background())
	s.keys = k
	if s.config.HostsAuthority() {
		hosted, err := authority.Open(s.config, settings.Login.Password, s.log)
		if err != nil {
			return err
		}
		k.workers.Go(func() { hosted.Run(ctx) })
		k.hosted = hosted
		k.url = hosted.URL()
		settings.HTTP = hosted.Transport()
	} else {
		roots, err := conffile.ReadRoots(c.CA)
		if err != nil {
			return fmt.Errorf("authority.ca: %w", err)
		}
		settings.HTTP = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, MaxConnsPerHost: maxAuthorityConnections}
		if c.StateDir != "" {
			settings.Dir = filepath.Join(c.StateDir, "relay")
		}
	}
	if err := k.logIn(ctx, settings); err != nil {
		return fmt.Errorf("authority: %w", err)
	}
	k.workers.Go(func() { s.watchDocuments(ctx) })
	return nil
}

func (k *keyService) logIn(ctx context.Context, settings account.Config) (err error) {
	tokenKeys := k.url + authority.PathTokenKeys
	settings.Login.Issuer = k.url
	settings.KMS = k.url
	settings.Extra = []string{tokenKeys}
	settings.Changed = func() {
		if k.account == nil {
			return
		}
		if verifier, err := authority.NewVerifier(k.account.Document(tokenKeys)); err == nil {
			k.verifier.Store(verifier)
		}
	}
	if k.account, err = account.Open(settings); err != nil {
		return err
	}
	settings.Changed()
	k.workers.Go(func() {
		defer k.account.Close()
		k.account.Run(ctx)
	})
	if k.hosted != nil { // A failure here, such as a certificate for another name, would not pass.
		return k.account.Check(ctx)
	}
	return nil
}

// close may be called on nil.
func (k *keyService) close() {
	if k != nil {
		k.stop()
		k.workers.Wait()
	}
}

// Authority returns the services if they run in this process, and otherwise nil.
func (s *Server) Authority() *authority.Authority {
	if s.keys == nil {
		return nil
	}
	return s.keys.hosted
}

// needsToken reports whether a user must show a token: its own, or one from a log-in.
func (s *Server) needsToken(u *user) bool {
	return u.Token != "" || (s.keys != nil && u.Password == "")
}

// acceptsToken does no I/O.
func (s *Server) acceptsToken(u *user, token string, now time.Time) bool {
	if u.Token != "" {
		return sipx.Equal(token, u.Token)
	}
	if token == "" || s.keys == nil || s.keys.verifier.Load() == nil {
		return false
	}
	id, err := s.keys.verifier.Load().Verify(token, login.ScopeService, now)
	return err == nil && sipx.SameURI(id, u.ID)
}

// offeredKey is the outcome of opening the CSK of a request.
type offeredKey struct {
	key mikey.Key
	err error
}

// openCSK does the costly work on a request that brings a CSK. The lock must not be held.
func (s *Server) openCSK(r *request) {
	u := s.findUser(r.user)
	if s.keys == nil || u == nil {
		return
	}
	parts, _ := sipx.Body(r) // parse refuses a bad one.
	if message := parts.Find(body.TypeMIKEY); message != nil {
		key, err := s.keys.account.Open(message, u.ID)
		r.csk = &offeredKey{key, err}
	}
}

// unprotect verifies and decrypts the XML of a request, or returns the refusal.
func (r *request) unprotect() *sip.Response {
	keys := r.server.keys
	var ring xmlsec.Ring
	switch {
	case keys == nil || r.from == nil:
		return nil
	case r.csk != nil && (keys.verifier.Load() == nil || errors.Is(r.csk.err, account.ErrNoKeySet)):
		return r.refuse(sip.StatusServiceUnavailable, 0, "the server has not yet logged in to its authority")
	case r.csk != nil && r.csk.err != nil:
		return r.refuse(sip.StatusForbidden, warnKeyMessage, "authentication of the MIKEY-SAKKE I_MESSAGE failed: "+r.csk.err.Error())
	case r.csk != nil:
		ring.Current = xmlsec.NewKeys(r.csk.key, r.from.ID)
	case r.from.binding != nil && r.from.binding.keyed && (r.from.binding.carries(r) || sipx.HasToTag(r.Request)):
		ring = r.from.link.XML()
	case r.parts.Find(xmlsec.TypeSignatures) == nil:
		return nil
	}
	opened, err := ring.Open(r.parts, xmlsec.Policy{})
	switch {
	case errors.Is(err, xmlsec.ErrSignature):
		return r.refuse(sip.StatusForbidden, warnSignature, xmlsec.ErrSignature.Error())
	case err != nil:
		return r.refuse(sip.StatusForbidden, warnDecryption, xmlsec.ErrDecryption.Error())
	}
	r.parts = opened
	return nil
}

// takeCSK puts the CSK of an admitted request to use, or returns the refusal.
func (s *Server) takeCSK(r *request) *sip.Response {
	if r.csk == nil {
		return nil
	}
	u := r.from
	if u.link == nil {
		u.link = keyed.NewLink(keyed.Server, u.ID)
	}
	if err := u.link.Add(r.csk.key); err != nil {
		return r.refuse(sip.StatusForbidden, warnKeyMessage, err.Error())
	}
	u.binding.keyed = true
	s.log.Info("key received", "user", u.ID, "key", r.csk.key.String())
	return nil
}

// protect encrypts and signs the XML of a request to a user who has sent a CSK. The lock
// must not be held.
func (s *Server) protect(to string, req *sip.Request) error {
	u := s.findUser(to)
	if s.keys == nil || u == nil || len(req.Body()) == 0 {
		return nil
	}
	var link *keyed.Link
	s.locked(func(time.Time) {
		if u.binding == nil || u.binding.keyed {
			link = u.link
		}
	})
	if link == nil {
		return nil
	}
	parts, err := sipx.Body(req)
	if err == nil {
		parts, err = link.XML().Protect(parts, xmlsec.Policy{})
	}
	sipx.ReplaceBody(req, parts...)
	return err
}

var errNeedsKeys = errors.New("function not allowed due to the group being protected end to end: log in, with keys")

// linkFor returns the keys of a user's session in the call, which are nil in a group that
// is protected hop by hop.
func (c *call) linkFor(u *user) (*keyed.Link, error) {
	switch {
	case !c.server.config.EndToEnd(c.group.Group):
		return nil, nil
	case u == nil || !u.binding.keyed:
		return nil, errNeedsKeys
	}
	return u.link, nil
}
