package evidence

import (
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence/chain"
)

func TestStampShowsTheBestKnownTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := New(Config{}, Options{StateDir: t.TempDir(), Device: "sip:unit7@example.org"}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		r.readClock = func() clock.Reading { return clock.Reading{Wall: time.Unix(60, 0), Uptime: time.Minute} }
		key, _ := chain.PublicKey(r.signer)
		want := func(when string) {
			t.Helper()
			got := string(r.Stamp()(nil, time.Now().Add(-time.Second)))
			if want := fmt.Sprintf("%s\nCamera %s, sip:unit7@example.org", when, chain.Fingerprint(key)); got != want {
				t.Errorf("the stamp is %q, want %q", got, want)
			}
		}
		want("1970-01-01 00:00:59 UTC (clock not verified)")
		r.LearnTime(chain.ClockGNSS, time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))
		want("2026-03-01 11:59:59 UTC")
	})
}
