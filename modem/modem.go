package modem

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"bodycam/internal/wake"
	"bodycam/modem/internal/embms"
	"bodycam/modem/internal/link"
	"bodycam/modem/internal/netif"
	"bodycam/modem/internal/port"
	"bodycam/modem/internal/reply"
	"bodycam/modem/internal/transcript"
)

// maxRequests bounds the bearer requests that Run has yet to take.
const maxRequests = 64

// Modem is the driver of one modem.
type Modem struct {
	options  Options
	log      *slog.Logger
	host     host
	changed  wake.Signal
	nudge    wake.Signal // tells Run to look at the inbox
	stopped  chan struct{}
	exchange transcript.Transcript

	mu           sync.Mutex
	status       Status
	traffic      *link.Traffic // the latest report, until Run takes it
	requests     []request
	clockDoubted bool
}

// host is the machine's surroundings, which tests replace to run on a fake clock.
type host struct {
	open             func(path string) (io.ReadWriteCloser, error)
	hold             func(ctx context.Context, name string, bearer reply.Bearer, report func(netif.State)) error
	check            func(ctx context.Context, name string, window time.Duration) (netif.Traffic, error)
	prepareBroadcast func(name string) error
}

// request asks for a broadcast, or with no result channel releases it.
type request struct {
	bearer embms.Bearer
	result chan link.BearerResult
}

// New checks the options. It does not touch the modem.
func New(o Options) (*Modem, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	iface := o.netInterface()
	return &Modem{
		options: o,
		log:     cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		host: host{
			open: func(path string) (io.ReadWriteCloser, error) { return port.Open(path, cmp.Or(o.Baud, defaultBaud)) },
			hold: func(ctx context.Context, name string, bearer reply.Bearer, report func(netif.State)) error {
				named := iface
				named.Name = cmp.Or(name, iface.Name)
				return named.Hold(ctx, bearer, report)
			},
			check:            iface.Check,
			prepareBroadcast: netif.PrepareBroadcast,
		},
		changed: wake.New(),
		nudge:   wake.New(),
		stopped: make(chan struct{}),
		status:  link.New(o.machineConfig()).Status(),
	}, nil
}

// Run drives the modem until ctx ends, and then takes its addresses, routes and
// name servers away. No fault ends it: faults appear in Status. Call it once.
func (m *Modem) Run(ctx context.Context) {
	defer close(m.stopped)
	newRunner(m, m.options.machineConfig()).run(ctx, func() bool { return false })
}

// Status returns what is known now.
func (m *Modem) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status
}

// Exchange returns the beginning and the latest part of what has passed over the AT
// port, as text that modemtest can replay. The PIN, the credentials, the card's
// number, the cell and the position are hidden.
func (m *Modem) Exchange() string { return m.exchange.String() }

// Changed receives a value after Status has changed, one for any number of
// changes. It serves one reader.
func (m *Modem) Changed() <-chan struct{} { return m.changed }

// ReportTraffic says whether the application's packets are getting answers. The
// word stands until the next. While it is false the driver watches the interface,
// and starts recovery only if packets leave and none at all come back.
func (m *Modem) ReportTraffic(flowing bool) {
	m.mu.Lock()
	m.traffic = &link.Traffic{Flowing: flowing}
	m.mu.Unlock()
	m.nudge.Raise()
}

// DoubtSystemClock says that the system clock may have been set from a guess, such as
// Status.Estimate or a stored time. From then on the driver does not trust a reading of
// the network's time for agreeing with it.
func (m *Modem) DoubtSystemClock() {
	m.mu.Lock()
	m.clockDoubted = true
	m.mu.Unlock()
	m.nudge.Raise()
}

// Bearer is an eMBMS bearer as the network announced it.
type Bearer struct {
	TMGI         string // 12 hex digits, or 6 for a service of the serving network
	ServiceAreas []uint16
	Frequencies  []uint32 // EARFCNs
	Group        netip.Addr
}

// ActivateBearer asks the modem to receive a broadcast, and returns the interface
// on which to join its groups. Success does not prove that packets arrive.
//
// From then until ReleaseBearer, the driver restores the bearer whenever it is
// lost. Asking again for an active bearer returns at once. If ctx ends first, the
// bearer is released.
func (m *Modem) ActivateBearer(ctx context.Context, b Bearer) (iface string, err error) {
	tmgi, err := embms.ParseTMGI(b.TMGI)
	if err != nil {
		return "", err
	}
	r := request{
		embms.Bearer{TMGI: tmgi, Areas: slices.Clone(b.ServiceAreas), Frequencies: slices.Clone(b.Frequencies), Group: b.Group.Unmap()},
		make(chan link.BearerResult, 1),
	}
	if !m.post(r) {
		return "", errors.New("too many bearer requests are waiting")
	}
	select {
	case result := <-r.result:
		if result.Err != nil {
			return "", result.Err
		}
		return result.Interface, nil
	case <-m.stopped:
		return "", errors.New("the modem driver has stopped")
	case <-ctx.Done():
		m.ReleaseBearer(b.TMGI)
		return "", ctx.Err()
	}
}

// ReleaseBearer ends the reception of a broadcast, if it was asked for.
func (m *Modem) ReleaseBearer(tmgi string) {
	if parsed, err := embms.ParseTMGI(tmgi); err == nil && !m.post(request{bearer: embms.Bearer{TMGI: parsed}}) {
		m.log.Warn("modem: too many bearer requests are waiting; one release was dropped", "tmgi", tmgi)
	}
}

func (m *Modem) post(r request) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.requests) == maxRequests {
		return false
	}
	m.requests = append(m.requests, r)
	m.nudge.Raise()
	return true
}
