package modem

import (
	"testing"
	"time"

	"bodycam/modem/internal/simulator"
)

func minuteOf(c Clock) string {
	if utc, ok := c.At(time.Now()); ok {
		return utc.Format("2006-01-02 15:04")
	}
	return ""
}

func TestAGuessedSystemClockVouchesForNoNetworkTime(t *testing.T) {
	// The system clock says 2026-03-01 12:00 UTC, because the camera was switched off then.
	for _, c := range []struct{ model, clock, trusted, estimate string }{
		{"generic", "26/03/01,12:00:00-20", "", "2026-03-01 17:00"}, // five hours later, five zones west
		{"generic", "26/03/01,14:00:00+08", "", "2026-03-01 12:00"},
		{"quectel", "26/03/01,14:00:00+08", "2026-03-01 14:00", ""}, // two hours later, two zones east
		{"generic", "26/03/01,14:00:00+00", "2026-03-01 14:00", ""},
		{"generic", "70/01/01,00:00:40+08", "", ""},
		{"generic", "80/01/06,00:00:40+00", "", ""},
		{"generic", "00/01/01,00:00:40+00", "", ""},
		{"generic", "04/01/01,00:00:40+32", "", ""},
		{"generic", "68/01/01,00:00:40+00", "", ""},
	} {
		simulate(t, simulator.Config{Model: c.model}, Options{NoGNSS: true}, func(b *bench) {
			b.sim.Inject(simulator.Fault{Command: "AT+CCLK?", Reply: []string{`+CCLK: "` + c.clock + `"`, "OK"}})
			b.start()
			b.DoubtSystemClock()
			time.Sleep(5 * time.Second)
			if s := b.Status(); minuteOf(s.Clock) != c.trusted || minuteOf(s.Estimate) != c.estimate {
				b.t.Errorf("%s %s: trusted %q, estimated %q", c.model, c.clock, minuteOf(s.Clock), minuteOf(s.Estimate))
			}
		})
	}
}

func TestNetworkTimeThatComesLateIsSoonFound(t *testing.T) {
	simulate(t, simulator.Config{Model: "quectel"}, Options{NoGNSS: true}, func(b *bench) {
		b.sim.Inject(simulator.Fault{Command: "AT+CCLK?", Reply: []string{`+CCLK: "80/01/06,00:00:40+00"`, "OK"}})
		b.start()
		time.Sleep(15 * time.Second)
		if s := b.Status(); s.Clock.Source != "network" || b.sent("AT+CCLK?") != 2 {
			b.t.Errorf("%+v after %d questions", s.Clock, b.sent("AT+CCLK?"))
		}
	})
}
