package ptt

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/client/media"
	"bodycam/ptt/internal/client/policy"
	"bodycam/ptt/internal/proto/wire"
)

// Client is safe for concurrent use. Its commands need Run: they return once Run
// has taken them and Status shows it, and do nothing after Run has ended.
type Client struct {
	cfg settings
	log *slog.Logger
	// commands and outcomes are unbuffered: each sender is a caller, or one request
	// in flight. stopping and stopped release them once nobody receives.
	commands, outcomes chan func()
	stopping, stopped  chan struct{}
	poke, changed      wake.Signal
	workers            sync.WaitGroup
	status             atomic.Pointer[Status]
	counters           media.Counters
	keeper             *keeper // nil without a Login.

	// The rest belongs to Run.
	ctx     context.Context
	machine *policy.Machine
	conn    *connection // nil unless one is being dialled or stands.
	call    *call       // nil unless one is being set up or is established.
	tracker wire.Tracker
	account accountState
	// patience is the wait for each of the three answers on the way out.
	patience time.Duration
	finished bool
	// observe, unless nil, is shown each step of the machine.
	observe func(policy.Event, []policy.Action)
}

// NewClient checks the configuration. It does no I/O.
func NewClient(config Config) (*Client, error) {
	s, err := config.check()
	if err != nil {
		return nil, err
	}
	c := newClient(s)
	c.keeper = newKeeper(config, s)
	return c, nil
}

func newClient(s settings) *Client {
	c := &Client{
		cfg:      s,
		log:      cmp.Or(s.Log, slog.New(slog.DiscardHandler)),
		commands: make(chan func()),
		outcomes: make(chan func()),
		stopping: make(chan struct{}),
		stopped:  make(chan struct{}),
		poke:     wake.New(),
		changed:  wake.New(),
		machine:  policy.New(s.policy),
		tracker:  wire.Tracker{Pinned: s.dialect},
		patience: 350 * time.Millisecond,
	}
	c.status.Store(c.snapshot())
	return c
}

// Status returns the latest snapshot. The caller must not change its slices.
func (c *Client) Status() Status {
	s := *c.status.Load()
	s.ForeignPackets = c.counters.Foreign.Load()
	s.InvalidPackets = c.counters.Invalid.Load()
	s.UnsentFrames = c.counters.DroppedFrames.Load()
	return s
}

// Changed yields after Status has changed, once for any number of changes.
func (c *Client) Changed() <-chan struct{} { return c.changed }

// Transmit starts or ends a transmission. A start is kept until it can be carried
// out, the server refuses it, or it is ended here.
func (c *Client) Transmit(on bool) { c.tell(policy.Transmit{On: on}) }

// Receive asks for the newest stream on offer, or ends every reception.
func (c *Client) Receive(on bool) { c.tell(policy.Receive{On: on}) }

// ReceiveFrom asks for one user's stream, or ends its reception.
func (c *Client) ReceiveFrom(user string, on bool) { c.tell(policy.ReceiveFrom{User: user, On: on}) }

// TransmitFrom asks the server to start another user's transmission, or to end it
// (Remote Transmission Request and its cancellation). The client must be in a call.
// One notice gives the outcome: NoticeRequestAccepted or NoticeRequestFailed.
func (c *Client) TransmitFrom(user string, on bool) { c.tell(policy.TransmitFrom{User: user, On: on}) }

// SetUrgency declares or cancels an emergency or imminent peril. Declaring one also
// starts a transmission, and an emergency raises an alert with the position.
func (c *Client) SetUrgency(u Urgency) { c.tell(policy.SetUrgency{Urgency: u}) }

// SetPosition gives the position for alerts and location reports.
func (c *Client) SetPosition(p Position) { c.tell(policy.SetPosition{Position: p}) }

// SetCell gives the serving cell for location reports, and for alerts without a position.
func (c *Client) SetCell(cell Cell) { c.tell(policy.SetCell{Cell: cell}) }

// NetworkChanged makes the client check its path to the server now, instead of
// when a timer runs out. lost lists local addresses that are known to have stopped
// working, even if the system still has them.
func (c *Client) NetworkChanged(lost ...netip.Addr) {
	c.command(func() { c.step(policy.NetworkChanged{Moved: c.conn.moved(lost, c.cfg.Links.Path())}) })
}

// ClockChanged says that the system clock has been set. The client tries again now what
// a wrong clock may have made fail. A registration and a call go on.
func (c *Client) ClockChanged() {
	c.keeper.renew()
	c.NetworkChanged()
}

// Ping returns once Run has taken it, which shows a watchdog that Run is not stuck.
func (c *Client) Ping() { c.tell(policy.Wake{}) }

func (c *Client) tell(event policy.Event) { c.command(func() { c.step(event) }) }

// command has Run call apply, and waits for that.
func (c *Client) command(apply func()) {
	done := make(chan struct{})
	applyAndSignal := func() {
		apply()
		close(done)
	}
	select {
	case c.commands <- applyAndSignal:
		<-done
	case <-c.stopping:
	}
}
