package doctor

import (
	"context"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/capture"
)

func expect(t *testing.T, checks []Check, wantOK bool, want ...string) {
	t.Helper()
	var report strings.Builder
	if Run(t.Context(), &report, checks) != wantOK {
		t.Errorf("want success %v", wantOK)
	}
	for _, text := range want {
		if !strings.Contains(report.String(), text) {
			t.Errorf("no %q in:\n%s", text, &report)
		}
	}
}

func standIns(dir string) Devices {
	return Devices{
		Capture: capture.Config{
			Camera:     &capture.CameraConfig{Source: "pattern", Width: 64, Height: 48, Encoder: "software"},
			Microphone: &capture.MicrophoneConfig{Source: "tone"},
		},
		Speaker: "file:" + dir + "/heard.wav",
		Board: board.Config{
			Buttons:    board.Buttons{Transmit: "file:" + dir + "/button"},
			Indicators: board.Indicators{Live: "file:" + dir + "/led"},
			Power:      board.Power{Battery: dir},
		},
	}
}

func TestWorkingDevicesPass(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.WriteFile(dir+"/capacity", []byte("80\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	d := standIns(dir)
	d.AgentRuns = true
	expect(t, d.Checks(), true, "1 ok, 1 to look at")
	if _, err := os.Stat(dir + "/led"); err == nil {
		t.Error("a running agent's LED was touched")
	}
	expect(t, standIns(dir).Checks(), true, "I420 64x48", "OpenH264", "tone peaks at -12 dBFS", "battery: 80%", " 0 failed")
}

func TestEachBrokenDeviceGetsAFix(t *testing.T) {
	dir := t.TempDir() + "/missing"
	d := standIns(dir)
	d.Capture.Camera.Source, d.Capture.Microphone.Source = dir+"/video0", "alsa:no-such-card"
	d.Board.Watchdog.Device = dir + "/watchdog"
	expect(t, d.Checks(), false, "fix: set camera.source", "fix: name a card", "FAIL  buttons.transmit",
		"fix: set power.battery", "fix: set watchdog.device", "0 ok, 0 to look at, 7 failed")
}

func TestAHungCheckFailsAndTheRestGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expect(t, []Check{
			{"stuck", func(context.Context) []Finding { <-t.Context().Done(); return nil }},
			{"next", func(context.Context) []Finding { return []Finding{ok("fine")} }},
		}, false, "FAIL  stuck: the check hangs", "ok    next: fine")
	})
}
