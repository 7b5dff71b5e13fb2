// Package drive plays a mobile uplink to the rate controls in simulated
// time. They are the product's. The link, the encoder, the pacer and the
// peer are models, which docs/performance.md describes.
package drive

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	// slotBytes may cross the link at each entry of a trace.
	slotBytes = 1500
	// A trace lasts from a second to a day, and has at most maxSlots entries.
	shortest       = 1000
	maxMillisecond = 24 * 3600 * 1000
	maxSlots       = 20_000_000
)

// Trace lists the milliseconds at which slotBytes may cross, in order. That is Mahimahi's format.
type Trace []int

// ReadTrace reads one number from each line.
func ReadTrace(r io.Reader) (Trace, error) {
	var trace Trace
	lines := bufio.NewScanner(r)
	previous := 0
	for line := 1; lines.Scan(); line++ {
		text := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if text == "" {
			continue
		}
		ms, err := strconv.Atoi(text)
		if err != nil || ms < previous || ms > maxMillisecond {
			return nil, fmt.Errorf("line %d: want a millisecond from %d to %d, not %.20q", line, previous, maxMillisecond, text)
		}
		if len(trace) == maxSlots {
			return nil, fmt.Errorf("a trace may have at most %d lines", maxSlots)
		}
		trace = append(trace, ms)
		previous = ms
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return nil, errors.New("a line is far too long; want one millisecond on each")
	}
	if err := lines.Err(); err != nil {
		return nil, err
	}
	if previous < shortest {
		return nil, errors.New("a trace must last at least a second")
	}
	return trace, nil
}

// Window returns so many seconds from start on, or as many as there are.
func (t Trace) Window(start, seconds int) (Trace, error) {
	var window Trace
	for _, ms := range t {
		if ms >= start*1000 && ms < (start+seconds)*1000 {
			window = append(window, ms-start*1000)
		}
	}
	if len(window) == 0 || window[len(window)-1] < shortest {
		return nil, fmt.Errorf("the %d s from %d s on hold less than a second of the trace, which ends at %d s", seconds, start, t[len(t)-1]/1000)
	}
	return window, nil
}

// Steady is a link of a constant rate.
func Steady(bitRate, seconds int) (trace Trace) {
	for slot := range bitRate * seconds / (8 * slotBytes) {
		trace = append(trace, slot*8*slotBytes*1000/bitRate)
	}
	return trace
}

// Generate makes up a drive. Its rate wanders tenfold around a median of 0.6 to
// 2.4 Mbit/s, about every 20 s it stops for 0.2 to 4 s, and about every 40 s it
// fades to a twentieth for 1 to 5 s.
func Generate(seed uint64, seconds int) (trace Trace) {
	random := rand.New(rand.NewPCG(seed, 0))
	median := 600_000 * math.Pow(4, random.Float64())
	var slow, fast, credit float64
	var resume, fadeEnd int
	for ms := 0; ms < seconds*1000; ms++ {
		slow += -slow/8000 + random.NormFloat64()*0.8*math.Sqrt(2.0/8000)
		fast += -fast/300 + random.NormFloat64()*0.5*math.Sqrt(2.0/300)
		if random.IntN(20_000) == 0 {
			resume = ms + int(200*math.Pow(20, random.Float64()))
		}
		if ms < resume {
			continue
		}
		if random.IntN(40_000) == 0 {
			fadeEnd = ms + 1000 + random.IntN(4000)
		}
		rate := median * math.Exp(slow+fast)
		if ms < fadeEnd {
			rate /= 20
		}
		credit += rate / (8 * slotBytes * 1000)
		if random.IntN(8) != 0 { // The scheduler grants in bunches.
			continue
		}
		for ; credit >= 1; credit-- {
			trace = append(trace, ms)
		}
	}
	return trace
}
