package evidence

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"time"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence/chain"
)

// How often the system clock is looked at while it is not trusted, and otherwise.
const (
	doubtedClockCheck = time.Second
	trustedClockCheck = 30 * time.Second
)

// readBootID falls back on a name for this run, whose recordings alone can then
// be corrected.
func readBootID() string {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return rand.Text()
	}
	return strings.TrimSpace(string(id))
}

// reference says when the system started, by some clock. It gives the time of
// any moment in this boot. Its zero value is no knowledge.
type reference struct {
	booted time.Time
	clock  chain.Clock
}

// clockState is what can be believed about the time at one moment.
type clockState struct {
	clock.Reading
	system chain.Clock // how good the system clock is
	best   reference
}

// judgeClock weighs the system clock against the modem's time, if that is known.
func judgeClock(now clock.Reading, modem reference) clockState {
	booted := now.Booted()
	own := func(grade chain.Clock) clockState { return clockState{now, grade, reference{booted, grade}} }
	switch {
	case now.Synchronised && chain.Possible(now.Wall):
		return own(chain.ClockSynchronised)
	case modem.clock != "" && booted.Sub(modem.booted).Abs() <= chain.ClockTolerance:
		return clockState{now, modem.clock, modem}
	case modem.clock != "":
		return clockState{now, chain.ClockWrong, modem}
	case chain.Possible(now.Wall):
		return own(chain.ClockUnconfirmed)
	}
	return clockState{now, chain.ClockWrong, reference{}}
}

// warning is "" for a trusted clock. It names no time, so it changes seldom.
func (c clockState) warning() string {
	switch {
	case c.system.Trusted():
		return ""
	case c.best.clock.Trusted():
		return "the system clock is wrong; recordings get a signed correction from " + c.best.clock.Source()
	case c.system == chain.ClockWrong:
		return fmt.Sprintf("the clock is wrong: it reads the year %d; recordings are corrected if it is set before the next boot", c.Wall.UTC().Year())
	}
	return "nothing has confirmed the clock, so the times of recordings may be wrong"
}

// logged is the detail of the clock_source event that begins each recording.
func (c clockState) logged() string {
	switch c.system {
	case chain.ClockSynchronised:
		return "system clock, synchronised"
	case chain.ClockWrong:
		return "system clock, wrong"
	}
	return "system clock, not synchronised"
}

// clockNow needs Recorder.mu.
func (r *Recorder) clockNow() clockState { return judgeClock(r.readClock(), r.modemTime) }

// LearnTime says that it is now utc by source, which is chain.ClockGNSS or
// chain.ClockNetwork. It does not set the system clock.
func (r *Recorder) LearnTime(source chain.Clock, utc time.Time) {
	if !source.Trusted() || !chain.Possible(utc) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.modemTime = reference{booted: utc.Round(0).Add(-r.readClock().Uptime), clock: source}
	r.wakeClock.Raise()
}

// ClockChanged says that the system clock has been set, so a failed upload may work now.
func (r *Recorder) ClockChanged() {
	r.wakeClock.Raise()
	r.wakeUploader()
}

// watchClock corrects this boot's recordings whenever the time gets better known.
func (r *Recorder) watchClock(ctx context.Context) {
	var warned string
	for ctx.Err() == nil {
		now := r.correctTimes()
		if now.warning() != warned {
			warned = now.warning()
			r.wakeWatch.Raise()
		}
		pause := doubtedClockCheck
		if now.system.Trusted() {
			pause = trustedClockCheck
		}
		r.wakeClock.Wait(ctx, pause)
	}
}

func (r *Recorder) correctTimes() clockState {
	r.mu.Lock()
	now := r.clockNow()
	r.mu.Unlock()
	if r.storage.ledger.Correct(r.boot, now.best.booted, now.best.clock) {
		r.log.Info("evidence times entered in the ledger", "clock", now.best.clock)
		r.storage.saveLedger()
		r.wakeUploader()
	}
	return now
}
