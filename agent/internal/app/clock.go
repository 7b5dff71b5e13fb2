package app

import (
	"fmt"
	"time"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/modem"
)

// newClock needs the other parts only by Run.
func (a *agent) newClock() *clock.Keeper {
	guessing := func() {
		if a.modem != nil {
			a.modem.DoubtSystemClock()
		}
	}
	return clock.New(clock.Options{StateDir: a.config.StateDir, Socket: clock.Socket, Log: a.Log, Stepped: a.clockStepped, Guessing: guessing})
}

// clockStepped has each part try again what a wrong clock may have made fail.
func (a *agent) clockStepped() {
	if a.recorder != nil {
		a.recorder.ClockChanged()
	}
	if a.updater != nil {
		a.updater.ClockChanged()
	}
	if a.client != nil {
		a.client.ClockChanged()
	}
	a.changed.Raise()
}

// followModemTime passes on each new reading of the time.
func (a *agent) followModemTime(before, now modem.Status) {
	system := time.Now()
	if utc, known := now.Estimate.At(system); known && now.Estimate != before.Estimate {
		a.clock.Learn(chain.ClockUnconfirmed, utc)
	}
	utc, known := now.Clock.At(system)
	if !known || now.Clock == before.Clock {
		return
	}
	source := chain.Clock(now.Clock.Source)
	a.clock.Learn(source, utc)
	if a.recorder != nil {
		a.recorder.LearnTime(source, utc)
	}
	if now.Clock.Source != before.Clock.Source {
		offset := utc.Round(0).Sub(system.Round(0)).Round(time.Second)
		detail := fmt.Sprintf("%s time is %s, %s from the system clock", source, utc.UTC().Format(time.RFC3339), offset)
		a.note(evidence.Event{Kind: evidence.EventClockSource, Detail: detail})
	}
}
