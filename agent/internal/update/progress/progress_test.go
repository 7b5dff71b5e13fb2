package progress

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestOnlyNewerVersionsAreUpgrades(t *testing.T) {
	// The middle of the list is the example of Semantic Versioning 2.0.0, item 11.
	rising := []string{"0.9", "0.10", "1.0.0-alpha", "1.0.0-alpha.1", "1.0.0-alpha.beta", "1.0.0-beta", "1.0.0-beta.2",
		"1.0.0-beta.11", "1.0.0-rc.1", "v1", "1.0.0.1", "1.2~rc1", "1.2+7.gabc", "2026.01", "20261220010203"}
	for i, running := range rising {
		for k, offered := range rising {
			if err := CheckUpgrade(running, offered); (err == nil) != (k >= i) {
				t.Errorf("%s to %s: %v", running, offered, err)
			}
		}
	}
	if CheckUpgrade("dev", "0.1") != nil || CheckUpgrade("0.1", "dev") == nil || CheckUpgrade("0.1", "") == nil {
		t.Error("a version that is no number is misjudged")
	}
}

func FuzzVersion(f *testing.F) {
	f.Add("1.0.0-rc.1", "v1.2+x")
	f.Fuzz(func(t *testing.T, a, b string) {
		v, okA := parseVersion(a)
		w, okB := parseVersion(b)
		if okA && okB && v.compare(w) != -w.compare(v) {
			t.Errorf("%q and %q have no order", a, b)
		}
	})
}

func TestNothingOverridesTheWearer(t *testing.T) {
	p := Policy{MinBattery: 30, Quiet: time.Minute, HealthyFor: time.Minute, HealthTimeout: time.Minute}
	moments := []time.Duration{0, time.Hour}
	rapid.Check(t, func(t *rapid.T) {
		j := Job{
			Kind:   rapid.SampledFrom([]Kind{Firmware, Config}).Draw(t, "kind"),
			BootID: rapid.SampledFrom([]string{"", "1"}).Draw(t, "boot"),
		}
		f := Facts{
			Offer: Offer{Known: true, Fresh: true, Download: true, Install: true}, IdleFor: time.Hour, HasBattery: true, Battery: 100,
			Uptime: rapid.SampledFrom(moments).Draw(t, "uptime"), HealthyFor: rapid.SampledFrom(moments).Draw(t, "healthy"),
			Engine: rapid.SampledFrom([]string{"", "gone"}).Draw(t, "engine"), Rebooted: rapid.Bool().Draw(t, "rebooted"),
		}
		if rapid.Bool().Draw(t, "busy") {
			f.Busy, f.Stranded = "a transmission", rapid.Bool().Draw(t, "stranded")
		} else {
			f.Battery = rapid.IntRange(0, 29).Draw(t, "battery")
		}
		for _, j.Phase = range []Phase{Downloading, Downloaded, Installed, Activated, Trial, Reverting, Succeeded, Failed} {
			// The one exception: a restart that takes back a configuration, when nothing is being sent.
			if j.Kind == Config && j.Phase == Reverting && (f.Busy == "" || f.Stranded) {
				continue
			}
			if act := p.Next(j, f).Act; act == Install || act == Activate || act == Exit {
				t.Fatalf("step %d in phase %s", act, j.Phase)
			}
		}
	})
}

func TestRepeatedFailureEnds(t *testing.T) {
	ready := Facts{Offer: Offer{Known: true, Fresh: true, Install: true}}
	if step := (Policy{}).Next(Job{Phase: Downloaded, Installs: maxInstalls}, ready); step.Act != GiveUp {
		t.Errorf("after many broken installations: %+v", step)
	}
	if step := (Policy{}).Next(Job{Phase: Activated, Exits: maxExits}, ready); step.Act != Wait {
		t.Errorf("after many reboots that never came: %+v", step)
	}
}

func TestSlotThatRAUCActivatedItselfIsTried(t *testing.T) {
	j := Job{Kind: Firmware, Phase: Downloaded, Target: "B", Version: "2"}
	if written, old := j.Booted("B", "2", "x"), j.Booted("B", "1", "x"); written.Phase != Trial || old.Phase != Downloaded {
		t.Errorf("the written slot is %s, and the unwritten one %s", written.Phase, old.Phase)
	}
}
