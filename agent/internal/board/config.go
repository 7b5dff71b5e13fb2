package board

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"bodycam/hal/gpio"
	"bodycam/internal/conffile"
)

// Config holds four sections of the configuration file. In each, the zero value
// means that the device is absent.
type Config struct {
	// The wearer's buttons. See docs/porting.md#buttons-and-indicators for how to name one.
	Buttons Buttons `toml:"buttons"`
	// The LEDs and the motor. See docs/porting.md#buttons-and-indicators for how to name one.
	Indicators Indicators `toml:"indicators"`
	// The battery and the temperature. See docs/porting.md#power-and-watchdog.
	Power Power `toml:"power"`
	// A hardware watchdog that the system's init does not hold. systemd's own needs no section.
	Watchdog Watchdog `toml:"watchdog"`
}

// Buttons names lines as package gpio does.
type Buttons struct {
	// Starts and ends live video.
	Transmit string `toml:"transmit"`
	// Accepts and ends somebody's stream.
	Receive string `toml:"receive"`
	// Starts and stops a recording, and sets markers.
	Record string `toml:"record"`
	// Raises and cancels the alarm.
	Emergency string `toml:"emergency"`
	// Turns the LEDs and tones off and on.
	Stealth string `toml:"stealth"`
	// Mutes the recording, if `evidence.allow_mute` is set.
	Mute string `toml:"mute"`
	// What stops a recording: a deliberate "gesture", or a single "press". Default: "gesture".
	RecordStop string `toml:"record_stop"`
	// "toggle", or "hold" to transmit only while the button is down. Default: "toggle".
	Mode string `toml:"mode"`
	// How long a contact must rest open before it can press again, from "1ms" to "1s". Default:
	// "30ms".
	Debounce conffile.Duration `toml:"debounce"`
}

// Indicators names outputs as package gpio does.
type Indicators struct {
	// Shows service, alarms and faults.
	Status string `toml:"status_led"`
	// Shows that video is going out.
	Live string `toml:"live_led"`
	// Shows that the camera is recording.
	Record string `toml:"record_led"`
	// The vibration motor.
	Vibration string `toml:"vibration"`
	// Starts with the LEDs dark and the tones silent.
	Stealth bool `toml:"stealth"`
}

// Power names sensors as package power does.
type Power struct {
	// A name in `/sys/class/power_supply`, or the absolute path of such a folder.
	Battery string `toml:"battery"`
	// A zone in `/sys/class/thermal`, or the absolute path of a file in millidegrees.
	Temperature string `toml:"temperature"`
	// The charge at which the wearer is warned, unless on a charger. At most 90. Default: 15.
	LowPercent *int `toml:"low_percent"`
	// After three readings in a row at this charge, off the charger, the agent stops cleanly. Default:
	// 3.
	EmptyPercent *int `toml:"empty_percent"`
	// The camera is hot from this temperature until it is 5 °C cooler. From 30 to 150. Default: 75.
	HotCelsius int `toml:"hot_celsius"`
	// The share of the live bit rate that a hot camera uses, from 10 to 100. Default: 50.
	HotRatePercent int `toml:"hot_rate_percent"`
	// On an empty battery, "poweroff" switches the camera off, and "exit" only stops the agent.
	// Default: "poweroff".
	WhenEmpty string `toml:"when_empty"`
	// The time between readings, from "100ms" to "5m". Default: "10s".
	Interval conffile.Duration `toml:"interval"`
}

// Watchdog names a kernel watchdog. systemd's needs no setting: it is fed
// whenever the service has one.
type Watchdog struct {
	// A path such as "/dev/watchdog". Required.
	Device string `toml:"device"`
	// The device's timeout, from "2s" to "10m". Default: "30s".
	Timeout conffile.Duration `toml:"timeout"`
}

// Line is a configured line, with its key in the file.
type Line struct{ Key, Name string }

func (b Buttons) lines() [buttonCount]Line {
	return [buttonCount]Line{
		Transmit: {"buttons.transmit", b.Transmit}, Receive: {"buttons.receive", b.Receive},
		Record: {"buttons.record", b.Record}, Emergency: {"buttons.emergency", b.Emergency},
		Stealth: {"buttons.stealth", b.Stealth}, Mute: {"buttons.mute", b.Mute},
	}
}

func (i Indicators) lines() [4]Line {
	return [4]Line{
		{"indicators.status_led", i.Status}, {"indicators.live_led", i.Live},
		{"indicators.record_led", i.Record}, {"indicators.vibration", i.Vibration},
	}
}

// Lines returns the buttons and the outputs that are configured.
func (c Config) Lines() (buttons, outputs []Line) {
	for _, l := range c.Buttons.lines() {
		if l.Name != "" {
			buttons = append(buttons, l)
		}
	}
	for _, l := range c.Indicators.lines() {
		if l.Name != "" {
			outputs = append(outputs, l)
		}
	}
	return buttons, outputs
}

func (p Power) low() int   { return *cmp.Or(p.LowPercent, new(15)) }
func (p Power) empty() int { return *cmp.Or(p.EmptyPercent, new(3)) }

// Validate returns Problems whose keys include their section.
func (c Config) Validate() error {
	var problems []error
	require := func(ok bool, key, cause string) {
		if !ok {
			problems = append(problems, conffile.Problem{Key: key, Cause: cause})
		}
	}
	within := func(d conffile.Duration, key string, least, most time.Duration) {
		require(d.Or(least) >= least && d.Duration <= most, key, fmt.Sprintf("must be from %v to %v", least, most))
	}
	used := map[string]string{}
	checkLines := func(lines []Line, check func(string) error) {
		for _, l := range lines {
			err := check(l.Name)
			require(err == nil, l.Key, fmt.Sprint(err))
			require(used[l.Name] == "", l.Key, "is the same line as "+used[l.Name])
			used[l.Name] = l.Key
		}
	}
	buttons, outputs := c.Lines()
	checkLines(buttons, gpio.CheckButton)
	checkLines(outputs, gpio.CheckOutput)

	b, p, w := c.Buttons, c.Power, c.Watchdog
	require(b.Mode == "" || b.Mode == "toggle" || b.Mode == "hold", "buttons.mode", `must be "toggle" or "hold"`)
	require(b.RecordStop == "" || b.RecordStop == "gesture" || b.RecordStop == "press", "buttons.record_stop", `must be "gesture" or "press"`)
	within(b.Debounce, "buttons.debounce", time.Millisecond, time.Second)
	require(p.empty() >= 0 && p.empty() <= 50, "power.empty_percent", "must be from 0 to 50")
	require(p.low() > p.empty() && p.low() <= 90, "power.low_percent", "must be above empty_percent and at most 90")
	require(p.HotCelsius == 0 || p.HotCelsius >= 30 && p.HotCelsius <= 150, "power.hot_celsius", "must be from 30 to 150")
	require(p.HotRatePercent == 0 || p.HotRatePercent >= 10 && p.HotRatePercent <= 100, "power.hot_rate_percent", "must be from 10 to 100")
	require(p.WhenEmpty == "" || p.WhenEmpty == "poweroff" || p.WhenEmpty == "exit", "power.when_empty", `must be "poweroff" or "exit"`)
	within(p.Interval, "power.interval", 100*time.Millisecond, 5*time.Minute)
	require(filepath.IsAbs(w.Device) || w == Watchdog{}, "watchdog.device", `must be a path such as "/dev/watchdog"; systemd's watchdog needs no section`)
	within(w.Timeout, "watchdog.timeout", 2*time.Second, 10*time.Minute)
	return errors.Join(problems...)
}
