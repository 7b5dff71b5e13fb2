// Package app is the agent: it starts the parts that are configured, and wires
// them to the wearer's policy (package wearer) in one event loop. Each part has its
// own goroutines and never makes the loop wait for a device, a disk or the network.
package app

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/links"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/metrics"
	"bodycam/agent/internal/playout"
	"bodycam/agent/internal/update"
	"bodycam/agent/internal/wearer"
	"bodycam/internal/wake"
	"bodycam/ptt"
)

// stopLimit is how long the parts get to stop. One that hangs in a driver must
// not keep the process from ending within 2 s.
const stopLimit = 1800 * time.Millisecond

// exitPowerOff asks the service manager to switch off, which the agent may not.
const exitPowerOff = 77

// Options is what Run needs besides the configuration.
type Options struct {
	Home    *control.Home
	Version string
	Choice  update.Choice
	Log     *slog.Logger
}

// agent holds the parts. Client, modem, recorder and updater are nil when absent.
type agent struct {
	Options
	config *config.Config

	hub      *capture.Hub
	player   *playout.Player
	board    *board.Board
	clock    *clock.Keeper
	client   *ptt.Client
	modem    *lte.Link
	links    *links.Links
	recorder *evidence.Recorder
	updater  *update.Updater
	limiter  limiter
	intents  *intents
	orders   *orders

	// events is unbuffered: each sender waits for the loop, or for stopping.
	events  chan func()
	notices chan ptt.Notice
	// changed asks the loop to look at the parts again.
	changed  wake.Signal
	stopping <-chan struct{}
	stop     context.CancelFunc
	latest   atomic.Pointer[snapshot]
	// lastFault outlives the fault, for the fleet server.
	lastFault atomic.Pointer[string]
	exit      atomic.Int32 // The update.ExitStatus that has been granted, or 0.
	// unstarted lists the parts that could not be started.
	unstarted []string

	// The rest belongs to the loop.
	machine   *wearer.Machine
	recording *capture.Recording
}

func newAgent(ctx context.Context, stop context.CancelFunc, cfg *config.Config, options Options) (*agent, error) {
	a := &agent{
		Options: options, config: cfg, stopping: ctx.Done(), stop: stop,
		events: make(chan func()), notices: make(chan ptt.Notice, maxNotices), changed: wake.New(),
	}
	a.orders = newOrders(a.changed)
	if err := a.assemble(); err != nil {
		return nil, err
	}
	a.latest.Store(&snapshot{Status: a.status()})
	a.perform(a.machine.Resume(a.intents.found))
	a.refresh()
	return a, nil
}

// Run works until ctx ends, the battery is empty or an update needs a restart.
// It returns the status with which the process should exit.
func Run(ctx context.Context, cfg *config.Config, options Options) (int, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	a, err := newAgent(ctx, stop, cfg, options)
	if err != nil {
		return 1, err
	}
	stopped := a.startParts(ctx)
	a.Log.Info("started", "version", a.Version, "state_dir", cfg.StateDir)
	a.loop()
	select {
	case <-stopped:
		a.Log.Info("stopped")
	case <-time.After(stopLimit):
		a.Log.Warn("exiting, although some parts have not stopped")
	}
	if err := a.board.PowerOff(); err != nil {
		a.Log.Warn("leaving it to the service manager to switch off", "error", err)
		return exitPowerOff, nil
	}
	return int(a.exit.Load()), nil
}

func (a *agent) assemble() (err error) {
	cfg := a.config
	a.hub = capture.New(capture.Config{Camera: cfg.Camera, Microphone: cfg.Microphone}, a.Log)
	var sinks playout.Config
	if cfg.Speaker != nil {
		sinks.Speaker = cfg.Speaker.Sink
	}
	if cfg.Display != nil {
		sinks.Video = cfg.Display.Sink
	}
	a.player = playout.New(sinks, a.Log)
	policy := wearer.Config{
		Client:         cfg.MCVideo != nil,
		Recorder:       cfg.Evidence != nil,
		Sources:        cfg.Camera != nil || cfg.Microphone != nil,
		HoldToTransmit: cfg.Buttons.Mode == "hold",
		StopByPress:    cfg.Buttons.RecordStop == "press",
		Stealth:        cfg.Indicators.Stealth,
	}
	if cfg.Evidence != nil {
		policy.AllowMute = cfg.Evidence.AllowMute
		policy.Remind = cfg.Evidence.RemindEvery()
	}
	a.machine = wearer.New(policy)
	a.intents = newIntents(cfg.StateDir, bootID(), policy.HoldToTransmit, a.Log)
	devices := cfg.Config
	devices.Indicators.Stealth = policy.Stealth || a.intents.found.Stealth
	a.board = board.New(devices, board.Hooks{Tone: a.player.Tone, Progress: a.progressing}, a.Log)
	if cfg.Modem != nil {
		if a.modem, err = lte.New(*cfg.Modem, cfg.StateDir, a.Log); err != nil {
			return err
		}
	}
	a.clock = a.newClock()
	a.links = a.newLinks()
	device := ""
	if cfg.MCVideo != nil {
		device = cfg.MCVideo.Name()
		if a.client, err = a.newClient(); err != nil {
			return err
		}
	}
	if cfg.Evidence != nil {
		if a.recorder, err = evidence.New(*cfg.Evidence, evidence.Options{StateDir: cfg.StateDir, Device: device, Dial: a.links.DialBulk}, a.Log); err != nil {
			return err
		}
	}
	if cfg.Update != nil {
		a.updater, err = update.New(*cfg.Update, update.Options{StateDir: cfg.StateDir, Version: a.Version, Choice: a.Choice, Host: host{a}, Dial: a.links.Dial, DialFirmware: a.links.DialBulk, Log: a.Log})
		a.optional("updates", err)
	}
	return nil
}

// optional reports whether a part has started. The camera works without it.
func (a *agent) optional(part string, err error) bool {
	if err != nil {
		a.Log.Error("running without "+part, "error", err)
		a.unstarted = append(a.unstarted, part+": "+err.Error())
	}
	return err == nil
}

// startParts returns a channel that is closed when they have all stopped.
func (a *agent) startParts(ctx context.Context) <-chan struct{} {
	var parts sync.WaitGroup
	start := func(name string, run func(context.Context) error) {
		parts.Go(func() {
			if err := run(ctx); err != nil {
				a.Log.Error(name+" has stopped", "error", err)
			}
		})
	}
	start("capture", a.hub.Run)
	start("playout", a.player.Run)
	parts.Go(func() { a.board.Run(ctx) })
	parts.Go(a.intents.run)
	// The modem stays online until the client has signed off.
	online := ctx
	if a.client != nil {
		var offline context.CancelFunc
		online, offline = context.WithCancel(context.WithoutCancel(ctx))
		parts.Go(func() { a.orders.run(ctx, a.client) })
		parts.Go(func() { defer offline(); a.client.Run(ctx) })
	}
	parts.Go(func() { a.clock.Run(ctx) })
	parts.Go(func() { a.links.Run(ctx) })
	if a.modem != nil {
		parts.Go(func() { a.modem.Run(online) })
		parts.Go(func() { a.watchModem(ctx) })
	}
	if a.recorder != nil {
		start("evidence", a.recorder.Run)
	}
	if a.updater != nil {
		parts.Go(func() { a.updater.Run(ctx) })
	}
	if listener, err := a.Home.Listen(); a.optional("the control socket", err) {
		parts.Go(func() { control.Serve(ctx, listener, a.handler(ctx)) })
	}
	if m := a.config.Metrics; m != nil {
		if server, err := metrics.Listen(*m, a.samples, a.Log); a.optional("metrics", err) {
			start("metrics", server.Run)
		}
	}
	parts.Go(func() { tellSystemd(ctx) })
	stopped := make(chan struct{})
	go func() {
		parts.Wait()
		close(stopped)
	}()
	return stopped
}

// tellSystemd may wait for systemd, so it is a part like any other. Without
// systemd there is nobody to tell.
func tellSystemd(ctx context.Context) {
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady)
	<-ctx.Done()
	_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
}
