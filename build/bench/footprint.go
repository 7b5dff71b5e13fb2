package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"bodycam/build/internal/rig"
)

// allocations tells what is allocated for frames and their packets from what is
// allocated for reports and timers, by comparing two agents at different rates.
func (b *bench) allocations() {
	const window, fastFPS, slowFPS = 3 * time.Second, 120, 20
	address := func(i int) string { return fmt.Sprintf("127.0.0.1:%d", 9464+i) }
	for i, rate := range []int{fastFPS, slowFPS} {
		c := startCall(b.t, fmt.Sprintf("[camera]\nsource = \"pattern\"\nwidth = 320\nheight = 240\nfps = %d\n"+
			"[microphone]\nsource = \"tone\"\n[metrics]\nlisten = %q\n", rate, address(i)))
		defer c.end()
		c.goLive()
	}
	time.Sleep(warmUp)
	var perSecond [2]samples
	for range b.rounds {
		var base [2]float64
		for i := range base {
			b.allocated(address(i))
			first, second := b.allocated(address(i)), b.allocated(address(i))
			base[i] = second + (second - first) // Asking allocates too.
		}
		time.Sleep(window)
		for i := range base {
			perSecond[i] = append(perSecond[i], (b.allocated(address(i))-base[i])/window.Seconds())
		}
	}
	perFrame := perSecond[0].against(perSecond[1], func(fast, slow float64) float64 { return (fast - slow) / (fastFPS - slowFPS) })
	b.report.absolute("Allocations for a frame and its packets",
		fmt.Sprintf("%s, beside %.0f a second at any frame rate", perFrame.format(1), perSecond[1].median()), "none", perFrame.median() < 0.5)
}

// allocated returns how many objects the agent with a metrics address has allocated.
func (b *bench) allocated(address string) float64 {
	response, err := http.Get("http://" + address + "/metrics")
	must(b.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(b.t, err)
	return number(b.t, text, `(?m)^bodycam_heap_allocations_total (\S+)`)
}

// idle has no pre-event buffer. The peer only keeps its camera running.
func (b *bench) idle() {
	const window = 3 * time.Second
	scene := b.makeScene(i420, int(time.Duration(b.rounds)*window/b.clip.duration())+1)
	defer scene.file.Close()
	c := startSecureCall(b.t, scene.cameraSection()+microphoneSection(b.speech))
	p := startPeer(b.t, []string{scene.camera(), "fakesink async=false"})
	var encoded int
	stopAgent := func() {
		encoded = c.Status().Capture.Encoded
		c.end()
	}
	results := b.race(b.rounds, window, contender{"Agent", c.Process, stopAgent, nil}, contender{"GStreamer", p.Process, p.stop, nil})
	for _, costs := range results {
		b.report.costs("idle", costs)
	}
	percent := results[0].percent
	b.report.budgets.add("Idle and joined, % of a core", fmt.Sprintf("%s, %d frames encoded", percent.format(3), encoded),
		results[1].percent.brief(3), "", "under 0.5, no encoding", verdict(percent.median() < 0.5 && encoded == 0))
}

func buildARM64Agent(t rig.T) { rig.Run(t, filepath.Join(rig.Root(t), "build/arm64.sh")) }

func (b *bench) size() {
	stripped := filepath.Join(b.t.TempDir(), "bodycam")
	rig.Run(b.t, "aarch64-linux-gnu-strip", "-o", stripped, filepath.Join(rig.Root(b.t), "bin/arm64/bodycam"))
	info, err := os.Stat(stripped)
	must(b.t, err)
	megabytes := float64(info.Size()) / 1e6
	b.report.absolute("Agent binary, ARM64, stripped, MB", fmt.Sprintf("%.1f", megabytes), "at most 24", megabytes <= 24)
}
