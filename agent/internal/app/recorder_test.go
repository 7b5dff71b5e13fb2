package app

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence"
	"bodycam/modem"
)

func TestRecorderLearnsTheModemsTime(t *testing.T) {
	for source, says := range map[string]string{"gnss": "from GNSS", "network": "from the mobile network"} {
		recorder, err := evidence.New(evidence.Config{}, evidence.Options{StateDir: t.TempDir()}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		synchronised := recorder.Status().ClockWarning == ""
		var now modem.Status
		now.Clock.Source = source
		now.Clock.Taken = time.Now()
		now.Clock.UTC = time.Date(2060, 1, 1, 0, 0, 0, 0, time.UTC)
		(&agent{recorder: recorder, clock: clock.New(clock.Options{StateDir: t.TempDir()})}).followModem(modem.Status{}, now)
		// A time service outranks the modem.
		if warning := recorder.Status().ClockWarning; strings.Contains(warning, says) == synchronised {
			t.Errorf("%s: the warning is %q", source, warning)
		}
	}
}
