package main

import (
	"fmt"
	"math"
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

// brief gives the median alone.
func (s samples) brief(decimals int) string { return fmt.Sprintf("%.*f", decimals, s.median()) }

// format gives the median and, if there are several, the least and the greatest.
func (s samples) format(decimals int) string {
	if len(s) == 1 {
		return s.brief(decimals)
	}
	return fmt.Sprintf("%s (%.*f to %.*f)", s.brief(decimals), decimals, slices.Min(s), decimals, slices.Max(s))
}

// against compares two measurements round by round.
func (s samples) against(other samples, compare func(a, b float64) float64) (result samples) {
	for i := range s {
		result = append(result, compare(s[i], other[i]))
	}
	return result
}

func ratio(a, b float64) float64 { return a / b }

// table is a Markdown table.
type table struct {
	columns []string
	rows    [][]string
}

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

// markdown is empty for a table without rows.
func (t *table) markdown() string {
	if t.rows == nil {
		return ""
	}
	rule := slices.Repeat([]string{"---"}, len(t.columns))
	text := "\n"
	for _, cells := range append([][]string{t.columns, rule}, t.rows...) {
		text += "| " + strings.Join(cells, " | ") + " |\n"
	}
	return text
}

// report collects the tables of a run.
type report struct{ states, budgets, pipelines, instructions, functions table }

func newReport() *report {
	return &report{
		states: table{columns: []string{"State and source", "Agent, % of a core", "GStreamer, % of a core",
			fmt.Sprintf("Ratio, at most %.2f", maxCPURatio), fmt.Sprintf("PSNR less GStreamer's, at least -%.2f dB", maxPSNRLoss),
			"Frames dropped, none allowed", "Result"}},
		budgets: table{columns: []string{"Measure", "Agent", "Peer", "Ratio", "Budget", "Result"}},
		pipelines: table{columns: []string{"State and source", "Pipeline", "% of a core", "Wake-ups/s", "Context switches/s",
			"kB/s to storage", "Resident MiB", "Anonymous MiB", "Luma PSNR, bit rate and dropped frames"}},
		instructions: table{columns: []string{"One second of work on ARM64", "Ratio of instructions",
			"Ours, millions", "NEON", "Picture", "GStreamer's, millions", "NEON", "Picture"}},
		functions: table{columns: []string{"Work", "Our functions with 4% of the instructions or more, and their NEON share"}},
	}
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

// absolute reports a budget that has no peer.
func (r *report) absolute(measure, figure, budget string, met bool) {
	r.budgets.add(measure, figure, "", "", budget, verdict(met))
}

// ratio reports a budget that is a multiple of the peer's figure.
func (r *report) ratio(measure string, agent, peer samples, decimals int, limit float64) {
	ratios := agent.against(peer, ratio)
	r.budgets.add(measure, agent.brief(decimals), peer.brief(decimals), ratios.format(2), fmt.Sprintf("at most %.2f", limit), verdict(ratios.median() <= limit))
}

func (r *report) costs(state string, c costs) {
	var encodes []string
	for _, e := range c.encodes {
		encodes = append(encodes, fmt.Sprintf("%s: %.2f dB, %.0f kbit/s, %d", e.name, e.psnr, e.kbps, e.dropped))
	}
	r.pipelines.add(state, c.name, c.percent.brief(2), c.wakeUps.brief(0), c.switches.brief(0), c.kilobytes.brief(0),
		c.resident.brief(1), c.anonymous.brief(1), strings.Join(encodes, "; "))
}

func (r *report) markdown() string {
	return r.states.markdown() + r.budgets.markdown() + r.pipelines.markdown() + r.instructions.markdown() + r.functions.markdown()
}

func describeMachine(t rig.T, rounds int) string {
	model := "an unnamed processor"
	cpuinfo := readFile(t, "/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(cpuinfo); m != nil {
		model = string(m[1])
	}
	load := readFile(t, "/proc/loadavg")
	gstreamer := regexp.MustCompile(`GStreamer \S+`).FindString(rig.Run(t, "gst-launch-1.0", "--version"))
	return fmt.Sprintf("%d cores of %s (%s), load average %s, %s, %s. Rounds: %d.",
		runtime.NumCPU(), model, runtime.GOARCH, strings.Fields(string(load))[1], runtime.Version(), gstreamer, rounds)
}
