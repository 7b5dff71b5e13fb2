package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"bodycam/build/internal/rig"
)

// samples holds one value for each round, or for each event.
type samples []float64

// percentile is by nearest rank.
func (s samples) percentile(p float64) float64 {
	return slices.Sorted(slices.Values(s))[max(0, int(math.Ceil(p/100*float64(len(s))))-1)]
}

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// format gives the median, then the least and the greatest.
func (s samples) format(decimals int) string {
	return fmt.Sprintf("%.*f (%.*f to %.*f)", decimals, s.median(), decimals, slices.Min(s), decimals, slices.Max(s))
}

// against compares two measurements round by round.
func (s samples) against(other samples, compare func(a, b float64) float64) (result samples) {
	for i := range s {
		result = append(result, compare(s[i], other[i]))
	}
	return result
}

func ratio(a, b float64) float64      { return a / b }
func difference(a, b float64) float64 { return a - b }

// report collects the rows of two tables.
type report struct{ budgets, pipelines []string }

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func (r *report) budget(measure, budget, figure string, met bool) {
	verdict := "**missed**"
	if met {
		verdict = "met"
	}
	r.budgets = append(r.budgets, row(measure, budget, figure, verdict))
}

func (r *report) pipeline(name string, c *costs) {
	optional := func(s samples, decimals int) string {
		if s == nil {
			return ""
		}
		return s.format(decimals)
	}
	r.pipelines = append(r.pipelines, row(name, c.cpu.format(3), optional(c.mebibytes, 1), optional(c.psnr, 2), c.kbps.format(0)))
}

func (r *report) markdown(machine string) string {
	text := machine + "\n\n" + row("Measure", "Budget", "Figure", "Result") + row("---", "---", "---", "---") + strings.Join(r.budgets, "")
	if r.pipelines != nil {
		text += "\n" + row("Pipeline", "CPU seconds for the clip", "Resident MiB", "Luma PSNR, dB", "Video kbit/s") +
			row("---", "---", "---", "---", "---") + strings.Join(r.pipelines, "")
	}
	return text
}

func describeMachine(t rig.T, rounds int) string {
	model := "an unnamed processor"
	cpuinfo, err := os.ReadFile("/proc/cpuinfo")
	must(t, err)
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(cpuinfo); m != nil {
		model = string(m[1])
	}
	load, err := os.ReadFile("/proc/loadavg")
	must(t, err)
	gstreamer := regexp.MustCompile(`GStreamer \S+`).FindString(rig.Run(t, "gst-launch-1.0", "--version"))
	return fmt.Sprintf("%d cores of %s (%s), load average %s, %s, %s. Medians of %d rounds (%d for passthrough), with the least and the greatest.",
		runtime.NumCPU(), model, runtime.GOARCH, strings.Fields(string(load))[1], runtime.Version(), gstreamer, rounds, passthroughRepeats*rounds)
}
