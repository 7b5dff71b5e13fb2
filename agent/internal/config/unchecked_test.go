package config

import (
	"os"
	"path/filepath"
	"testing"
)

const damagedText = "state_dir = 'here'\nlog_level = 'loud'\n[camera]\nfps = 'many'\nsource = “pattern\n[mcvideo\n[indicators]\nstatus_led = 'led:red'\nstealth = 1\nunknown = 2\nunknown = 3\n[watchdog]\ntimeout = 3\ndevice = '/dev/watchdog'\n"

func TestRefusedFileStillNamesItsIndicators(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "bodycam.toml")
	if c := ReadRemains(path); c.StateDir != DefaultStateDir {
		t.Errorf("a missing file gives %+v", c)
	}
	if err := os.WriteFile(path, []byte(damagedText+"# gr\xfc\xdfe\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if c := ReadRemains(path); c.StateDir != dir+"/here" || c.Indicators.Status != "led:red" || c.Watchdog.Device != "/dev/watchdog" {
		t.Errorf("%+v", c)
	}
}
