package update

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/internal/fleettest"
)

func onCamera(t *testing.T, name, extra string, f func(*testing.T, *camera)) {
	t.Run(name, func(t *testing.T) {
		if _, err := os.Stat("/dev/shm"); err == nil { // Hundreds of updates would wait for the disk at each step.
			t.Setenv("TMPDIR", "/dev/shm")
		}
		synctest.Test(t, func(t *testing.T) { f(t, newCamera(t, extra)) })
	})
}

func TestGoodFirmwareIsConfirmedAndReported(t *testing.T) {
	onCamera(t, "in coverage", "", func(t *testing.T, c *camera) {
		c.set(Conditions{HasBattery: true, Battery: 30})
		a := c.assign(bundle("1.1"))
		c.expect(a, fleettest.Finished, "firmware 1.1 runs and passed the health check")
		pass(time.Second)
		got := c.server.Attributes("unit7")
		for key, want := range map[string]string{"firmware": "1.1", "slot": "B", "battery_percent": "30", "modem": "EC25", "last_fault": strings.Repeat("?", 128)} {
			if got[key] != want {
				t.Errorf("attribute %s is %q, want %q", key, got[key], want)
			}
		}
		if left, _ := filepath.Glob(filepath.Join(c.agent().store.dir, "*.download")); left != nil || got["storage_free_mb"] == "" {
			t.Errorf("downloads left: %v; attributes %v", left, got)
		}
		c.staysOn("1.1")
	})
	onCamera(t, "out of coverage after the reboot", "", func(t *testing.T, c *camera) {
		a := c.assign(bundle("1.1"))
		c.awaitPhase("trial")
		c.with(func() { c.offline = true })
		c.awaitPhase("succeeded")
		c.staysOn("1.1")
		if a.Closed() {
			t.Fatal("closed without coverage")
		}
		c.with(func() { c.offline = false })
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestBadFirmwareRollsBackAndIsReported(t *testing.T) {
	for version, cause := range map[string]string{
		"1.1+sick":   "rolled back: the health check failed: the camera gives no picture",
		"1.1+crash":  "rolled back: the agent stopped 3 times",
		"1.1+dead":   "rolled back by the boot loader",
		"1.1+norauc": "rolled back by the boot loader",
	} {
		onCamera(t, version, "", func(_ *testing.T, c *camera) {
			c.expect(c.assign(bundle(version)), fleettest.Failed, cause)
			c.staysOn("1.0")
			c.expect(c.assign(bundle("1.2")), fleettest.Finished, "1.2")
		})
	}
}

func TestPowerMayFailAtEveryStep(t *testing.T) {
	for version, want := range map[string]struct {
		state fleettest.State
		runs  string
	}{"1.1": {fleettest.Finished, "1.1"}, "1.1+sick": {fleettest.Failed, "1.0"}, "1.1+norauc": {fleettest.Failed, "1.0"}} {
		cutEverywhere(t, version, "", func(c *camera) {
			c.expect(c.assign(bundle(version)), want.state, "")
		}, func(c *camera) { c.staysOn(want.runs) })
	}
}

// cutEverywhere repeats work with a power cut at each later effect in turn, until
// one falls beyond its end.
func cutEverywhere(t *testing.T, name, extra string, work, after func(*camera)) {
	const brisk = "quiet = '2s'\nhealthy_for = '2s'\npoll_spread = '1s'\nhealth_timeout = '10s'\n"
	step := 1
	for reached := true; reached && !t.Failed(); step++ {
		reached = false
		onCamera(t, fmt.Sprint(name, "/", step), brisk+extra, func(_ *testing.T, c *camera) {
			c.powerCycle() // It polls at once.
			c.with(func() { c.cutAt = c.effects + step })
			work(c)
			c.with(func() { reached, c.cutAt = c.effects >= c.cutAt, 0 })
			pass(5 * time.Second)
			after(c)
		})
	}
	t.Logf("%s: %d cuts", name, step-2)
}

func TestForcedUpdateWaitsForTheWearer(t *testing.T) {
	for reason, busy := range map[string]Conditions{
		"a transmission is in progress": {Transmitting: true},
		"a reception is in progress":    {Receiving: true},
		"a recording is in progress":    {Recording: true},
		"an emergency is in progress":   {Emergency: true},
		"the battery is below 30%":      {HasBattery: true, Battery: 29},
	} {
		onCamera(t, reason, "", func(t *testing.T, c *camera) {
			a := c.assign(bundle("1.1"))
			held := func(installs int) {
				t.Helper()
				c.set(busy)
				pass(20 * time.Minute)
				if get(c, func() bool { return c.installs != installs || c.exits != nil }) {
					t.Fatalf("went ahead:\n%s", a.History())
				}
				if got := c.agent().Status().Waiting; got != reason || !strings.HasSuffix(a.History(), "scheduled: waiting: "+reason) {
					t.Fatalf("waiting for %q:\n%s", got, a.History())
				}
				c.set(Conditions{})
			}
			c.awaitPhase("downloaded")
			held(0)
			c.await("installing", func() bool { return get(c, func() bool { return c.installs == 1 }) })
			held(1)
			c.expect(a, fleettest.Finished, "1.1")
		})
	}
	onCamera(t, "between presses", "", func(t *testing.T, c *camera) {
		a := c.assign(bundle("1.1"))
		for range 700 { // Enough changes of reason to break the server's quota.
			c.set(Conditions{Recording: true})
			pass(2 * time.Second)
			c.set(Conditions{})
			pass(5 * time.Second)
		}
		pass(100 * time.Second)
		if get(c, func() int { return c.installs }) != 0 {
			t.Fatal("installed in a short pause")
		}
		c.expect(a, fleettest.Finished, "1.1")
	})
	onCamera(t, "before rolling back", "", func(t *testing.T, c *camera) {
		a := c.assign(bundle("1.1+sick"))
		c.awaitPhase("trial")
		c.set(Conditions{Emergency: true})
		pass(30 * time.Minute)
		if got := c.running(); got != "1.1+sick" {
			t.Fatalf("runs %s", got)
		}
		c.powerCycle()
		c.expect(a, fleettest.Failed, "rolled back: the health check failed")
	})
}

func TestUnfitDeploymentIsRefused(t *testing.T) {
	elsewhere := bundle("1.1")
	elsewhere.URL = "ftp://hawkbit.invalid/update.raucb"
	for cause, files := range map[string][]fleettest.File{
		"has 0 files":                 nil,
		"has 2 files":                 {bundle("1.1"), {Name: "notes.txt", Data: []byte("x")}},
		"neither a .raucb":            {{Name: "../../x.sh", Data: []byte("x")}},
		"the limit is 1048576":        {{Name: "a.raucb", Data: make([]byte, 1<<20+1)}},
		"has 0 bytes":                 {{Name: "a.raucb"}},
		"config_keys_file is not set": {{Name: "a.toml", Data: []byte("x")}},
		`is for "dashcam"`:            {{Name: "a.raucb", Data: []byte("dashcam 2.0")}},
		"0.9.9 is older than 1.0":     {bundle("0.9.9")},
		"cannot be compared":          {bundle("latest")},
		"not an https:// address":     {elsewhere},
	} {
		onCamera(t, cause, "max_bundle_mb = 1", func(t *testing.T, c *camera) {
			c.expect(c.assign(files...), fleettest.Failed, cause)
			if get(c, func() bool { return c.installs != 0 || c.exits != nil }) {
				t.Fatal("the camera was touched")
			}
		})
	}
	onCamera(t, "allowed downgrade", "allow_downgrade = true", func(_ *testing.T, c *camera) {
		c.expect(c.assign(bundle("0.5")), fleettest.Finished, "0.5")
	})
}

func TestCancel(t *testing.T) {
	for name, reached := range map[string]func(*camera) bool{
		"before the poll":         func(*camera) bool { return true },
		"after the download":      func(c *camera) bool { return c.agent().Status().Phase == "downloaded" },
		"during the installation": func(c *camera) bool { return get(c, func() bool { return c.installs > 0 }) },
	} {
		for _, how := range []fleettest.State{fleettest.Cancelling, fleettest.Cancelled} {
			onCamera(t, name+"/"+string(how), "", func(t *testing.T, c *camera) {
				a := c.assign(bundle("1.1"))
				c.await(name, func() bool { return reached(c) })
				a.SetState(how)
				pass(20 * time.Minute)
				if a.State() != fleettest.Cancelled || c.agent().Status().Phase != "idle" {
					t.Fatalf("%s, %+v", a.State(), c.agent().Status())
				}
				c.staysOn("1.0")
			})
		}
	}
	onCamera(t, "too late", "healthy_for = '10m'\nhealth_timeout = '20m'", func(t *testing.T, c *camera) {
		a := c.assign(bundle("1.1"))
		c.awaitPhase("trial")
		a.SetState(fleettest.Cancelling)
		c.expect(a, fleettest.Finished, "1.1")
		if !strings.Contains(a.History(), "rejected: too late") {
			t.Fatal(a.History())
		}
	})
}

func TestMaintenanceWindow(t *testing.T) {
	onCamera(t, "closes during the installation", "", func(t *testing.T, c *camera) {
		a := c.server.Assign("unit7", fleettest.Assignment{Files: []fleettest.File{bundle("1.1")}, Window: "unavailable"})
		held := func(phase string) {
			t.Helper()
			pass(30 * time.Minute)
			if s := c.agent().Status(); s.Phase != phase || s.Waiting != "the maintenance window is closed" {
				t.Fatalf("%+v", s)
			}
			c.staysOn("1.0")
			a.SetWindow("available")
		}
		held("downloaded")
		c.await("installing", func() bool { return get(c, func() bool { return c.installs > 0 }) })
		a.SetWindow("unavailable")
		held("installed")
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestConfirmation(t *testing.T) {
	assignment := fleettest.Assignment{Files: []fleettest.File{bundle("1.1")}, NeedsConsent: true}
	held := func(t *testing.T, a *fleettest.Action) {
		if pass(time.Hour); a.State() != fleettest.Unconfirmed {
			t.Fatal(a.State())
		}
	}
	onCamera(t, "by the camera, once idle", "", func(t *testing.T, c *camera) {
		c.set(Conditions{Recording: true})
		a := c.server.Assign("unit7", assignment)
		held(t, a)
		c.set(Conditions{})
		c.expect(a, fleettest.Finished, "1.1")
	})
	onCamera(t, "by an operator", "confirm = 'operator'", func(t *testing.T, c *camera) {
		a := c.server.Assign("unit7", assignment)
		held(t, a)
		a.SetState(fleettest.Running)
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestWrongClockMakesTheUpdateWait(t *testing.T) {
	onCamera(t, "two days behind", "", func(t *testing.T, c *camera) {
		c.server.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Date", time.Now().Add(48*time.Hour).UTC().Format(http.TimeFormat))
			return false
		})
		a := c.assign(bundle("1.1"))
		if pass(time.Hour); !strings.HasSuffix(a.History(), "waiting: the camera's clock is wrong: it is 48 h from the server's") {
			t.Fatal(a.History())
		}
		c.server.Intercept(nil)
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestSignatureRefusedUnderAWrongClockIsTriedAgain(t *testing.T) {
	onCamera(t, "half an hour behind", "", func(t *testing.T, c *camera) {
		c.server.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Date", time.Now().Add(30*time.Minute).UTC().Format(http.TimeFormat))
			return false
		})
		c.with(func() { c.distrustful = true })
		a := c.assign(bundle("1.1"))
		if pass(time.Hour); a.Closed() || !strings.Contains(a.History(), "the camera's clock is wrong") {
			t.Fatal(a.History())
		}
		c.server.Intercept(nil)
		c.expect(a, fleettest.Failed, "not trusted")
	})
}

func TestFailedPollIsRepeatedSoonAfterTheClockIsSet(t *testing.T) {
	onCamera(t, "after an hour of failures", "", func(t *testing.T, c *camera) {
		c.with(func() { c.offline = true })
		pass(time.Hour)
		c.with(func() { c.offline = false })
		c.agent().ClockChanged()
		pass(15 * time.Second)
		if since := time.Since(c.agent().Status().LastContact); since > 15*time.Second {
			t.Errorf("the last contact was %v ago", since)
		}
	})
}

func TestConfirmedSlotSurvivesABrokenLens(t *testing.T) {
	onCamera(t, "and can still be updated", "", func(_ *testing.T, c *camera) {
		c.set(Conditions{Unhealthy: "no picture"})
		c.staysOn("1.0")
		a := c.assign(bundle("1.1"))
		c.awaitPhase("trial")
		c.set(Conditions{})
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestDamagedStateDoesNotEndUpdates(t *testing.T) {
	for _, content := range []string{"\x00\x00", `{"format":2}`} {
		onCamera(t, content, "", func(t *testing.T, c *camera) {
			a := c.assign(bundle("1.1"))
			c.awaitPhase("downloaded")
			check(t, os.WriteFile(c.agent().store.path(), []byte(content), 0o600))
			c.powerCycle()
			c.expect(a, fleettest.Finished, "1.1")
			if kept, _ := os.ReadFile(c.agent().store.path() + ".unreadable"); !bytes.Equal(kept, []byte(content)) {
				t.Errorf("kept %q", kept)
			}
		})
	}
}

func TestFallbackBeforeTheReportIsAFailure(t *testing.T) {
	onCamera(t, "out of coverage", "", func(_ *testing.T, c *camera) {
		a := c.assign(bundle("1.1"))
		c.awaitPhase("trial")
		c.with(func() { c.offline = true })
		c.awaitPhase("succeeded")
		c.with(func() { c.left["B"], c.offline = 0, false; c.cut() })
		c.expect(a, fleettest.Failed, "rolled back by the boot loader")
		c.staysOn("1.0")
	})
}

func TestRefusedNotesDoNotStallTheUpdate(t *testing.T) {
	onCamera(t, "over the quota", "", func(_ *testing.T, c *camera) {
		c.server.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			refused := r.Method == http.MethodPost && !bytes.Contains(body, []byte("closed"))
			if refused {
				w.WriteHeader(http.StatusTooManyRequests)
			}
			return refused
		})
		a := c.assign(bundle("1.1"))
		pass(3 * time.Hour)
		c.expect(a, fleettest.Finished, "1.1")
	})
}

func TestRecordingsComeFirstOnTheDisk(t *testing.T) {
	onCamera(t, "a download makes way", "", func(t *testing.T, c *camera) {
		a := c.assign(bundle("1.1"))
		c.awaitPhase("downloaded")
		c.set(Conditions{Recording: true, LowSpace: true})
		pass(time.Minute)
		if left, _ := filepath.Glob(filepath.Join(c.agent().store.dir, "*.download")); left != nil || !strings.HasSuffix(a.History(), "recordings need the space") {
			t.Fatalf("%v is left:\n%s", left, a.History())
		}
		c.set(Conditions{})
		c.expect(a, fleettest.Finished, "1.1")
	})
	onCamera(t, "or does not start", "", func(t *testing.T, c *camera) {
		own, err := os.ReadFile(c.local)
		check(t, err)
		check(t, os.WriteFile(c.local, bytes.Replace(own, []byte("keep_free_mb = 1"), []byte("keep_free_mb = 1048576"), 1), 0o600))
		c.powerCycle()
		a := c.assign(bundle("1.1"))
		c.await("held up", func() bool { return strings.Contains(a.History(), "waiting: the download needs 1048577 MiB free") })
	})
}
