package update

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"bodycam/internal/fleettest"
)

func (c *camera) runsAt(kbps int) {
	c.t.Helper()
	for range 2 {
		if got := c.agent().settings.Live.Kbps; got != kbps {
			c.t.Fatalf("the bit rate is %d, want %d", got, kbps)
		}
		c.powerCycle()
		pass(10 * time.Second)
	}
}

func TestFleetConfiguration(t *testing.T) {
	key, stranger := fleettest.NewConfigKey(t), fleettest.NewConfigKey(t)
	trust := fmt.Sprintf("config_keys_file = %q", key.PublicFile)
	good := key.Sign(t, 5, "cameras = ['unit6', 'unit7']\n[live]\nbitrate_kbps = 800")
	altered := good
	altered.Data = bytes.Replace(good.Data, []byte("800"), []byte("900"), 1)

	for cause, file := range map[string]fleettest.File{
		"is not signed":                     {Name: "a.toml", Data: []byte("[live]\nbitrate_kbps = 1")},
		"changed after signing":             altered,
		"key is not trusted":                stranger.Sign(t, 6, ""),
		"serial 4 is not above 5":           key.Sign(t, 4, ""),
		"serial 5 is not above 5":           key.Sign(t, 5, ""),
		`does not name "unit7"`:             key.Sign(t, 6, "cameras = ['unit8']"),
		"update.server can be set only":     key.Sign(t, 6, "[Update]\nSERVER = 'https://other.invalid'"),
		`did you mean "bitrate_kbps"`:       key.Sign(t, 6, "[live]\nbitrate = 1"),
		"reverted: the health check":        key.Sign(t, 6, "[live]\nmood = 'sick'"),
		"reverted: the agent stopped":       key.Sign(t, 6, "[live]\nmood = 'crash'"),
		"reverted: the update server could": key.Sign(t, 6, "[live]\nmood = 'offline'"),
	} {
		onCamera(t, cause, trust, func(t *testing.T, c *camera) {
			c.expect(c.assign(good), fleettest.Finished, "configuration 5")
			c.expect(c.assign(file), fleettest.Failed, cause)
			if slices.Contains(get(c, func() []ExitStatus { return c.exits }), Reboot) {
				t.Error("rebooted for a configuration")
			}
			c.runsAt(800)
		})
	}

	cutEverywhere(t, "good", trust, func(c *camera) { c.expect(c.assign(good), fleettest.Finished, "") }, func(c *camera) { c.runsAt(800) })
	sick := key.Sign(t, 1, "[live]\nbitrate_kbps = 1\nmood = 'sick'")
	cutEverywhere(t, "sick", trust, func(c *camera) { c.expect(c.assign(sick), fleettest.Failed, "reverted") }, func(c *camera) { c.runsAt(1500) })

	onCamera(t, "that no longer fits is left out, and said to be", trust, func(t *testing.T, c *camera) {
		c.expect(c.assign(key.Sign(t, 1, "[live]\nbitrate_kbps = 800\n[update]\nhealth_timeout = '2m'")), fleettest.Finished, "")
		inUse := func() string { return InUse(c.local, get(c, func() string { return c.stateDir })) }
		if inUse() == c.local {
			t.Error("other commands would read the camera's own file")
		}
		own, err := os.ReadFile(c.local)
		check(t, err)
		check(t, os.WriteFile(c.local, append(own, "\nhealthy_for = '3m'"...), 0o600))
		c.powerCycle()
		pass(2 * time.Minute)
		c.runsAt(1500)
		if fault := c.server.Attributes("unit7")["update_fault"]; !strings.Contains(fault, "not in use") || inUse() != c.local {
			t.Errorf("the fault is %q, and %s is in use", fault, inUse())
		}
	})
}

func TestFirmwareMustAcceptTheFleetConfiguration(t *testing.T) {
	key := fleettest.NewConfigKey(t)
	onCamera(t, "unless the one before did not", fmt.Sprintf("config_keys_file = %q", key.PublicFile), func(t *testing.T, c *camera) {
		c.expect(c.assign(key.Sign(t, 1, "[live]\nbitrate_kbps = 800")), fleettest.Finished, "")
		c.expect(c.assign(bundle("1.1+picky")), fleettest.Failed, "the fleet configuration is not in use")
		c.runsAt(800)
		c.with(func() { c.versions["A"] = "1.0+picky"; c.cut() })
		c.expect(c.assign(bundle("1.2+picky")), fleettest.Finished, "1.2")
	})
}

func TestPressThatWaitsForTheLinkDoesNotBlockTheRevert(t *testing.T) {
	key := fleettest.NewConfigKey(t)
	onCamera(t, "but a live one does", fmt.Sprintf("config_keys_file = %q", key.PublicFile), func(t *testing.T, c *camera) {
		a := c.assign(key.Sign(t, 1, "[live]\nmood = 'offline'"))
		c.awaitPhase("trial")
		c.set(Conditions{Transmitting: true})
		if pass(10 * time.Minute); c.agent().Status().Phase != "reverting" {
			t.Fatalf("%+v", c.agent().Status())
		}
		c.set(Conditions{Transmitting: true, Emergency: true, Recording: true, Stranded: true, HasBattery: true, Battery: 5})
		c.expect(a, fleettest.Failed, "reverted: the update server could not be reached")
	})
}
