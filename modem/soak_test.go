//go:build soak

package modem

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/modem/internal/simulator"
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // The first leaves what pools hold.
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// mishaps each end the data call. Those that last do so for the given time.
var mishaps = []func(*bench, time.Duration){
	func(b *bench, _ time.Duration) { b.sim.DropCall() },
	func(b *bench, _ time.Duration) { b.sim.Restart() },
	func(b *bench, d time.Duration) { b.sim.SetCoverage(2); time.Sleep(d); b.sim.SetCoverage(1) },
	func(b *bench, d time.Duration) { b.sim.SetCoverage(3); time.Sleep(d); b.sim.SetCoverage(5) },
	func(b *bench, d time.Duration) { b.sim.SetPlugged(false); time.Sleep(d); b.sim.SetPlugged(true) },
	func(b *bench, d time.Duration) { b.sim.SetSIM(false); time.Sleep(d); b.sim.SetSIM(true) },
	func(b *bench, _ time.Duration) {
		b.sim.Inject(simulator.Fault{NoData: true, Until: simulator.RadioCycle})
		b.ReportTraffic(false)
	},
}

func TestShiftOfTheModem(t *testing.T) {
	for _, model := range models {
		t.Run(model, func(t *testing.T) {
			config := simulator.Config{Model: model, Noise: 3, PIN: "4711", EMBMS: "mbmscmd", Services: []string{patrol.TMGI}}
			simulate(t, config, Options{PIN: "4711"}, shift)
		})
	}
}

func shift(b *bench) {
	b.start()
	status := b.online(0, time.Minute)
	if _, err := b.ActivateBearer(b.t.Context(), patrol); err != nil {
		b.t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	var (
		recoveries []time.Duration
		goroutines []int
	)
	for end := time.Now().Add(12 * time.Hour); time.Now().Before(end); {
		mishaps[random.IntN(len(mishaps))](b, time.Duration(1+random.IntN(90))*time.Second)
		ended := time.Now()
		b.online(status.Session, 5*time.Minute)
		recoveries = append(recoveries, time.Since(ended).Round(100*time.Millisecond))
		for range 1 + random.IntN(4) {
			time.Sleep(time.Minute)
			// A mishap's call may be followed by another. Traffic says whether this one works.
			b.ReportTraffic(b.sim.State().Carrying)
		}
		status = b.online(status.Session, 5*time.Minute)
		if truth := b.sim.State(); !slices.Equal(truth.Receiving, []string{patrol.TMGI}) || truth.PINAttempts != 3 {
			b.t.Fatalf("the module receives %v, and has %d PIN attempts left", truth.Receiving, truth.PINAttempts)
		}
		synctest.Wait()
		goroutines = append(goroutines, runtime.NumGoroutine())
	}
	// The simulator and the log keep all that happened, so the driver is weighed by its absence.
	with := liveHeap()
	b.stop()
	b.Modem, b.stop = nil, func() {}
	held := with - liveHeap()
	slices.Sort(recoveries)
	early, late := slices.Max(goroutines[:20]), slices.Max(goroutines[len(goroutines)-20:])
	b.t.Logf("%d mishaps; online again in a median of %v, at most %v; goroutines %d, then %d; the driver holds %d KiB",
		len(recoveries), recoveries[len(recoveries)/2], slices.Max(recoveries), early, late, held>>10)
	if late > early || held > 64<<10 {
		b.t.Error("the driver has grown")
	}
}
