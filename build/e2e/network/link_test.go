//go:build interop

package network

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"bodycam/build/internal/rig"
	"bodycam/build/internal/watch"
	"bodycam/ptt"
)

// The cases run one at a time, beside only the outage, whose camera is at rest.
func TestNetworkThatIsLossyOrNarrow(t *testing.T) {
	t.Parallel()
	rig.Run(t, filepath.Join(rig.Root(t), "build/footage.sh")) // While it can be downloaded.
	const limit = "tc qdisc add dev %s root tbf rate 400kbit burst 4kb latency 200ms"
	// silence bounds the gaps in speech, in ms: as the impairment starts, and after.
	type silence struct{ onset, settled int }
	loss := func(s *site) silence {
		// No fixed bound holds, since a burst may have any length. Each packet of one
		// costs its 20 ms, and the decoder then needs up to 40 ms to bring the tone back.
		bound := 20*s.loseInBursts() + 40
		return silence{bound, bound}
	}
	remoteCap := func(s *site) silence {
		run(s.t, fmt.Sprintf(limit, "core0"))
		return silence{200, 60}
	}
	localCap := func(s *site) silence {
		s.field.Do(func() { run(s.t, fmt.Sprintf(limit, "lte0")) })
		return silence{60, 60}
	}
	for name, c := range map[string]struct {
		site      func(*testing.T) *site
		impair    func(*site) silence
		low, high int // The video rate at the end, in kbit/s.
		// last is how many readings make that rate. With receiver reports alone it rises and falls.
		last int
	}{
		"loss":                          {newSite, loss, 750, 1500, 1},
		"remote_cap":                    {newSite, remoteCap, 120, 400, 1},
		"local_cap":                     {newSite, localCap, 120, 400, 1},
		"remote_cap_with_reports_alone": {newReportingSite, remoteCap, 120, 400, 10},
		"local_cap_with_reports_alone":  {newReportingSite, localCap, 120, 400, 10},
	} {
		t.Run(name, func(t *testing.T) {
			if !isolated(t) {
				return
			}
			s, sources := c.site(t), footage(t)
			var (
				unit  *rig.Camera
				desk  *rig.Process
				saved string
			)
			s.core.Do(func() { desk, saved = dispatcher(t, s.server, s.cert, "--streams", "1") })
			s.field.Do(func() { unit = camera(t, s.server, s.cert, sources) })
			pressed := time.Now()
			unit.Ctl("transmit", "start")
			unit.AwaitTransmit(ptt.Live)
			time.Sleep(2 * time.Second)
			allowed := c.impair(s)
			impaired := time.Since(pressed)
			var rates []int
			for range 20 {
				time.Sleep(time.Second / 2)
				rates = append(rates, unit.AwaitTransmit(ptt.Live).Grant.BitRate/1000)
			}
			unit.Ctl("transmit", "stop")
			desk.Wait()

			levels := sound(t, saved)
			freeze := longestFreeze(t, saved, float64(len(levels))/100)
			// A queue that is suddenly offered four times what it takes drops speech too,
			// before the camera can know. The first 1.5 s have their own bound.
			end := int((impaired + 1500*time.Millisecond) / (10 * time.Millisecond))
			onset, settled := longestSilence(levels[50:end]), longestSilence(levels[end:])
			t.Logf("longest freeze %.2f s; longest silence %d ms at the onset and %d ms after; %s", freeze, onset, settled, desk.AwaitLine(`"pictures".*`)[0])
			if freeze > 2 || onset > allowed.onset || settled > allowed.settled || len(levels) < 1100 {
				t.Errorf("want video back within 2 s, and no silence over %d ms (%d at the onset)", allowed.settled, allowed.onset)
			}
			t.Logf("kbit/s, every half second: %v", rates)
			sum := 0
			for _, rate := range rates[len(rates)-c.last:] {
				sum += rate
			}
			if kbps := sum / c.last; kbps < c.low || kbps > c.high {
				t.Errorf("want %d to %d kbit/s", c.low, c.high)
			}
		})
	}
}

// sound is the loudness of each 10 ms but the last few: where the picture outlasts
// the sound, the file ends in padding, which is no gap in the call.
func sound(t *testing.T, saved string) []float64 {
	levels := watch.Loudness(t, saved)
	return levels[:len(levels)-10]
}

// longestSilence is the longest time without the steady tone, in milliseconds.
func longestSilence(levels []float64) (longest int) {
	quiet := 0
	for _, level := range levels {
		if quiet += 10; level > 0.02 {
			quiet = 0
		}
		longest = max(longest, quiet)
	}
	return longest
}

// longestFreeze is the longest time without a picture, up to end, in seconds.
func longestFreeze(t *testing.T, saved string, end float64) (longest float64) {
	times, _ := watch.Packets(t, saved)
	if decoded := len(watch.Luma(t, saved, 16, 16)); decoded != len(times) {
		t.Errorf("%d of %d pictures decode", decoded, len(times))
	}
	for i, next := range append(times[1:], end) {
		longest = max(longest, next-times[i])
	}
	return longest
}

func TestNetworkReturnsAfterAnOutageWithANewAddress(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	s := newSite(t)
	var (
		unit *rig.Camera
		desk *rig.Process
	)
	s.core.Do(func() { desk, _ = dispatcher(t, s.server, s.cert) })
	s.field.Do(func() { unit = camera(t, s.server, s.cert, rig.SmallSources) })
	unit.Ctl("transmit", "start")
	unit.AwaitTransmit(ptt.Live)
	time.Sleep(2 * time.Second)

	s.radio("drop") // Nothing tells the camera.
	cut := time.Now()
	unit.AwaitTransmit(ptt.Waiting)
	t.Logf("live went out after %v", time.Since(cut).Round(10*time.Millisecond))
	for time.Since(cut) < 30*time.Second {
		if state := unit.Status().Transmit; state != ptt.Waiting {
			t.Fatalf("%s after %v without a link", state, time.Since(cut))
		}
		time.Sleep(100 * time.Millisecond)
	}
	s.field.Do(func() {
		for _, command := range []string{"ip addr flush dev lte0", "ip addr add 10.7.0.77/24 dev lte0", "ip route add default via 10.7.0.1"} {
			run(t, command)
		}
	})
	s.radio("accept")
	back := time.Now()
	unit.AwaitTransmit(ptt.Live)
	rig.Eventually(t, "the dispatcher to see it", func() bool { return len(desk.Matches(`"msg":"saving"`)) == 2 })
	took := time.Since(back)
	if t.Logf("seen again after %v", took.Round(10*time.Millisecond)); took > 5*time.Second || len(unit.Matches("msg=press")) != 1 {
		t.Error("want 5 s at most, with no further press")
	}
}
