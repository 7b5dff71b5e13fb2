// Package server is the network side of MCVideo for benches and small sites:
// registrar, participating, controlling and non-controlling function in one
// process (3GPP TS 24.281 and TS 24.581).
//
// One lock guards all signalling and control state. Nothing waits for a peer
// while holding it: each SIP request, in or out, has a goroutine. Media is
// forwarded by package relay under a lock per call, which is taken after this one.
package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"

	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/control"
	"bodycam/ptt/internal/network/mbms"
	"bodycam/ptt/internal/network/relay"
	"bodycam/ptt/internal/rtp/secure"
	sipx "bodycam/ptt/internal/sip"
)

// farewell is how long peers get to answer our BYEs when the server stops.
const farewell = 500 * time.Millisecond

// Server is a running mcvideod. Its methods are safe for concurrent use.
type Server struct {
	config      config.Config // as at the start
	log         *slog.Logger
	psi         sip.Uri
	realm       sipx.Realm
	provisioned secure.Keyer // or nil
	tls         *tls.Config  // of the listener, or nil
	endpoint    *sipx.Endpoint
	network     *relay.Network
	keys        *keyService // nil without an authority
	addresses   map[string]netip.AddrPort
	media       netip.Addr // where media sockets are bound
	events      events

	ctx   context.Context // ends the tasks
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu        sync.Mutex
	stopping  bool
	latest    config.Config    // the file as last read
	withdrawn []string         // at services that run apart
	users     map[string]*user // by sipx.Canonical
	groups    map[string]*group
	userList  []*user // in the file's order
	groupList []*group
	sessions  map[string]*session // by Call-ID
	strangers map[netip.Addr]*stranger
	replies   *rate.Limiter // to all strangers, over UDP
	lastID    control.ID
}

// group is a configured group and its call, if one is on.
type group struct {
	config.Group
	uri     sip.Uri
	members map[*user]config.Member
	call    *call
	bearer  *bearer // or nil
	trunk   *trunk  // or nil
}

// New opens the listeners and starts serving. The caller must call Run, which
// frees them.
func New(c config.Config, log *slog.Logger) (*Server, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	s := &Server{
		config: c, latest: c, log: log, addresses: map[string]netip.AddrPort{},
		groups: map[string]*group{}, sessions: map[string]*session{},
		strangers: map[netip.Addr]*stranger{}, replies: newLimiter(repliesPerSecond),
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	// Validate has vouched for these.
	s.psi, _ = sipx.ParseURI(c.PSI)
	s.provisioned, _ = c.Media.Provisioned()
	s.realm = sipx.NewRealm(s.psi.Host)

	s.mu.Lock() // Requests wait until all is open.
	err := s.open()
	s.stopping = err != nil
	s.mu.Unlock()
	if err != nil {
		s.close()
		return nil, err
	}
	var where []slog.Attr
	for _, transport := range []string{"udp", "tcp", "tls"} {
		if addr := s.Addr(transport); addr.IsValid() {
			where = append(where, slog.String(transport, addr.String()))
		}
	}
	if addr := s.network.ControlAddr(); addr != "" {
		where = append(where, slog.String("control", addr))
	}
	log.LogAttrs(s.ctx, slog.LevelInfo, "listening", append(where, slog.String("media", s.media.String()), slog.Bool("insecure", c.Insecure))...)
	return s, nil
}

// Addr returns the real address of the "udp", "tcp" or "tls" listener. It is
// invalid if there is none.
func (s *Server) Addr(transport string) netip.AddrPort {
	return s.addresses[strings.ToUpper(transport)]
}

func (s *Server) open() (err error) {
	c := s.config
	if err := s.openKeys(); err != nil {
		return err
	}
	if c.SIP.TLS != "" {
		if s.tls, err = sipx.ServerTLS(c.SIP.Certificate, c.SIP.Key, c.SIP.ClientCA); err != nil {
			return err
		}
	}
	s.endpoint = sipx.NewEndpoint(s.serve, c.Limits.Connections, nil)
	s.endpoint.Log = s.log
	for transport, text := range map[string]string{sipx.UDP: c.SIP.UDP, sipx.TCP: c.SIP.TCP, sipx.TLS: c.SIP.TLS} {
		if text == "" {
			continue
		}
		addr, _ := config.ListenAddr(text)
		if s.addresses[transport], err = s.endpoint.Listen(transport, addr, s.tls); err != nil {
			return fmt.Errorf("sip.%s: %w", strings.ToLower(transport), err)
		}
		// Media goes where the listeners are, and anywhere if they differ.
		if s.media.IsValid() && s.media != addr.Addr() {
			s.media = netip.IPv6Unspecified()
		} else {
			s.media = addr.Addr()
		}
	}
	if c.Media.Address.IsValid() {
		s.media = c.Media.Address
	}
	network, err := relay.Listen(relay.Options{
		Address: s.media, FirstPort: c.Media.FirstPort, LastPort: c.Media.LastPort,
		Multiplex: c.Media.Multiplex, ControlPort: c.Media.ControlPort,
	})
	if err != nil {
		return err
	}
	s.network = network
	return s.enrol(time.Now())
}

// Run keeps the server going until ctx ends, then ends every call.
func (s *Server) Run(ctx context.Context) {
	ticker := time.NewTicker(mbms.Period)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-ticker.C:
			s.locked(s.housekeep)
		}
	}
	s.locked(func(time.Time) {
		for _, g := range s.groupList {
			if g.call != nil {
				g.call.release(goingDown)
			}
		}
		s.stopping = true
	})
	s.close()
}

func (s *Server) close() {
	impatience := time.AfterFunc(farewell, s.stop)
	s.tasks.Wait()
	impatience.Stop()
	s.stop()
	s.keys.close()
	if s.endpoint != nil {
		s.endpoint.Close()
	}
	for _, g := range s.groupList {
		if g.bearer != nil {
			g.bearer.Close()
		}
		if g.trunk != nil && g.trunk.endpoint != nil {
			g.trunk.endpoint.Close()
		}
	}
	if s.network != nil {
		s.network.Close()
	}
	s.events.close()
}

func (s *Server) locked(f func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(time.Now())
}

// spawn runs a task that may wait for a peer. It is called with the lock held.
func (s *Server) spawn(task func()) {
	if !s.stopping {
		s.tasks.Go(task)
	}
}

func (s *Server) housekeep(now time.Time) {
	for _, u := range s.userList {
		if u.binding != nil && now.After(u.binding.expires) {
			s.logOff(u, "the registration has expired")
		}
	}
	for _, x := range s.sessions {
		x.supervise(now)
	}
	for _, g := range s.groupList {
		if g.bearer != nil {
			g.bearer.tick(now)
		}
	}
}
