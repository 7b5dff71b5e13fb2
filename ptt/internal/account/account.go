// Package account holds what a client or a relay gets from the common services of TS 33.180:
// its tokens, its key sets, its group's keys and its configuration documents.
//
// [Account.Run] fetches and renews them in the background, and stores them. Every
// other method answers from what is stored, so a client goes on calling while
// those services are down.
package account

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/account/login"
	"bodycam/ptt/internal/proto/kms"
)

const (
	// renewalTimeout bounds one pass through every service.
	renewalTimeout = time.Minute
	// maxRenewal is the longest wait between passes. Each also learns of revocations.
	maxRenewal = 6 * time.Hour
	// The wait after a failure doubles from firstRetry to lastRetry. A refused password
	// waits longer, so that the account is not locked.
	firstRetry    = time.Second
	lastRetry     = time.Minute
	passwordRetry = 10 * time.Minute
)

// Config holds the local settings. Each wins over what a document says.
type Config struct {
	// Login is not used without an issuer. Token then gives the access token.
	Login login.Config
	Token func() string

	// Documents is the XCAP root of the initial configuration. Without it none is fetched.
	Documents string
	ClientID  string
	// Extra lists the URLs of more documents to keep.
	Extra []string

	User, PSI, Group string
	// KMS is a URL. GMS is the identity that signs group keys, and Domain that to
	// which a CSK is sealed; both default to the PSI.
	KMS, GMS, Domain string
	// NoKeys leaves the KMS alone.
	NoKeys               bool
	Transport, Integrity kms.SharedKey

	// Dir is where all is stored. Without it nothing outlasts the process.
	Dir  string
	HTTP http.RoundTripper
	// Changed is called after any change. It must not block.
	Changed func()
	Log     *slog.Logger
}

// Account is safe for concurrent use.
type Account struct {
	config    Config
	store     *store
	web       *web
	rollovers *rollovers
	renew     wake.Signal
	doubted   atomic.Bool
	session   *login.Session // It belongs to Run, and is nil without an issuer.
	validated validated
	group     groupKeeper

	passed chan struct{} // Closed after the first pass.

	mu      sync.Mutex
	problem error // of the last pass
}

// Open reads what is stored, and locks it against other processes until Close.
func Open(config Config) (*Account, error) {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Changed == nil {
		config.Changed = func() {}
	}
	store, err := openStore(config)
	if err != nil {
		return nil, err
	}
	a := &Account{
		config:    config,
		store:     store,
		web:       newWeb(config.HTTP),
		rollovers: openRollovers(config.Dir),
		renew:     wake.New(),
		passed:    make(chan struct{}),
		group:     groupKeeper{deliveries: make(chan delivery, maxDeliveries), review: wake.New()},
	}
	if config.Login.Issuer != "" {
		a.session = login.Resume(config.Login, a.web.client, store.read().Login, func(state login.State) error {
			return store.change(func(c *cache) { c.Login = state })
		})
	}
	a.chooseGroupKeys(time.Now())
	return a, nil
}

// Close must follow the end of Run.
func (a *Account) Close() {
	a.web.client.CloseIdleConnections()
	a.store.close()
}

// Run keeps everything fresh until ctx ends.
func (a *Account) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { a.keepGroupKeys(ctx) })
	workers.Go(func() { a.rollovers.run(ctx, a.config.Log) })
	retry := firstRetry
	for ctx.Err() == nil {
		err := a.pass(ctx)
		if ctx.Err() != nil {
			return
		}
		a.report(err)
		wait := a.untilRenewal(time.Now())
		least := firstRetry
		switch {
		case errors.Is(err, login.ErrPassword):
			wait = passwordRetry
			least = passwordRetry
		case err != nil:
			wait = retry
			retry = min(2*retry, lastRetry)
		default:
			retry = firstRetry
		}
		wake.Sleep(ctx, least)
		a.renew.Wait(ctx, wait-least)
	}
}

// pass asks each service in turn. One that fails does not keep it from the others.
func (a *Account) pass(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	initialErr := a.fetchInitial(ctx)
	loginErr := a.logIn(ctx)
	var keysErr, documentsErr error
	if a.bearer() != "" || loginErr == nil {
		keysErr = a.fetchKeys(ctx)
		documentsErr = a.fetchDocuments(ctx)
	}
	return cmp.Or(a.web.clockError(), loginErr, initialErr, keysErr, documentsErr)
}

func (a *Account) logIn(ctx context.Context) error {
	if a.session == nil {
		return nil
	}
	if a.doubted.Swap(false) {
		a.session.Doubt()
	}
	before := a.Token()
	if err := a.session.Renew(ctx); err != nil {
		return err
	}
	state := a.store.read().Login
	if state.Service.Value != before {
		a.config.Log.Info("logged in", "user", state.User, "issuer", a.config.Login.Issuer)
	}
	if state.Service.Value != before && state.Service.Value == state.Full.Value && !a.config.NoKeys {
		a.config.Log.Warn("the identity server narrows no token, so the SIP server is shown one that can fetch our keys")
	}
	return nil
}

func (a *Account) report(err error) {
	a.mu.Lock()
	if err != nil && (a.problem == nil || a.problem.Error() != err.Error()) {
		a.config.Log.Warn("log-in, keys or documents not renewed", "error", err)
	}
	recovered := err == nil && (a.problem != nil || !a.hasPassed())
	a.problem = err
	a.mu.Unlock()
	a.group.review.Raise()
	a.config.Changed()
	if recovered {
		a.config.Log.Info("account ready", "user", a.provision().User)
	}
	if !a.hasPassed() {
		close(a.passed)
	}
}

func (a *Account) hasPassed() bool {
	select {
	case <-a.passed:
		return true
	default:
		return false
	}
}

func (a *Account) untilRenewal(now time.Time) time.Duration {
	stored := a.store.read()
	wait := maxRenewal
	if a.session != nil {
		wait = min(wait, stored.Login.Full.Renew.Sub(now), stored.Login.Service.Renew.Sub(now))
	}
	if c := stored.Certificate; c != nil {
		wait = min(wait, time.Duration(min(c.Period, 1<<30))*time.Second/4)
	}
	return wait
}

// Renew asks for a pass soon, as after a change of network, of the clock or of a document.
func (a *Account) Renew() { a.renew.Raise() }

// Doubt asks for new tokens, after a server has refused one.
func (a *Account) Doubt() {
	a.doubted.Store(true)
	a.Renew()
}

// Problem says why the last pass failed, or is nil.
func (a *Account) Problem() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.problem
}

// Check waits for the first pass, and returns why the last one failed.
func (a *Account) Check(ctx context.Context) error {
	select {
	case <-a.passed:
		return a.Problem()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Await returns what a client needs to register. It waits for the services only if
// what is stored is not enough, and then returns why they did not help.
func (a *Account) Await(ctx context.Context) (Provision, error) {
	if p, err := a.Provision(); err == nil {
		return p, nil
	}
	problem := a.Check(ctx)
	p, err := a.Provision()
	if err != nil {
		a.Renew()
		return p, cmp.Or(problem, err)
	}
	return p, nil
}

// Log is never nil.
func (a *Account) Log() *slog.Logger { return a.config.Log }

// Token returns the access token for the SIP server.
func (a *Account) Token() string {
	if a.config.Login.Issuer == "" {
		return a.config.Token()
	}
	return a.store.read().Login.Service.Value
}

// bearer returns the access token for the other services.
func (a *Account) bearer() string {
	if a.config.Login.Issuer == "" {
		return a.config.Token()
	}
	return a.store.read().Login.Full.Value
}

// NextRollover returns an SRTP rollover counter that it has never returned before,
// not even before a power cut. It does no I/O.
func (a *Account) NextRollover() (uint32, error) { return a.rollovers.next() }
