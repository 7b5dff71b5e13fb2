package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"bodycam/build/internal/rig"
)

// job is a kind of work whose ARM64 instructions are counted.
type job struct {
	name string
	// probe is the job's name in build/bench/probe.
	probe string
	// input writes a file with work for so long.
	input func(b *bench, path string, length time.Duration)
	// length is how much is counted. Light work needs more, to outweigh what varies in a program's start.
	length time.Duration
	// peer is the GStreamer pipeline that does the same, if there is one. It reads the file INPUT.
	peer string
	// scalar is set for work that has no vector code.
	scalar bool
}

// minVectorShare lies well below what vector code reaches, and well above plain code.
const minVectorShare = 0.25

var jobs = []job{
	videoJob("H.264 at 1.5 Mbit/s", liveRate),
	videoJob("H.264 at 4 Mbit/s", evidenceRate),
	conversionJob(nv12),
	conversionJob(yuyv),
	{name: "Halving the picture", probe: "halve", input: i420.input, length: time.Second},
	{
		name: "AMR-WB", probe: "amr-wb", input: speechInput, length: time.Second, scalar: true,
		peer: "filesrc location=INPUT ! rawaudioparse sample-rate=16000 num-channels=1 ! " + speechElement,
	},
	cipherJob("SRTP: AES-GCM at 1.5 Mbit/s", "srtp", liveRate),
	cipherJob("Evidence: ChaCha20-Poly1305 at 4 Mbit/s", "age", evidenceRate),
	cipherJob("Evidence: SHA-256 at 4 Mbit/s", "sha256", evidenceRate),
}

func videoJob(name string, bitRate int) job {
	peer := i420.read("INPUT") + " ! " + openH264Element(bitRate)
	return job{name: name, probe: fmt.Sprint("h264=", bitRate), input: i420.input, length: time.Second, peer: peer}
}

func conversionJob(s source) job {
	peer := s.read("INPUT") + " ! " + toPlanar
	return job{name: s.format + " to I420", probe: s.format, input: s.input, length: time.Second, peer: peer}
}

func cipherJob(name, probe string, bitRate int64) job {
	input := func(b *bench, path string, length time.Duration) {
		must(b.t, os.WriteFile(path, make([]byte, bitRate/8*length.Milliseconds()/1000), 0o600))
	}
	return job{name: name, probe: probe, input: input, length: 5 * time.Second}
}

func (j job) codesVideo() bool { return strings.HasPrefix(j.probe, "h264") }

func (s source) input(b *bench, path string, length time.Duration) {
	rig.Run(b.t, "ffmpeg", "-v", "error", "-i", b.clip.path, "-t", fmt.Sprint(length.Seconds()), "-pix_fmt", s.ffmpegFormat, "-f", "rawvideo", path)
}

func speechInput(b *bench, path string, length time.Duration) {
	rig.Run(b.t, "ffmpeg", "-v", "error", "-i", b.speech, "-t", fmt.Sprint(length.Seconds()), "-f", "s16le", path)
}

// buildProbe links statically, so that the libraries' functions have names too.
func buildProbe(t rig.T) {
	buildPlugin(t)
	rig.Run(t, filepath.Join(rig.Root(t), "build/arm64.sh"), "go", "build", "-trimpath", "-ldflags", "-extldflags -static",
		"-o", built(t, "probe"), "bodycam/build/bench/probe")
}

func buildCounters(t rig.T) {
	buildProbe(t)
	rig.Run(t, filepath.Join(rig.Root(t), "build/arm64.sh"), "unpack", built(t, "gstreamer"),
		"gstreamer1.0-tools", "gstreamer1.0-plugins-base", "gstreamer1.0-plugins-bad")
}

// counted is what a program did in a job.
type counted struct {
	profile
	output string
}

// count returns the instructions for one second of work. What starting and ending take
// is found in a run with only a lead-in, and taken off.
func (b *bench) count(j job, functions symbols, command func(input, output string) []string) counted {
	const leadIn = 100 * time.Millisecond
	dir := b.t.TempDir()
	c := counted{profile{}, filepath.Join(dir, "output.h264")}
	run := func(times float64, length time.Duration) {
		input := filepath.Join(dir, "input")
		j.input(b, input, length)
		c.add(b.t, times, functions, command(input, c.output))
		must(b.t, os.Remove(input))
	}
	run(-1/j.length.Seconds(), leadIn)
	run(1/j.length.Seconds(), leadIn+j.length)
	return c
}

func (b *bench) countOurs(j job) counted {
	probe := built(b.t, "probe")
	return b.count(j, readSymbols(b.t, probe), func(input, output string) []string {
		return []string{probe, j.probe, input, output}
	})
}

// countPeer runs Debian's GStreamer for ARM64, whose libraries name no functions.
func (b *bench) countPeer(j job) counted {
	root := built(b.t, "gstreamer")
	// Loading just these spares a scan of every plugin.
	var plugins []string
	for _, name := range []string{"coreelements", "rawparse", "videoconvertscale", "openh264", "voamrwbenc"} {
		plugins = append(plugins, filepath.Join(root, "usr/lib/aarch64-linux-gnu/gstreamer-1.0", "libgst"+name+".so"))
	}
	return b.count(j, nil, func(input, output string) []string {
		sink := " ! fakesink"
		if j.codesVideo() {
			sink = " ! filesink location=" + output
		}
		launch := []string{"-L", root, "-E", "GST_REGISTRY_DISABLE=yes", filepath.Join(root, "usr/bin/gst-launch-1.0"),
			"--quiet", "--gst-plugin-load=" + strings.Join(plugins, ",")}
		return append(launch, strings.Fields(strings.Replace(j.peer, "INPUT", input, 1)+sink)...)
	})
}

// missingNEON says what is wrong if a job has not taken its vector code.
func (j job) missingNEON(p profile) (problems []string) {
	share := p.total().vectorShare()
	if !j.scalar && share < minVectorShare {
		problems = append(problems, fmt.Sprintf("%s has %s of NEON, not %s", j.name, percent(share), percent(minVectorShare)))
	}
	for _, name := range p.hottest(0.01) {
		if strings.HasSuffix(name, "_c") && j.codesVideo() { // as OpenH264 names its portable code
			problems = append(problems, fmt.Sprintf("%s runs the portable %s", j.name, name))
		}
	}
	return problems
}

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// countInstructions counts a second of each job.
func (b *bench) countInstructions() {
	var problems []string
	for _, j := range jobs {
		ours := b.countOurs(j)
		problems = append(problems, j.missingNEON(ours.profile)...)
		var peer counted
		var relative string
		if j.peer != "" {
			peer = b.countPeer(j)
			relative = fmt.Sprintf("%.2f", ours.total().all/peer.total().all)
		}
		b.report.instructions.add(slices.Concat([]string{j.name, relative}, b.describe(j, ours), b.describe(j, peer))...)
		b.report.functions.add(j.name, ours.describeHottest())
	}
	figure := "taken"
	if problems != nil {
		figure = strings.Join(problems, "; ")
	}
	b.report.absolute("NEON paths on ARM64", figure, "taken", problems == nil)
}

// describe returns three cells of the table of instructions.
func (b *bench) describe(j job, c counted) []string {
	if c.profile == nil {
		return []string{"", "", ""}
	}
	var quality string
	if j.codesVideo() {
		units := numbered(savedVideo(b.t, c.output))
		quality = fmt.Sprintf("%.2f dB, %d kbit/s", b.clip.psnr(units), 8*len(annexB(units))*fps/len(units)/1000)
	}
	total := c.total()
	return []string{fmt.Sprintf("%.1f", total.all/1e6), percent(total.vectorShare()), quality}
}

func (p profile) describeHottest() string {
	var parts []string
	for _, name := range p.hottest(0.04) {
		parts = append(parts, fmt.Sprintf("`%s` %s (%s)", name, percent(p[name].all/p.total().all), percent(p[name].vectorShare())))
	}
	return strings.Join(parts, ", ")
}
