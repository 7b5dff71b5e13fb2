// Package clock gets the system clock set on a camera that has no clock battery and
// reaches no NTP server.
//
// The agent may not set the clock. While the clock is wrong, it offers chrony the best time
// that it has: GNSS or network time, else the modem's estimate, else the last known time.
// It offers nothing while the kernel says that the clock is synchronised, so NTP wins. None of
// these sources is authenticated, so each correction may go backwards, and so may the
// stored time.
package clock

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/wake"
)

// Status says how good the system clock is.
type Status struct {
	State chain.Clock `json:"state"`
	// Problem says what speaks against the clock, and why it has not been set.
	Problem string `json:"problem,omitempty"`
}

// String is the status for a person.
func (s Status) String() string {
	switch {
	case s.State.Trusted():
		return "confirmed by " + s.State.Source()
	case s.State == chain.ClockWrong:
		return "WRONG: " + s.Problem
	case s.Problem != "":
		return "not confirmed: " + s.Problem
	}
	return "not confirmed"
}

// Options is what a Keeper needs. Run calls the functions, and waits for them.
type Options struct {
	StateDir string
	Socket   string // chrony's
	Log      *slog.Logger
	// Stepped is called after the system clock has been set, by anyone.
	Stepped func()
	// Guessing is called once, before the system clock may come to rest on a guess of ours.
	Guessing func()
}

// Keeper watches the system clock. Its methods are safe from any goroutine.
type Keeper struct {
	Options
	read   func() Reading
	wake   wake.Signal
	status atomic.Pointer[Status]
	logged string // the state and obstacle that Run last saw

	mu      sync.Mutex // never held during I/O
	machine *machine
}

// New reads the last known time.
func New(o Options) *Keeper { return newKeeper(o, Read, chipKeptTime(Read())) }

func newKeeper(o Options, read func() Reading, chip bool) *Keeper {
	k := &Keeper{Options: o, read: read, wake: wake.New()}
	stored, err := readRecord(k.path())
	if err != nil {
		k.Log.Warn("starting without the last known time", "file", k.path(), "error", err)
	}
	now := read()
	k.machine = newMachine(now, stored, chip)
	k.status.Store(new(k.machine.step(now).status))
	return k
}

func (k *Keeper) path() string { return filepath.Join(k.StateDir, recordName) }

// Status never waits.
func (k *Keeper) Status() Status { return *k.status.Load() }

// Learn says that it is now utc. The source is chain.ClockGNSS, chain.ClockNetwork, or
// chain.ClockUnconfirmed for an estimate.
func (k *Keeper) Learn(source chain.Clock, utc time.Time) {
	k.decide(func(m *machine) { m.learn(k.read(), source, utc) })
	k.wake.Raise()
}

func (k *Keeper) decide(do func(*machine)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	do(k.machine)
}

// Run works until ctx ends, and then stores the time.
func (k *Keeper) Run(ctx context.Context) {
	guessing := sync.OnceFunc(k.Guessing)
	for ctx.Err() == nil {
		now := k.read()
		var d decision
		k.decide(func(m *machine) { d = m.step(now) })
		if d.guessed {
			guessing()
		}
		k.perform(now, d)
		k.wake.Wait(ctx, d.pause)
	}
	now := k.read()
	var last *record
	k.decide(func(m *machine) { last = m.toStore(now, storeGap) })
	k.store(now, last)
}

func (k *Keeper) perform(now Reading, d decision) {
	obstacle := ""
	if d.offset != 0 {
		if err := offer(k.Socket, now.Wall, d.offset); err != nil {
			obstacle = "; " + err.Error()
		} else {
			k.decide(func(m *machine) { m.offered(now) })
		}
	}
	d.status.Problem += obstacle
	k.status.Store(&d.status)
	if d.stepped != 0 {
		k.Log.Info("the system clock has been set", "to", now.Wall.UTC().Format(time.RFC3339), "by", d.stepped.Round(time.Second), "clock", d.status.State)
		k.Stepped()
	}
	if news := string(d.status.State) + obstacle; news != k.logged {
		k.logged = news
		if d.status.Problem != "" {
			k.Log.Warn("the system clock is not right", "cause", d.status.Problem)
		}
	}
	k.store(now, d.store)
}

func (k *Keeper) store(now Reading, r *record) {
	if r == nil {
		return
	}
	err := r.write(k.path())
	if err != nil {
		k.Log.Warn("the time is not stored for the next start", "error", err)
	}
	k.decide(func(m *machine) { m.wrote(now, *r, err) })
}
