package ptt

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/account"
	"bodycam/ptt/internal/client/policy"
	"bodycam/ptt/internal/client/service"
)

// keeper holds the account of a client that logs in.
type keeper struct {
	// local is the configuration as it was given, with a client ID.
	local   Config
	changed wake.Signal
	latest  atomic.Pointer[settings] // nil until the account has provided them

	mu      sync.Mutex
	account *account.Account // nil until it has been opened
}

// newKeeper returns nil for a client that does not log in.
func newKeeper(local Config, checked settings) *keeper {
	if local.Login == nil {
		return nil
	}
	local.ClientID = checked.ClientID
	local.Links = checked.Links
	local.Login = new(*local.Login)
	return &keeper{local: local, changed: wake.New()}
}

// open returns the account, which runs among workers until ctx ends.
func (k *keeper) open(ctx context.Context, workers *sync.WaitGroup, opened func(*account.Account)) (*account.Account, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.account != nil {
		return k.account, nil
	}
	config := k.local.accountConfig()
	config.Changed = k.changed.Raise
	a, err := account.Open(config)
	if err != nil {
		return nil, err
	}
	k.account = a
	workers.Go(func() {
		defer a.Close()
		a.Run(ctx)
	})
	workers.Go(func() { opened(a) })
	return a, nil
}

// renew asks an account that has been opened for a pass. It accepts a nil keeper.
func (k *keeper) renew() {
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.account != nil {
		k.account.Renew()
	}
}

// settings waits until the account has what a connection needs.
func (k *keeper) settings(ctx context.Context, a *account.Account) (settings, error) {
	p, err := a.Await(ctx)
	if err != nil {
		return settings{}, err
	}
	return k.local.loggedIn(a, p, k.changed.Raise)
}

// tryLogin is the first part of Try and Diagnose: it asks every service, whatever is stored. stop
// must be called, even after an error.
func (c Config) tryLogin(ctx context.Context, checked settings) (s settings, stop func(), err error) {
	k := newKeeper(c, checked)
	if k == nil {
		return checked, func() {}, nil
	}
	var workers sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	stop = func() {
		cancel()
		workers.Wait()
	}
	a, err := k.open(ctx, &workers, func(*account.Account) {})
	if err == nil {
		err = a.Check(ctx)
	}
	if err == nil {
		s, err = k.settings(ctx, a)
	}
	return s, stop, err
}

// groupKeyProblem is the last part of Try.
func (s *settings) groupKeyProblem() error {
	l := s.service.Login
	if l == nil || l.HopByHop || l.ClearMedia {
		return nil
	}
	return cmp.Or(l.Account.GroupKeyProblem(), l.Account.GroupKeys().Problem)
}

// dial logs in if need be, and connects.
func (c *Client) dial(ctx context.Context) (*service.Service, error) {
	if c.keeper == nil {
		return c.cfg.dial(ctx, c.cfg.Links.Path())
	}
	a, err := c.keeper.open(c.ctx, &c.workers, c.watchAccount)
	if err != nil {
		return nil, err
	}
	s, err := c.keeper.settings(ctx, a)
	if err != nil {
		return nil, err
	}
	if before := c.keeper.latest.Load(); before != nil && before.Server == s.Server { // It remembers the servers that have failed.
		s.service.Flow.Locator = before.service.Flow.Locator
	}
	c.keeper.latest.Store(&s)
	return s.dial(ctx, s.Links.Path())
}

// latest returns the settings of the last attempt to connect. Any goroutine may call it.
func (c *Client) latest() *settings {
	if c.keeper != nil && c.keeper.latest.Load() != nil {
		return c.keeper.latest.Load()
	}
	return &c.cfg
}

// adopt takes what the network has provided for a new connection. Only Run reads these fields.
func (c *Client) adopt() {
	s := c.latest()
	c.cfg.Server = s.Server
	c.cfg.PSI = s.PSI
	c.cfg.User = s.User
	c.cfg.Group = s.Group
	c.cfg.ResourcePriority = s.ResourcePriority
	c.cfg.policy = s.policy
	c.machine.Identify(s.PSI, s.User, s.Group)
}

// accountState is what Run needs to know of the account.
type accountState struct {
	provision   account.Provision
	provisioned bool
	groupKey    string
	noGroupKey  error
	problem     string
}

// watchAccount tells Run of each change, until Run ends.
func (c *Client) watchAccount(a *account.Account) {
	for {
		provision, missing := a.Provision()
		state := accountState{provision: provision, provisioned: missing == nil}
		if keys := a.GroupKeys(); keys.Problem == nil {
			state.groupKey = keys.Sending.ID.String()
		} else if !c.keeper.local.Login.HopByHop {
			state.noGroupKey = keys.Problem
		}
		if err := cmp.Or(a.Problem(), a.GroupKeyProblem()); err != nil {
			state.problem = err.Error()
		}
		c.command(func() { c.followAccount(state) })
		select {
		case <-c.keeper.changed:
		case <-c.stopping:
			return
		}
	}
}

var errMoved = errors.New("the network's documents name another server, user or group")

func (c *Client) followAccount(now accountState) {
	before := c.account
	c.account = now
	p := now.provision
	serving := c.conn != nil && c.conn.serving
	switch {
	case serving && now.provisioned && (p.PSI != c.cfg.PSI || p.User != c.cfg.User || p.Group != c.cfg.Group):
		c.step(policy.Disconnected{Err: errMoved})
	case c.call != nil && c.call.keys.Group && now.noGroupKey != nil:
		c.step(policy.Renegotiated{Err: now.noGroupKey})
	case c.conn == nil && now.provisioned && !before.provisioned, serving && now.groupKey != "" && before.groupKey == "":
		c.step(policy.KeysArrived{})
	default:
		c.step(policy.Wake{})
	}
}

// addKeys completes a status.
func (c *Client) addKeys(s *Status) {
	s.GroupKey = c.account.groupKey
	s.KeyProblem = c.account.problem
	if c.conn != nil && c.conn.Service != nil && s.KeyProblem == "" {
		if err := c.conn.KeyProblem(); err != nil {
			s.KeyProblem = err.Error()
		}
	}
	if k := c.call; k != nil && k.keys.Lines != nil && s.Call != "" {
		s.EndToEnd = k.keys.Group || k.keys.Private
		s.Encrypted = s.EndToEnd
		s.ClearControl = s.EndToEnd && k.keys.ClearControl
	}
}
