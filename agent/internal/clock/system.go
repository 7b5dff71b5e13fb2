package clock

import (
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/agent/internal/evidence/chain"
)

// Reading is the system clock at one moment.
type Reading struct {
	Wall   time.Time
	Uptime time.Duration // which no setting of the clock changes
	// Synchronised is what NTP and PTP daemons tell the kernel. The times that we offer
	// never cause it: see build/dist/chrony.conf.
	Synchronised bool
}

// Read needs no privilege.
func Read() Reading {
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // fails only for an unknown clock
	wall := time.Now().Round(0)
	state, err := unix.Adjtimex(&unix.Timex{})
	return Reading{Wall: wall, Uptime: time.Duration(uptime.Nano()), Synchronised: err == nil && state != unix.TIME_ERROR}
}

// Booted is when the system started, by this clock. It changes only when the clock is set.
func (r Reading) Booted() time.Time { return r.Wall.Add(-r.Uptime) }

// chipKeptTime reports whether the system clock comes from a clock chip that has kept
// running. The system clock alone cannot tell: systemd moves it up to the day of its build.
func chipKeptTime(now Reading) bool {
	text, err := os.ReadFile("/sys/class/rtc/rtc0/since_epoch")
	if err != nil {
		return false
	}
	seconds, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	chip := time.Unix(seconds, 0)
	return err == nil && chain.Possible(chip) && chip.Sub(now.Wall).Abs() < far
}
