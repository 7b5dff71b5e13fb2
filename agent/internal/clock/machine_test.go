package clock

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"bodycam/agent/internal/evidence/chain"
)

var (
	trueStart = time.Date(2027, time.March, 1, 8, 0, 0, 0, time.UTC)
	unset     = time.Unix(0, 0)
	yesterday = trueStart.AddDate(0, 0, -1)
	in2060    = trueStart.AddDate(33, 0, 0)
)

// camera is a machine, a system clock, a disk, and a chrony that takes every offer unless it is deaf.
type camera struct {
	*machine
	now            Reading
	deaf           bool
	last           decision
	disk           record
	offers, writes int
	steps          int
}

func boot(wall time.Time, disk record, chip bool) *camera {
	now := Reading{Wall: wall}
	return &camera{machine: newMachine(now, disk, chip), now: now, disk: disk}
}

func (c *camera) pass(d time.Duration) {
	for range d / time.Second {
		c.now.Wall = c.now.Wall.Add(time.Second)
		c.now.Uptime += time.Second
		c.last = c.step(c.now)
		if c.last.stepped != 0 {
			c.steps++
		}
		if r := c.last.store; r != nil {
			c.disk = *r
			c.writes++
			c.wrote(c.now, *r, nil)
		}
		if c.last.offset == 0 {
			continue
		}
		c.offers++
		c.offered(c.now)
		if !c.deaf {
			c.now.Wall = c.now.Wall.Add(c.last.offset)
		}
	}
}

// hear gives a time by which the system started at booted.
func (c *camera) hear(source chain.Clock, booted time.Time) {
	c.learn(c.now, source, booted.Add(c.now.Uptime))
}

func (c *camera) expect(t *testing.T, booted time.Time, state chain.Clock) {
	t.Helper()
	if !c.now.Booted().Equal(booted) || c.last.status.State != state {
		t.Fatalf("the clock counts from %v and is %+v; want %v and %s", c.now.Booted(), c.last.status, booted, state)
	}
}

func TestFirstBootNamesTheClockUntilTheModemSetsIt(t *testing.T) {
	c := boot(unset, record{}, false)
	c.pass(time.Minute)
	c.expect(t, unset, chain.ClockWrong)
	if !strings.Contains(c.last.status.String(), "WRONG: it reads the year 1970") || c.writes != 0 {
		t.Errorf("%v, after %d writes", c.last.status, c.writes)
	}
	c.hear(chain.ClockNetwork, trueStart)
	c.pass(time.Second)
	if got := c.last.status.Problem; got != "it is 57 years behind the time from the mobile network" {
		t.Error(got)
	}
	c.pass(12 * time.Hour)
	c.expect(t, trueStart, chain.ClockNetwork)
	if c.offers != 1 || c.steps != 1 || c.writes != 13 || c.last.guessed {
		t.Errorf("%d offers, %d steps and %d writes in a shift; guessed: %t", c.offers, c.steps, c.writes, c.last.guessed)
	}
}

func TestWhatTheClockStartsFrom(t *testing.T) {
	in2080 := trueStart.AddDate(53, 0, 0)
	for name, c := range map[string]struct {
		wall, stored time.Time
		chip         bool
		want         time.Time
	}{
		"the stored time, in place of 1970":            {unset, yesterday, false, yesterday},
		"the stored time, in place of systemd's build": {yesterday.AddDate(0, -6, 0), yesterday, false, yesterday},
		"the stored time, in place of 2080":            {in2080, yesterday, false, yesterday},
		"a clock that is later":                        {trueStart, yesterday, false, trueStart},
		"a clock chip, whatever is stored":             {trueStart, in2060, true, trueStart},
		"never a stored time that cannot be":           {trueStart, in2080, false, trueStart},
	} {
		t.Run(name, func(t *testing.T) {
			camera := boot(c.wall, record{Time: c.stored}, c.chip)
			camera.pass(5 * time.Minute)
			camera.expect(t, c.want, chain.ClockUnconfirmed)
			if restored := c.want.Equal(c.stored); camera.last.guessed != restored || camera.disk.Time.Sub(c.want).Abs() > time.Minute {
				t.Errorf("guessed: %t; stored: %v", camera.last.guessed, camera.disk)
			}
		})
	}
}

func TestWrongStoredTimeIsCorrectedBackwardsForGood(t *testing.T) {
	for name, correct := range map[string]func(*camera){
		"by GNSS":        func(c *camera) { c.hear(chain.ClockGNSS, trueStart) },
		"by an estimate": func(c *camera) { c.hear(chain.ClockUnconfirmed, trueStart) },
		"by hand":        func(c *camera) { c.now.Wall = trueStart.Add(c.now.Uptime) },
		"by NTP":         func(c *camera) { c.now = Reading{trueStart.Add(c.now.Uptime), c.now.Uptime, true} },
	} {
		t.Run(name, func(t *testing.T) {
			c := boot(unset, record{Time: in2060}, false)
			c.pass(10 * time.Second)
			c.expect(t, in2060, chain.ClockUnconfirmed)
			correct(c)
			c.pass(storeGap)
			next := boot(unset, c.disk, false)
			next.pass(10 * time.Second)
			if !c.now.Booted().Equal(trueStart) || next.now.Wall.Sub(trueStart).Abs() > 2*time.Minute {
				t.Errorf("this boot counts from %v, and the next from %v", c.now.Booted(), next.now.Booted())
			}
		})
	}
}

func TestStoredTimeThatCannotBeSetIsGivenUp(t *testing.T) {
	c := boot(trueStart, record{Time: in2060}, false)
	c.deaf = true
	c.pass(restoreFor)
	if c.last.status != (Status{State: chain.ClockUnconfirmed}) || c.disk.Time.Year() != trueStart.Year() {
		t.Errorf("%+v, with %v stored", c.last.status, c.disk)
	}
}

func TestNTPOutranksTheModem(t *testing.T) {
	c := boot(trueStart, record{}, false)
	c.now.Synchronised = true
	c.hear(chain.ClockGNSS, in2060)
	c.pass(time.Hour)
	c.expect(t, trueStart, chain.ClockSynchronised)
	c.now.Synchronised = false
	c.hear(chain.ClockUnconfirmed, trueStart.Add(2*time.Hour))
	c.pass(time.Hour)
	if c.offers != 0 || c.disk.Time.Year() != trueStart.Year() {
		t.Errorf("%d offers, and %v stored", c.offers, c.disk)
	}
}

func TestEstimateServesOnceAndConfirmsNothing(t *testing.T) {
	zoneOff := trueStart.Add(-2 * time.Hour)
	c := boot(unset, record{}, false)
	c.hear(chain.ClockUnconfirmed, zoneOff)
	c.pass(time.Minute)
	c.expect(t, zoneOff, chain.ClockUnconfirmed)
	restarted := boot(c.now.Wall, c.disk, false)
	restarted.pass(time.Second)
	if !c.last.guessed || !restarted.last.guessed {
		t.Error("the clock is not known to rest on a guess")
	}
	c.now.Wall = trueStart.Add(c.now.Uptime)
	c.hear(chain.ClockUnconfirmed, zoneOff)
	c.pass(time.Hour)
	c.expect(t, trueStart, chain.ClockUnconfirmed)
}

func TestOneLateReadingStepsNothingButDriftIsCorrected(t *testing.T) {
	c := boot(trueStart, record{}, false)
	for _, late := range []time.Duration{0, 4 * time.Second, 0, time.Second, 0} {
		c.hear(chain.ClockNetwork, trueStart.Add(-late))
		c.pass(time.Minute)
	}
	c.expect(t, trueStart, chain.ClockNetwork)
	c.hear(chain.ClockNetwork, trueStart.Add(3*time.Second))
	c.pass(persistence + 2*time.Second)
	c.expect(t, trueStart.Add(3*time.Second), chain.ClockNetwork)
	if c.offers != 1 {
		t.Errorf("%d offers", c.offers)
	}
}

func TestOffersThatChronyIgnoresLeaveItTimeForItsOtherSources(t *testing.T) {
	c := boot(unset, record{}, false)
	c.deaf = true
	c.hear(chain.ClockGNSS, trueStart)
	c.pass(offerFor + restFor)
	if want := int(offerFor / time.Second); c.offers != want {
		t.Errorf("%d offers, want %d", c.offers, want)
	}
	c.deaf = false
	c.pass(2 * time.Second)
	c.expect(t, trueStart, chain.ClockGNSS)
}

func TestFullDiskIsNotWrittenAgainAtOnce(t *testing.T) {
	c := boot(trueStart, record{}, true)
	c.wrote(c.now, *c.step(c.now).store, errors.New("no space"))
	c.pass(storeEvery)
	if c.writes != 1 {
		t.Errorf("%d writes", c.writes)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"version":1,"time":"2027-03-01T08:00:00Z","guessed":true}`))
	f.Add([]byte(`{"version":1,"time":"9999-12-31T23:59:59-23:00"}`))
	f.Add([]byte(`{"version":2,"time":"2027-03-01T08:00:00Z"}`))
	f.Add([]byte("\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		stored, err := parseRecord(bytes.NewReader(data))
		if err != nil && stored != (record{}) {
			t.Fatalf("%v with %v", stored, err)
		}
		c := boot(unset, stored, false)
		c.pass(2 * time.Second)
		if c.offers > 0 && !chain.Possible(c.now.Booted()) {
			t.Fatalf("%v has set the clock to %v", stored, c.now.Wall)
		}
	})
}
