// Package power reads the battery and the temperature from sysfs, and switches
// the machine off. Any directory with the same files stands in for sysfs.
package power

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Battery is one reading of a fuel gauge.
type Battery struct {
	// Percent is the charge left, from 0 to 100.
	Percent int
	// Plugged says that a charger is supplying the machine.
	Plugged bool
}

// ReadBattery reads a supply: a name in /sys/class/power_supply, or the absolute
// path of a directory. A gauge that is absent or talks nonsense gives an error,
// never a charge of 0.
func ReadBattery(supply string) (Battery, error) {
	dir := resolve("/sys/class/power_supply", supply)
	if present, err := readNumber(dir, "present"); err == nil && present == 0 {
		return Battery{}, fmt.Errorf("read battery %s: none is fitted", supply)
	}
	percent, err := readPercent(dir)
	if err != nil {
		return Battery{}, fmt.Errorf("read battery %s: %w", supply, err)
	}
	status, _ := readText(filepath.Join(dir, "status")) // some gauges cannot tell
	return Battery{Percent: percent, Plugged: status == "Charging" || status == "Full" || status == "Not charging"}, nil
}

func readPercent(dir string) (int, error) {
	percent, err := readNumber(dir, "capacity")
	for _, unit := range []string{"charge", "energy"} {
		if err == nil {
			break
		}
		now, errNow := readNumber(dir, unit+"_now")
		if full, errFull := readNumber(dir, unit+"_full"); errNow == nil && errFull == nil && full > 0 {
			percent, err = now*100/full, nil
		}
	}
	if err != nil {
		return 0, err
	}
	if percent < 0 || percent > 120 { // a new cell may hold more than its design
		return 0, fmt.Errorf("the gauge says %d%%", percent)
	}
	return int(min(percent, 100)), nil
}

// ReadTemperature returns degrees Celsius from a zone in /sys/class/thermal, or
// from the absolute path of a zone or of any file that holds thousandths of a
// degree, such as a hwmon input.
func ReadTemperature(sensor string) (float64, error) {
	path := resolve("/sys/class/thermal", sensor)
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, "temp")
	}
	milli, err := readNumber(path)
	if err == nil && (milli < -100_000 || milli > 200_000) {
		err = fmt.Errorf("the sensor says %d thousandths of a degree", milli)
	}
	if err != nil {
		return 0, fmt.Errorf("read temperature %s: %w", sensor, err)
	}
	return float64(milli) / 1000, nil
}

func resolve(class, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(class, name)
}

func readNumber(path ...string) (int64, error) {
	text, err := readText(filepath.Join(path...))
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseInt(text, 10, 48)
	if err != nil {
		return 0, fmt.Errorf("%s holds %q, not a number", filepath.Join(path...), text)
	}
	return n, nil
}

func readText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 64))
	return strings.TrimSpace(string(text)), err
}
