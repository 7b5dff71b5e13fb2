// Package gpio reads buttons and drives indicators, through periph and the
// kernel's GPIO character devices, or through files that stand in for them.
//
// A line is named in one of these ways:
//
//	PTT_KEY        by its name in the device tree
//	gpiochip0:4    by a chip's name, label or path, and an offset
//	led:red        an output in /sys/class/leds
//	file:PATH      a stand-in: a FIFO for a button, a plain file for an output
//
// The first two may end in ",active-low" or ",active-high". Buttons are active
// low and outputs active high unless told otherwise. A button is pulled to its
// idle level, unless ",no-pull" leaves the bias as the board set it.
package gpio

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"periph.io/x/conn/v3/driver/driverreg"
	pgpio "periph.io/x/conn/v3/gpio"
	"periph.io/x/host/v3/gpioioctl"
)

// line is a parsed name. Just one of file, led and name is set.
type line struct {
	file, led string
	name      string // of the line or, with an offset, of the chip
	offset    int    // or -1
	active    pgpio.Level
	noPull    bool
}

func parse(text string, active pgpio.Level) (line, error) {
	l := line{offset: -1, active: active}
	switch kind, rest, _ := strings.Cut(text, ":"); {
	case kind == "file" && rest != "":
		l.file = rest
		return l, nil
	case kind == "led" && filepath.IsLocal(rest):
		l.led = rest
		return l, nil
	}
	parts := strings.Split(text, ",")
	for _, option := range parts[1:] {
		switch strings.TrimSpace(option) {
		case "active-low":
			l.active = pgpio.Low
		case "active-high":
			l.active = pgpio.High
		case "no-pull":
			l.noPull = true
		default:
			return l, fmt.Errorf("%q is not active-low, active-high or no-pull", option)
		}
	}
	l.name = strings.TrimSpace(parts[0])
	if at := strings.LastIndexByte(l.name, ':'); at >= 0 {
		offset, err := strconv.ParseUint(l.name[at+1:], 10, 16)
		if l.name, l.offset = l.name[:at], int(offset); err != nil {
			l.name = ""
		}
	}
	if _, err := strconv.Atoi(l.name); err == nil || l.name == "" {
		return l, fmt.Errorf(`%q is not a line such as "PTT_KEY", "gpiochip0:4" or "file:PATH"`, text)
	}
	return l, nil
}

func parseButton(text string) (line, error) {
	l, err := parse(text, pgpio.Low)
	if l.led != "" {
		err = fmt.Errorf("%q is an output, not a button", text)
	}
	return l, err
}

// CheckButton reports whether a button's name is well formed.
func CheckButton(name string) error {
	_, err := parseButton(name)
	return err
}

// CheckOutput reports whether an output's name is well formed.
func CheckOutput(name string) error {
	_, err := parse(name, pgpio.High)
	return err
}

// find returns the kernel's line. periph looks for chips once in a process.
func (l line) find() (*gpioioctl.GPIOLine, error) {
	if _, err := driverreg.Init(); err != nil {
		return nil, err
	}
	var chips []string
	for _, chip := range gpioioctl.Chips {
		chips = append(chips, fmt.Sprintf("%s (%s, %d lines)", chip.Name(), chip.Label(), chip.LineCount()))
		if l.offset < 0 && chip.ByName(l.name) != nil {
			return chip.ByName(l.name), nil
		}
		if l.offset >= 0 && l.offset < chip.LineCount() && slices.Contains([]string{chip.Name(), chip.Label(), chip.Path()}, l.name) {
			return chip.ByNumber(l.offset), nil
		}
	}
	paths, _ := filepath.Glob("/dev/gpiochip*") // the pattern is well formed
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		f.Close()
	}
	if len(chips) == 0 {
		return nil, fmt.Errorf("no GPIO chip was there at start: %w", fs.ErrNotExist)
	}
	return nil, fmt.Errorf("no such line on %s", strings.Join(chips, ", "))
}

// errLost means that a line no longer reports edges.
var errLost = errors.New("the line has failed or its chip has gone")
