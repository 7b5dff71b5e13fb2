// Command cmd plays uplink traces to the congestion controller in simulated time, and
// prints a Markdown table. Each argument is FILE or FILE:START:SECONDS. Without any,
// it plays generated drives. docs/performance.md explains the figures.
package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"

	"bodycam/ptt/internal/tools/drive"
)

// The budgets are for the mean of the recorded drives that docs/performance.md names. With
// receiver reports alone, they are the figures of release df66519 on those drives.
var (
	everyPacketBudget  = drive.Figures{Stale: 0.06, Kbps: 700, Speech: 0.91}
	reportsAloneBudget = drive.Figures{Stale: 0.093, Kbps: 488, Speech: 0.857}
)

func main() {
	names := os.Args[1:]
	var traces []drive.Trace
	for _, name := range names {
		trace, err := load(name)
		if err != nil {
			fmt.Fprintf(os.Stderr, "trace %s: %v\n", name, err)
			os.Exit(1)
		}
		traces = append(traces, trace)
	}
	if len(names) == 0 {
		for seed := uint64(101); seed <= 103; seed++ { // The controller was not tuned on these.
			names = append(names, fmt.Sprint("Generated drive ", seed))
			traces = append(traces, drive.Generate(seed, 120))
		}
	}
	printDrives(names, traces)
	printSharing()
}

var windowed = regexp.MustCompile(`^(.+):(\d{1,6}):(\d{1,6})$`)

func load(argument string) (drive.Trace, error) {
	path := argument
	window := windowed.FindStringSubmatch(argument)
	if window != nil {
		path = window[1]
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	trace, err := drive.ReadTrace(file)
	if err != nil || window == nil {
		return trace, err
	}
	start, _ := strconv.Atoi(window[2]) // The pattern admits only numbers.
	seconds, _ := strconv.Atoi(window[3])
	return trace.Window(start, seconds)
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

func printDrives(names []string, traces []drive.Trace) {
	fmt.Println("\nEvery row is simulated, in this run. The rate controls are the product's; the link, the encoder and the server are models.")
	fmt.Println("\n| Uplink | Sender | Stale | Timely video, kbit/s | Speech in time |\n| --- | --- | --- | --- | --- |")
	means := map[drive.Sender]drive.Figures{}
	count := float64(len(traces))
	for i, trace := range traces {
		for _, sender := range []drive.Sender{drive.EveryPacket, drive.ReportsAlone, drive.Ideal} {
			f := drive.Play(drive.Scene{Trace: trace, Sender: sender})[0]
			fmt.Printf("| %s | %s | %.1f%% | %.0f | %.1f%% |\n", names[i], sender, 100*f.Stale, f.Kbps, 100*f.Speech)
			mean := means[sender]
			mean.Stale += f.Stale / count
			mean.Kbps += f.Kbps / count
			mean.Speech += f.Speech / count
			means[sender] = mean
		}
	}
	fmt.Println("\n| Mean of those drives, simulated | Budget | Figure | Peer: the reference sender | Result |\n| --- | --- | --- | --- | --- |")
	printBudget(drive.EveryPacket, everyPacketBudget, means)
	printBudget(drive.ReportsAlone, reportsAloneBudget, means)
	fmt.Println("\nThe budgets were set for three recorded drives, and a poorer link misses them with any sender. " +
		"Chromium's WebRTC is not run here, so the budget of being no staler than it is not judged.")
}

func printBudget(sender drive.Sender, budget drive.Figures, means map[drive.Sender]drive.Figures) {
	ours := means[sender]
	peer := means[drive.Ideal]
	fmt.Printf("| Stale, %s | at most %.1f%% | %.1f%% | %.1f%% | %s |\n",
		sender, 100*budget.Stale, 100*ours.Stale, 100*peer.Stale, verdict(ours.Stale <= budget.Stale))
	fmt.Printf("| Timely video in kbit/s, %s | at least %.0f | %.0f | %.0f | %s |\n",
		sender, budget.Kbps, ours.Kbps, peer.Kbps, verdict(ours.Kbps >= budget.Kbps))
	fmt.Printf("| Speech in time, %s | at least %.1f%% | %.1f%% | %.1f%% | %s |\n",
		sender, 100*budget.Speech, 100*ours.Speech, 100*peer.Speech, verdict(ours.Speech >= budget.Speech))
}

func printSharing() {
	link := drive.Steady(2_000_000, 120)
	pair := drive.Play(drive.Scene{Trace: link, Cameras: 2})
	share := pair[0].Kbps / (pair[0].Kbps + pair[1].Kbps)
	fmt.Printf("\nTwo cameras on a simulated 2 Mbit/s get %.0f and %.0f kbit/s. The first has %.0f%%, of 35%% to 65%%: %s.\n",
		pair[0].Kbps, pair[1].Kbps, 100*share, verdict(share >= 0.35 && share <= 0.65))
	f := drive.Play(drive.Scene{Trace: link, Upload: true, Buffer: 75_000})[0]
	fmt.Printf("Beside a TCP upload, with 0.3 s of buffer, one gets %.0f kbit/s at %.0f frames/s.\n", f.Kbps, f.FPS)
}
