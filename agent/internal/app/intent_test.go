package app

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"bodycam/ptt"
)

func TestWhatARestartCarriesOn(t *testing.T) {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	for stored, want := range map[string]intent{
		`{"version":1,"boot_id":"BOOT","transmit":true,"urgency":"normal"}`:                  {true, ptt.Normal, false},
		`{"version":1,"boot_id":"other","transmit":true,"urgency":"normal"}`:                 {false, ptt.Normal, false},
		`{"version":1,"boot_id":"other","transmit":true,"urgency":"emergency","alert":true}`: {false, ptt.Emergency, true},
		`{"version":2,"boot_id":"BOOT","transmit":true,"urgency":"emergency"}`:               {false, ptt.Normal, false},
		`{"version":1,"boot_id":"BOOT","transmit":true,`:                                     {false, ptt.Normal, false},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "intent.json"), []byte(strings.Replace(stored, "BOOT", strings.TrimSpace(string(boot)), 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := newIntents(dir, slog.New(slog.DiscardHandler)).found; got != want {
			t.Errorf("%s: got %+v, want %+v", stored, got, want)
		}
	}
}
