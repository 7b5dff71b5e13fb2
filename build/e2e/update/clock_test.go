//go:build update

package update

import (
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"bodycam/build/internal/rig"
	"bodycam/build/internal/vboard"
	"bodycam/internal/fleettest"
)

// mobileConfig is config for a camera whose servers all lie beyond its modem, and speak TLS.
// Nothing in it is about the time.
func mobileConfig() string {
	_, rest, _ := strings.Cut(config, "[camera]")
	// No slot is meant to fail here, so the health check may wait for a board that is busy.
	rest = strings.Replace(rest, `health_timeout = "20s"`, `health_timeout = "10m"`, 1)
	return rig.MCVideo("tls://"+serverIP+":5061", rig.Unit) + `password = "secret"
ca_file = "server.pem"

[camera]` + strings.ReplaceAll(rest, vboard.HostIP, serverIP) + `
[evidence.upload]
endpoint = "https://` + serverIP + `:9000"
ca_file = "server.pem"
bucket = "clips"
access_key = "unit7"
secret_key = "secret"
when = "always"

[modem]
port = "/dev/ttyS0"
interface = "eth1"
addressing = "static"
apn = "patrol"
resolv_conf = "none"
gnss = false
`
}

// clockAhead says how far the board's clock is ahead of ours.
func (c *camera) clockAhead() time.Duration {
	seconds, err := strconv.ParseInt(strings.TrimSpace(c.Must(c.t, "date +%s")), 10, 64)
	check(c.t, err)
	return time.Until(time.Unix(seconds, 0))
}

func (c *camera) awaitClock(state string, ahead time.Duration) {
	c.t.Helper()
	c.awaitStatus("with a clock that is "+state, func(s status) bool {
		return s.Clock.State == state && (c.clockAhead()-ahead).Abs() < 10*time.Second
	})
	c.t.Logf("%s: the clock is %s", time.Now().Format(time.TimeOnly), state)
}

func TestCameraThatBootsIn1970WorksOnItsModemAlone(t *testing.T) {
	rig.Binary(t, "mcvideod")
	c := newSystem(t)
	if c == nil {
		return
	}
	mobile := newCarrier(t)
	identity := fleettest.NewIdentity(t, "site", time.Now(), net.ParseIP(serverIP))
	store := s3mem.New()
	check(t, store.CreateBucket("clips"))
	mobile.network.Do(func() {
		serveTLS(t, serverIP+":8443", identity, c.server)
		serveTLS(t, serverIP+":9000", identity, gofakes3.New(store).Server())
		rig.StartServer(t, rig.SecureServer(serverIP+":5061", identity.CertFile, identity.KeyFile, "secret"))
	})
	uploaded := func() map[string]bool {
		objects, err := store.ListBucket("clips", nil, gofakes3.ListBucketPage{})
		check(t, err)
		recordings := map[string]bool{}
		for _, object := range objects.Contents {
			if strings.HasSuffix(object.Key, ".bcev") {
				recordings[filepath.Base(filepath.Dir(object.Key))] = true
			}
		}
		return recordings
	}
	c.manufacture(mobileConfig(), identity)
	c.switchOn(append(mobile.qemu, "-rtc", "base=1970-01-01T00:00:01")...)

	c.awaitClock("network", 0)
	c.awaitStatus("registered", func(s status) bool { return s.Registered })
	c.awaitService("1.0")

	// With chrony stopped, a wrong clock stays. Started anew, it sets the clock back by decades.
	c.record(func() {
		c.Must(t, "systemctl stop chrony && date -s '2080-01-06 00:00:00'")
		c.awaitStatus("naming the clock", func(s status) bool {
			return s.Clock.State == "wrong" && strings.Contains(s.Clock.Problem, "chrony is not listening")
		})
		c.await("naming the clock for the update server", func() bool {
			time.Sleep(2 * time.Second)
			return strings.Contains(c.Must(t, "bodycam status | grep ^update"), "clock is wrong")
		})
		c.Must(t, "systemctl start chrony")
		c.awaitClock("network", 0)
		if s := c.status(); !s.Recording || !s.Registered {
			t.Errorf("after two steps of the clock: %+v", s)
		}
	})
	c.await("done with the upload", func() bool { return len(uploaded()) > 0 })
	c.awaitStatus("rid of the recording", func(s status) bool { return !s.Recording && s.Evidence.Pending == 0 })
	if recordings := uploaded(); len(recordings) != 1 {
		t.Errorf("the steps have split the recording: %v", recordings)
	}

	// The new slot starts without coverage, so it has only the last known time.
	a := c.assign(c.release("1.1"))
	c.await("booting the new slot", func() bool { return c.slots() == "AB" })
	mobile.SetCoverage(2)
	c.awaitStatus("at the last known time", func(s status) bool {
		return s.Update.Firmware == "1.1" && s.Clock.State == "unconfirmed" && c.clockAhead().Abs() < 2*patience
	})
	if chip := c.Must(t, "cat /sys/class/rtc/rtc0/date"); chip != "1970-01-01\n" {
		t.Errorf("the clock chip says %s", chip)
	}
	mobile.SetCoverage(1)
	c.expect(a, fleettest.Finished, "firmware 1.1 runs and passed the health check")
	c.awaitService("1.1")
	c.awaitClock("network", 0)
	c.awaitStatus("registered again", func(s status) bool { return s.Registered })

	// One NTP server overrules the modem.
	const ahead = 3 * time.Minute
	mobile.serveNTP(t, ahead)
	c.Must(t, "chronyc add server "+serverIP+" iburst minpoll 1 maxpoll 2")
	c.awaitClock("synchronised", ahead)
	t.Log(c.Must(t, "journalctl -o short-monotonic | grep -i 'clock\\|chronyd\\|build time'"))
}
