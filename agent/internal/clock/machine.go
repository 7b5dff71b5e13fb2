package clock

import (
	"fmt"
	"time"

	"bodycam/agent/internal/evidence/chain"
)

const (
	// far is a difference that no late reading explains.
	far = time.Minute
	// A smaller difference is corrected once it has lasted for persistence, which
	// spans two readings of the network's time.
	persistence = 2 * time.Minute

	// If chrony takes no notice for offerFor, it has a source that disagrees. With just one
	// such source it finds no majority and follows neither, until ours has lapsed in restFor.
	offerFor = 30 * time.Second
	restFor  = 5 * time.Minute

	// restoreFor is how long after the start the last known time is worth setting.
	restoreFor = 10 * time.Minute

	// The time is stored every storeEvery. A correction is stored sooner, but never
	// within storeGap of the write before it.
	storeEvery = time.Hour
	storeGap   = time.Minute

	// How often the system clock is looked at while it is not trusted, and otherwise.
	doubtedPause = time.Second
	trustedPause = 30 * time.Second
)

// reference says when the system started, by some clock. Its zero value is no knowledge.
type reference struct {
	booted time.Time
	name   string      // for people
	clock  chain.Clock // ClockUnconfirmed for a guess
}

func (r reference) known() bool { return r.clock != "" }

// machine decides which time the system clock should have, and which to store. It does
// no I/O. Its moments are uptimes.
type machine struct {
	// The sources, from the best to the worst. A guess is dropped once it has served.
	modem, estimate, lastKnown reference
	// settled is set once the system clock is at least as good as the modem's estimate.
	settled bool
	// guessed is set while the system clock may rest on a guess of ours.
	guessed bool

	started  time.Duration
	booted   time.Time     // by the system clock, when it was last looked at
	agreedAt time.Duration // when nothing last contradicted the system clock

	offering   bool // chrony has had offers since offerBegan, without effect
	offerBegan time.Duration

	stored     record
	storeAfter time.Duration
}

// decision is what to do now.
type decision struct {
	status Status
	// stepped is by how much the system clock has been set since the last decision.
	stepped time.Duration
	// offset, unless it is 0, is to be offered to chrony: the true time less the system's.
	offset time.Duration
	// guessed is set if the system clock may rest on a guess, now or after this offer.
	guessed bool
	store   *record
	pause   time.Duration
}

// newMachine takes what was stored, if anything. A clock chip that has kept time outranks
// every guess, so a wrong stored time cannot spoil a camera that has one.
func newMachine(now Reading, stored record, chip bool) *machine {
	m := &machine{
		settled: chip, guessed: stored.Guessed && !chip,
		started: now.Uptime, booted: now.Booted(), agreedAt: now.Uptime, stored: stored,
	}
	behind := stored.Time.Sub(now.Wall) > far
	if !chip && chain.Possible(stored.Time) && (behind || !chain.Possible(now.Wall)) {
		m.lastKnown = reference{stored.Time.Add(-now.Uptime), "the last known time", chain.ClockUnconfirmed}
	}
	return m
}

// learn takes a time from the modem. An estimate has the source ClockUnconfirmed.
func (m *machine) learn(now Reading, source chain.Clock, utc time.Time) {
	booted := utc.Round(0).Add(-now.Uptime)
	switch {
	case !chain.Possible(utc):
	case source.Trusted():
		m.modem = reference{booted, "the time from " + source.Source(), source}
	case !m.settled:
		m.estimate = reference{booted, "the time from the mobile network", chain.ClockUnconfirmed}
	}
}

// step looks at the system clock.
func (m *machine) step(now Reading) decision {
	d := decision{pause: doubtedPause}
	if moved := now.Booted().Sub(m.booted); moved.Abs() > chain.ClockTolerance {
		d.stepped = moved
		m.offering = false
	}
	m.booted = now.Booted()
	m.dropSources(now, d.stepped != 0)

	best := m.best()
	offset := best.booted.Sub(m.booted)
	agrees := !best.known() || offset.Abs() <= chain.ClockTolerance
	if agrees {
		m.agreedAt = now.Uptime
		m.offering = false
	}
	switch {
	case now.Synchronised && chain.Possible(now.Wall):
		d.status = Status{State: chain.ClockSynchronised}
	case agrees && best.clock.Trusted():
		d.status = Status{State: best.clock}
	case !agrees && (offset.Abs() > far || now.Uptime-m.agreedAt >= persistence):
		d.status = contradicted(now, best, offset)
		m.guessed = m.guessed || !best.clock.Trusted()
		if !m.resting(now) {
			d.offset = offset
		}
	default:
		d.status = unconfirmed(now)
	}
	if d.status.State.Trusted() {
		m.settled = true
		m.guessed = false
		d.pause = trustedPause
	}
	d.guessed = m.guessed
	if now.Uptime >= m.storeAfter {
		d.store = m.toStore(now, storeEvery)
	}
	return d
}

// dropSources forgets those that have served, or that something better has overruled.
func (m *machine) dropSources(now Reading, stepped bool) {
	if now.Synchronised && chain.Possible(now.Wall) {
		m.modem = reference{}
		m.settled = true
	}
	if m.estimate.known() && m.estimate.booted.Sub(m.booted).Abs() <= far {
		m.settled = true
	}
	if m.settled {
		m.estimate = reference{}
	}
	// Whoever has set the clock knows at least as much as we did.
	if m.settled || (stepped && chain.Possible(now.Wall)) || now.Uptime-m.started >= restoreFor {
		m.lastKnown = reference{}
	}
}

func (m *machine) best() reference {
	switch {
	case m.modem.known():
		return m.modem
	case m.estimate.known():
		return m.estimate
	}
	return m.lastKnown
}

// offered says that chrony's socket has taken an offer.
func (m *machine) offered(now Reading) {
	if !m.offering || now.Uptime-m.offerBegan >= offerFor+restFor {
		m.offering = true
		m.offerBegan = now.Uptime
	}
}

func (m *machine) resting(now Reading) bool {
	since := now.Uptime - m.offerBegan
	return m.offering && since >= offerFor && since < offerFor+restFor
}

// toStore returns the best time, if it is ahead of the stored one by at least gain, or
// shows that one to be wrong. It returns nil if there is nothing to write.
func (m *machine) toStore(now Reading, gain time.Duration) *record {
	next := record{Version: recordVersion, Time: now.Wall.UTC(), Guessed: m.guessed}
	switch best := m.best(); {
	case best.clock.Trusted():
		next.Time = best.booted.Add(now.Uptime).UTC()
	case best.known():
		return nil
	}
	ahead := next.Time.Sub(m.stored.Time)
	if !chain.Possible(next.Time) || (ahead > -far && ahead < gain && next.Guessed == m.stored.Guessed) {
		return nil
	}
	return &next
}

// wrote says how an attempt to store r has ended.
func (m *machine) wrote(now Reading, r record, err error) {
	if err != nil {
		m.storeAfter = now.Uptime + storeEvery
		return
	}
	m.stored = r
	m.storeAfter = now.Uptime + storeGap
}

func contradicted(now Reading, by reference, offset time.Duration) Status {
	direction := "behind"
	if offset < 0 {
		direction = "ahead of"
	}
	s := Status{State: chain.ClockWrong, Problem: fmt.Sprintf("it is %s %s %s", roughly(offset.Abs()), direction, by.name)}
	if !by.clock.Trusted() && chain.Possible(now.Wall) {
		s.State = chain.ClockUnconfirmed
	}
	return s
}

func unconfirmed(now Reading) Status {
	if chain.Possible(now.Wall) {
		return Status{State: chain.ClockUnconfirmed}
	}
	return Status{State: chain.ClockWrong, Problem: fmt.Sprintf("it reads the year %d, and no source has given the time yet", now.Wall.UTC().Year())}
}

func roughly(d time.Duration) string {
	const day, year = 24 * time.Hour, 365 * 24 * time.Hour
	switch {
	case d >= 2*year:
		return fmt.Sprintf("%d years", d/year)
	case d >= 2*day:
		return fmt.Sprintf("%d days", d/day)
	}
	return d.Round(time.Second).String()
}
