package evidence

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/ledger"
)

// A synctest bubble begins in the year 2000, which no camera has seen.
var trueStart = time.Date(2027, 3, 1, 8, 0, 0, 0, time.UTC)

// system is a machine that booted as the bubble began, with a clock that can be set.
type system struct {
	booted       time.Time
	set          atomic.Bool
	synchronised atomic.Bool
}

func (s *system) trueTime() time.Time { return trueStart.Add(time.Since(s.booted)) }

func (s *system) install(r *Recorder) {
	r.boot = s.booted.String()
	r.readClock = func() clock.Reading {
		now := clock.Reading{Wall: time.Now(), Uptime: time.Since(s.booted), Synchronised: s.synchronised.Load()}
		if s.set.Load() {
			now.Wall = s.trueTime()
		}
		return now
	}
}

func (c *camera) keys() chain.Keys { return chain.Keys{{Public: c.key.Public().(ed25519.PublicKey)}} }

func (c *camera) record(d time.Duration) {
	c.Start("button")
	c.film(d)
	c.Stop("hold")
	synctest.Wait()
}

func (c *camera) timing(n int) ledger.Timing {
	time.Sleep(2 * second)
	start := c.recordings()[n].Start
	return ledger.Read(c.storage.main.root, c.keys()).Timing(start)
}

func TestEarlierRecordingsGetTheTrueTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stateDir := t.TempDir()
		c := restart(t, "", stateDir, (&system{booted: time.Now().Add(-time.Hour)}).install)
		c.record(second)
		c.exit()

		s := &system{booted: time.Now()}
		c = restart(t, "", stateDir, s.install)
		time.Sleep(time.Minute)
		c.record(second)
		if got := c.timing(1); got.Clock != chain.ClockWrong || !strings.Contains(c.Status().ClockWarning, "year 2000") {
			t.Errorf("before the clock is set: %v, %+v", got, c.Status())
		}
		c.exit()

		// The agent restarts, and the system does not.
		c = restart(t, "", stateDir, s.install)
		want := trueStart.Add(time.Minute)
		s.set.Store(true)
		if got := c.timing(1); !got.Trigger.Equal(want) || got.Trusted() || !strings.Contains(c.Status().ClockWarning, "nothing has confirmed") {
			t.Errorf("after it is set: %v at %v", got, got.Trigger)
		}
		s.synchronised.Store(true)
		if got := c.timing(1); !got.Trigger.Equal(want) || !got.Trusted() || c.Status().ClockWarning != "" {
			t.Errorf("after it is Synchronised: %v at %v", got, got.Trigger)
		}
		if got := c.timing(0); got.Corrected() || got.Trusted() {
			t.Errorf("the recording of the boot before: %v", got)
		}
	})
}

func TestModemsTimeCorrectsAClockThatStaysWrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &system{booted: time.Now()}
		c := restart(t, "", t.TempDir(), s.install)
		c.Start("button")
		c.film(second)
		c.LearnTime(chain.ClockGNSS, s.trueTime())
		c.LearnTime(chain.ClockNetwork, time.Unix(0, 0))
		c.Stop("hold")
		c.record(second)
		for n, want := range []time.Time{trueStart, trueStart.Add(second)} {
			if got := c.timing(n); !got.Trigger.Equal(want) || got.Clock != chain.ClockGNSS {
				t.Errorf("recording %d: %v at %v", n, got, got.Trigger)
			}
		}
		if warning := c.Status().ClockWarning; !strings.Contains(warning, "correction from GNSS") {
			t.Errorf("warning = %q", warning)
		}
	})
}

func TestDoctorNamesADoubtfulClock(t *testing.T) {
	for _, c := range []struct {
		reading clock.Reading
		running *Status
		want    doctor.Level
	}{
		{clock.Reading{Wall: time.Unix(60, 0)}, nil, doctor.Fail},
		{clock.Reading{Wall: time.Unix(60, 0), Synchronised: true}, nil, doctor.Fail},
		{clock.Reading{Wall: trueStart.AddDate(72, 0, 0)}, nil, doctor.Fail},
		{clock.Reading{Wall: trueStart}, nil, doctor.Warn},
		{clock.Reading{Wall: trueStart}, &Status{}, doctor.OK}, // the agent's modem confirms it
		{clock.Reading{Wall: trueStart, Synchronised: true}, nil, doctor.OK},
	} {
		found := checkClock(judgeClock(c.reading, reference{}), c.running)
		if found.Level != c.want || strings.Contains(found.Detail, "clock") == (c.want == doctor.OK) {
			t.Errorf("%+v: got %+v", c.reading, found)
		}
	}
}

// beforeStep returns at as a clock gave it that was an hour behind. Package time
// has no way to move a wall reading and keep the monotonic one.
func beforeStep(t *testing.T, at time.Time) time.Time {
	const secondsShift = 30
	early := at
	*(*uint64)(unsafe.Pointer(&early)) -= 3600 << secondsShift
	if !early.Equal(at) || at.Unix()-early.Unix() != 3600 {
		t.Fatal("the layout of time.Time has changed")
	}
	return early
}

func TestTimesAgreeAcrossAStepOfTheClock(t *testing.T) {
	trigger := time.Now()
	s := newSession(&take{trigger: trigger})
	s.add(item{at: beforeStep(t, trigger.Add(-2*second)), pcm: make([]int16, 1600)})
	s.add(item{at: beforeStep(t, trigger.Add(-second)), event: &Event{Kind: EventPress}})
	s.settle(chain.StorageFull)
	got := map[EventKind]time.Duration{}
	for line := range bytes.Lines(s.events) {
		var e entry
		must(t, json.Unmarshal(line, &e))
		got[e.Kind] = e.Time.Sub(trigger)
	}
	if got[eventMediaStart] != -2*second || got[EventPress] != -second {
		t.Errorf("times from the trigger: %v", got)
	}
}
