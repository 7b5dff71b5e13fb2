package modem

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"bodycam/modem/internal/link"
	"bodycam/modem/internal/simulator"
)

var patrol = Bearer{TMGI: "0000A100F110", ServiceAreas: []uint16{1, 513}, Frequencies: []uint32{5330}, Group: netip.MustParseAddr("239.1.2.3")}

func TestBearerIsActivatedRestoredAndReleased(t *testing.T) {
	for _, c := range []struct {
		modem   string
		options EMBMSOptions
		iface   string
		want    []string
	}{
		{"mbmscmd", EMBMSOptions{}, "rmnet1", []string{
			`AT%MBMSCMD="AVAILABILITY_INFO",0000A100F110,2,1,1,5330,513,1,5330`, `AT%MBMSCMD="ACTIVATE",0000A100F110,0,4009820675`,
		}},
		{"mediatek", EMBMSOptions{Dialect: "mediatek", Interface: "ccmni4"}, "ccmni4", []string{
			`AT+EMBIND=1,"M-CCMNI",4`, `AT+EMSESS=1,"0000A100F110",,,2,1,513,1,5330`,
		}},
		{"mbmscmd", EMBMSOptions{
			Interface: "bcast0",
			Enable:    []string{`AT%MBMSCMD="ENABLE_EMBMS",1`},
			Activate:  []string{`AT%MBMSCMD="AVAILABILITY_INFO",{tmgi},1,7,{frequency_count},{frequencies}`, `AT%MBMSCMD="ACTIVATE",{tmgi},{mcc},{mnc}`},
			Release:   []string{`AT%MBMSCMD="DEACTIVATE",{tmgi},0,0`},
		}, "bcast0", []string{`AT%MBMSCMD="AVAILABILITY_INFO",0000A100F110,1,7,1,5330`, `AT%MBMSCMD="ACTIVATE",0000A100F110,001,01`}},
	} {
		config := simulator.Config{Model: "generic", EMBMS: c.modem, Services: []string{patrol.TMGI}, Noise: 7}
		simulate(t, config, Options{EMBMS: c.options}, func(b *bench) {
			b.settled(false)
			receiving := func(when string, want ...string) {
				time.Sleep(5 * time.Second)
				if got := b.sim.State().Receiving; !slices.Equal(got, want) || !slices.Equal(b.Status().Bearers, want) {
					b.t.Fatalf("%s, %s: the module receives %v; status %+v", c.iface, when, got, b.Status())
				}
			}
			for range 2 {
				if iface, err := b.ActivateBearer(b.t.Context(), patrol); err != nil || iface != c.iface {
					b.t.Fatalf("got %q, %v; want %s", iface, err, c.iface)
				}
			}
			for _, command := range c.want {
				if b.sent(command) != 1 {
					b.t.Errorf("%s was sent %d times", command, b.sent(command))
				}
			}
			absent := Bearer{TMGI: "0000A200F110", Frequencies: []uint32{5330}}
			if _, err := b.ActivateBearer(b.t.Context(), absent); err == nil {
				b.t.Errorf("%s: a service that is not on the air was activated", c.iface)
			}
			receiving("at first", patrol.TMGI)
			b.sim.SetPlugged(true)
			receiving("after a reboot", patrol.TMGI)
			b.sim.Say("+CEREG: 2")
			time.Sleep(10 * time.Second)
			receiving("after a gap in coverage", patrol.TMGI)
			b.ReleaseBearer("0000a100f110")
			receiving("after the release")
		})
	}
}

func broadcasting(t *testing.T, f func(*bench)) {
	t.Helper()
	config := simulator.Config{Model: "generic", EMBMS: "mbmscmd", Services: []string{patrol.TMGI}}
	for i := range 9 {
		config.Services = append(config.Services, fmt.Sprintf("%06d00F110", i))
	}
	simulate(t, config, Options{}, func(b *bench) { b.settled(false); f(b) })
}

func TestShortTMGIMeansTheServingNetwork(t *testing.T) {
	broadcasting(t, func(b *bench) {
		if _, err := b.ActivateBearer(b.t.Context(), Bearer{TMGI: "0000a1"}); err != nil || !slices.Contains(b.sim.State().Receiving, patrol.TMGI) {
			b.t.Errorf("%v; the module receives %v", err, b.sim.State().Receiving)
		}
	})
}

func TestBearerThatTheModemLosesIsShownLostAndRetried(t *testing.T) {
	broadcasting(t, func(b *bench) {
		if _, err := b.ActivateBearer(b.t.Context(), patrol); err != nil {
			b.t.Fatal(err)
		}
		b.sim.Say("%MBMSEV:96,0")
		b.await("without the bearer", time.Millisecond, func(s Status) bool { return len(s.Bearers) == 0 })
		b.await("with it again", time.Minute, func(s Status) bool { return len(s.Bearers) == 1 })
		b.sim.Inject(simulator.Fault{Command: `AT%MBMSCMD="ENABLE`, Reply: []string{"ERROR"}})
		b.sim.SetPlugged(true)
		b.await("refused", 10*time.Second, func(s Status) bool { return s.EMBMS == Unsupported })
		b.await("with it once more", time.Minute, func(s Status) bool { return len(s.Bearers) == 1 })
	})
}

func TestAbandonedRequestLeavesNoBearerBehind(t *testing.T) {
	broadcasting(t, func(b *bench) {
		b.sim.Inject(simulator.Fault{Command: `AT%MBMSCMD="ACTIVATE"`, Delay: 8 * time.Second})
		ctx, cancel := context.WithTimeout(b.t.Context(), time.Second)
		defer cancel()
		_, err := b.ActivateBearer(ctx, patrol)
		time.Sleep(time.Minute)
		if got := b.sim.State().Receiving; !errors.Is(err, context.DeadlineExceeded) || len(got) > 0 {
			b.t.Errorf("%v; the module receives %v", err, got)
		}
	})
}

func TestBearerRequestsAreRefusedWithAReason(t *testing.T) {
	broadcasting(t, func(b *bench) {
		for i := range 9 {
			if _, err := b.ActivateBearer(b.t.Context(), Bearer{TMGI: fmt.Sprintf("%06d", i)}); (err == nil) != (i < 8) {
				b.t.Errorf("bearer %d: %v", i+1, err)
			}
		}
		if _, err := b.ActivateBearer(b.t.Context(), Bearer{TMGI: "1\rAT+CFUN=0"}); err == nil {
			b.t.Error("a malformed TMGI was taken")
		}
		b.sim.SetCoverage(2)
		time.Sleep(time.Second)
		if _, err := b.ActivateBearer(b.t.Context(), patrol); !errors.Is(err, link.ErrNotRegistered) {
			b.t.Errorf("without coverage: %v", err)
		}
	})
	for dialect, want := range map[string]Support{"": Unsupported, "off": SupportOff} {
		simulate(t, simulator.Config{Model: "quectel"}, Options{EMBMS: EMBMSOptions{Dialect: dialect}}, func(b *bench) {
			s, _ := b.settled(false)
			if _, err := b.ActivateBearer(b.t.Context(), patrol); !errors.Is(err, link.ErrNoEMBMS) || s.EMBMS != want {
				b.t.Errorf("dialect %q: %v, status %s", dialect, err, s.EMBMS)
			}
		})
	}
}
