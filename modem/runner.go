package modem

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/embms"
	"bodycam/modem/internal/link"
	"bodycam/modem/internal/manager"
	"bodycam/modem/internal/netif"
)

// runner performs the machine's actions and brings it the events. One goroutine
// owns it; its helpers for the port, the interface and NMEA reach that goroutine
// over unbuffered channels, so a helper that has been stopped leaves nothing stale.
type runner struct {
	*Modem
	machine *link.Machine
	channel at.Channel
	answers []link.Event // to actions just performed, and delivered first
	events  chan link.Event
	lines   chan []string
	waiting map[embms.TMGI][]chan link.BearerResult

	port    io.ReadWriteCloser
	manager atomic.Pointer[manager.Client] // in place of port
	portErr error                          // why the port was last lost
	reader  helpers
	network helpers
}

// helpers is a group of goroutines that end together.
type helpers struct {
	ctx    context.Context
	cancel context.CancelFunc
	group  sync.WaitGroup
}

func (h *helpers) start(f func(ctx context.Context)) {
	if h.cancel == nil {
		h.ctx, h.cancel = context.WithCancel(context.Background())
	}
	ctx := h.ctx
	h.group.Go(func() { f(ctx) })
}

func (h *helpers) stop() {
	if h.cancel != nil {
		h.cancel()
		h.group.Wait()
		h.cancel = nil
	}
}

func newRunner(m *Modem, config link.Config) *runner {
	return &runner{
		Modem: m, machine: link.New(config), events: make(chan link.Event), lines: make(chan []string),
		waiting: map[embms.TMGI][]chan link.BearerResult{},
	}
}

func (r *runner) run(ctx context.Context, finished func() bool) {
	var nmea helpers
	defer nmea.stop()
	defer r.network.stop()
	defer r.closePort()
	if r.options.GNSSPort != "" {
		nmea.start(r.followNMEA)
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	for !finished() {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			r.expire()
		case lines := <-r.lines:
			r.accept(lines)
		case e := <-r.events:
			if lost, ok := e.(link.PortLost); ok {
				e = r.losePort(lost.Err)
			}
			r.step(e)
		case <-r.nudge:
			r.takeInbox()
		}
		r.publish()
		timer.Stop()
		if next := earlier(r.machine.Deadline(), r.channel.Deadline()); !next.IsZero() {
			timer.Reset(time.Until(next))
		}
	}
}

// earlier treats the zero time as never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (r *runner) expire() {
	if reply, expired := r.channel.Expire(time.Now()); expired {
		r.log.Debug("modem: reply", "lines", reply.Lines, "error", reply.Err)
		r.step(link.Replied{Reply: reply})
	} else {
		r.step(link.Wake{})
	}
}

// accept sorts all the lines of one read before acting on any, since none of them
// can be a reply to a command that has yet to be sent.
func (r *runner) accept(lines []string) {
	var events []link.Event
	for _, line := range lines {
		r.exchange.Received(time.Now(), line)
		switch kind, reply := r.channel.Accept(time.Now(), line); kind {
		case at.Finished:
			r.log.Debug("modem: reply", "lines", reply.Lines, "error", reply.Err)
			events = append(events, link.Replied{Reply: reply})
		case at.Unsolicited:
			events = append(events, link.Heard{Line: line})
		}
	}
	for _, e := range events {
		// Earlier news may have made the machine abandon the command for another.
		if _, isReply := e.(link.Replied); r.port != nil && (!isReply || r.channel.Deadline().IsZero()) {
			r.step(e)
		}
	}
}

func (r *runner) takeInbox() {
	r.mu.Lock()
	traffic, requests := r.traffic, r.requests
	r.traffic, r.requests = nil, nil
	clockDoubted := r.clockDoubted
	r.mu.Unlock()
	if clockDoubted {
		r.step(link.SystemClockDoubted{})
	}
	if traffic != nil {
		r.step(*traffic)
	}
	for _, request := range requests {
		tmgi := request.bearer.TMGI
		if request.result == nil {
			r.step(link.Release{TMGI: tmgi})
			continue
		}
		r.waiting[tmgi] = append(r.waiting[tmgi], request.result)
		r.step(link.Activate{Bearer: request.bearer})
	}
}

func (r *runner) step(e link.Event) {
	for r.answers = append(r.answers, e); len(r.answers) > 0; r.answers = r.answers[1:] {
		for _, action := range r.machine.Step(time.Now(), r.answers[0]) {
			r.perform(action)
		}
	}
}

func (r *runner) answer(e link.Event) { r.answers = append(r.answers, e) }

func (r *runner) perform(action link.Action) {
	switch a := action.(type) {
	case link.OpenPort:
		r.openPort()
	case link.ClosePort:
		r.closePort()
	case link.Send:
		r.send(a.Command)
	case link.Manage:
		r.manage(a.Request)
	case link.ReservePIN:
		r.answer(link.PINReserved{Err: r.options.pinGuard().Reserve(a.ICCID, a.Attempts)})
	case link.SettlePIN:
		r.warn("update the PIN record", r.options.pinGuard().Settle(a.ICCID, a.Ready))
	case link.Configure:
		r.network.start(func(ctx context.Context) { r.holdInterface(ctx, a) })
	case link.Unconfigure:
		r.network.stop()
	case link.Check:
		r.network.start(func(ctx context.Context) {
			seen, err := r.host.check(ctx, a.Interface, link.CheckWindow)
			r.deliver(ctx, link.Checked{Sent: seen.Sent, Received: seen.Received, Err: err})
		})
	case link.SetPower:
		r.answer(link.PowerSet{Err: r.options.Power(a.On)})
	case link.BearerResult:
		r.finishBearer(a)
	case link.Log:
		r.log.Warn("modem: "+a.Message, "cause", r.machine.Status().Fault)
	}
}

func (r *runner) warn(attempt string, err error) {
	if err != nil {
		r.log.Warn("modem: cannot "+attempt, "error", err)
	}
}

// deliver is how a helper hands over an event.
func (r *runner) deliver(ctx context.Context, e link.Event) {
	select {
	case r.events <- e:
	case <-ctx.Done():
	}
}

func (r *runner) openPort() {
	if r.options.managed() {
		r.openManager()
		return
	}
	port, err := r.host.open(r.options.Port)
	if err != nil {
		r.answer(r.losePort(err))
		return
	}
	r.port = port
	r.reader.start(func(ctx context.Context) {
		err := readLines(ctx, port, func(lines []string) {
			select {
			case r.lines <- lines:
			case <-ctx.Done():
			}
		})
		r.deliver(ctx, link.PortLost{Err: err})
	})
	r.answer(link.PortOpened{})
}

// readLines reads until the port fails or ctx ends, and closes the port.
func readLines(ctx context.Context, port io.ReadCloser, emit func([]string)) error {
	closePort := sync.OnceFunc(func() { port.Close() })
	defer closePort()
	defer context.AfterFunc(ctx, closePort)()
	var splitter at.Lines
	buffer := make([]byte, 1024)
	for {
		n, err := port.Read(buffer)
		if lines := splitter.Feed(buffer[:n]); len(lines) > 0 {
			emit(lines)
		}
		if err != nil {
			return err
		}
	}
}

func (r *runner) closePort() {
	r.reader.stop()
	r.port, r.channel = nil, at.Channel{}
}

func (r *runner) losePort(cause error) link.PortLost {
	if r.port != nil {
		r.exchange.Comment(time.Now(), "the port was lost: "+cause.Error())
	}
	r.closePort()
	lost := link.PortLost{Err: fmt.Errorf("AT port: %w", cause), HostFault: errors.Is(cause, ErrPortBusy) || errors.Is(cause, fs.ErrPermission)}
	if r.options.managed() {
		lost = managerLost(cause)
	}
	r.portErr = lost.Err
	return lost
}

func (r *runner) send(c at.Command) {
	if r.port == nil {
		return // A PortLost is on its way to the machine.
	}
	r.log.Debug("modem: send", "command", c.String())
	written := r.channel.Start(time.Now(), c)
	r.exchange.Sent(time.Now(), c, string(written))
	if _, err := r.port.Write(written); err != nil {
		r.answer(r.losePort(err))
	}
}

func (r *runner) holdInterface(ctx context.Context, a link.Configure) {
	err := r.host.hold(ctx, a.Interface, a.Bearer, func(s netif.State) {
		r.deliver(ctx, link.InterfaceUp{Name: s.Name, Addresses: s.Addresses, DNS: s.DNS, UnlistedDNS: s.UnlistedDNS, Warning: s.Warning})
	})
	_, hostFault := errors.AsType[netif.HostError](err)
	r.deliver(ctx, link.InterfaceDown{Err: err, HostFault: hostFault})
}

func (r *runner) finishBearer(result link.BearerResult) {
	waiting := r.waiting[result.TMGI]
	delete(r.waiting, result.TMGI)
	if result.Err == nil {
		if result.Err = r.host.prepareBroadcast(result.Interface); result.Err != nil {
			r.warn("receive a broadcast", result.Err)
			if len(waiting) > 0 { // They are told that it failed, so will not release it.
				r.answer(link.Release{TMGI: result.TMGI})
			}
		}
	}
	r.publish()
	for _, c := range waiting {
		c <- result
	}
}

func (r *runner) publish() {
	now := r.machine.Status()
	r.mu.Lock()
	before := r.status
	r.status = now
	r.mu.Unlock()
	if reflect.DeepEqual(before, now) {
		return
	}
	r.changed.Raise()
	if now.Fault != before.Fault {
		r.log.Warn("modem: " + now.Fault)
	}
	if now.SIM != before.SIM || now.Registration != before.Registration || now.Online != before.Online || now.Session != before.Session {
		r.log.Info("modem: state", "sim", now.SIM, "registration", now.Registration, "online", now.Online, "addresses", now.Addresses)
	}
}
