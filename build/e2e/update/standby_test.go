//go:build update

package update

import (
	"strings"
	"testing"
	"time"

	"bodycam/internal/fleettest"
)

// awaitStandby waits for an agent that has no configuration, and checks that it stays.
func (c *camera) awaitStandby(problem string) {
	c.t.Helper()
	c.await("waiting for a configuration", func() bool {
		time.Sleep(2 * time.Second) // Each question costs the guest a process.
		out, err := c.Run("bodycam status")
		return err == nil && strings.Contains(out, problem)
	})
	const show = "systemctl show bodycam -p MainPID -p NRestarts -p ActiveState -p StatusText"
	before := c.Must(c.t, show)
	time.Sleep(40 * time.Second) // longer than the unit's WatchdogSec
	if after := c.Must(c.t, show); after != before || !strings.Contains(after, "ActiveState=active") || !strings.Contains(after, "StatusText=Waiting") {
		c.t.Fatalf("systemd said\n%s\nand then\n%s", before, after)
	}
}

func TestConfirmedSlotWaitsToBeProvisioned(t *testing.T) {
	c := newCamera(t)
	if c == nil {
		return
	}
	key := c.Must(t, "sha256sum /data/bodycam/evidence.key")
	c.Must(t, "cp -r /data/config /data/bundle && rm /data/config/* && sync")
	c.cutPower("without a configuration")
	c.switchOn()
	c.awaitStandby("no such file")
	c.expectBootState("A B", "A")

	c.Must(t, `printf '[mcvideo]\nsever = 1\n' >/data/config/bodycam.toml && chmod 644 /data/config/bodycam.toml && systemctl restart bodycam`)
	c.awaitStandby("mcvideo.sever: unknown key")
	t.Log(c.Must(t, "bodycam provision /data/bundle"))
	c.awaitService("1.0")
	c.expectSlots("AA")
	owners := c.Must(t, "stat -c '%u:%g %a' /data/config /data/config/bodycam.toml /data/config/update.ca /data/bodycam")
	if strings.Join(strings.Fields(owners), " ") != "0:880 750 0:880 640 0:880 640 880:880 700" || c.Must(t, "sha256sum /data/bodycam/evidence.key") != key {
		t.Errorf("the signing key has changed, or the owners are\n%s", owners)
	}
	c.expect(c.assign(c.configKey.Sign(t, 7, "[live]\nbitrate_kbps = 800")), fleettest.Finished, "configuration 7")
}

func TestSlotOnTrialThatFindsNoConfigurationIsRolledBack(t *testing.T) {
	c := newCamera(t)
	if c == nil {
		return
	}
	c.expect(c.assign(c.release("1.1", "etc/bodycam")), fleettest.Failed, "rolled back by the boot loader")
	c.expectSlots("ABBBA")
	c.expectBootState("A", "A")
}
