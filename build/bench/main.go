// Command bench measures the built agent against its budgets, side by side with
// GStreamer, and prints Markdown tables. A missed budget is reported, and is no
// error. docs/performance.md explains each measurement.
package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"bodycam/build/internal/rig"
)

// The conditions that the budgets are stated for.
const (
	width, height = 1280, 720
	fps           = 30
	liveRate      = 1_500_000
	evidenceRate  = 4_000_000
)

// footageVariable hands the clip's path to the copy of this program that runs in
// its own network namespace.
const footageVariable = "BODYCAM_BENCH_FOOTAGE"

// options are the flags. An empty name chooses all.
type options struct {
	rounds               int
	suite, state, source string
}

func chosen(choice, name string) bool { return choice == "" || choice == name }

// bench is one run.
type bench struct {
	options
	t      rig.T
	clip   *clip
	speech string // a WAV file
	report *report
}

type suite struct {
	name string
	// prepare, if there is one, builds what the suite needs. It may use the network.
	prepare func(rig.T)
	run     func(*bench)
}

var suites = []suite{
	{"shift", nil, (*bench).shift},
	{"passthrough", nil, (*bench).passthrough},
	{"allocations", nil, (*bench).allocations},
	{"latency", nil, (*bench).latency},
	{"protected", buildKeyBenchmarks, (*bench).protectedLatency},
	{"idle", nil, (*bench).idle},
	{"size", buildARM64Agent, (*bench).size},
	{"arm64", buildCounters, (*bench).countInstructions},
}

func main() {
	o := parseFlags()
	rig.Main(func(t rig.T) {
		footage := os.Getenv(footageVariable)
		if footage == "" {
			runIsolated(t, prepare(t, o))
			return
		}
		lo, err := netlink.LinkByName("lo")
		must(t, err)
		must(t, netlink.LinkSetUp(lo))
		b := &bench{options: o, t: t, clip: openClip(t, footage), report: newReport()}
		b.speech = makeSpeech(t, time.Duration(b.rounds+2)*b.clip.duration())
		// What was measured is printed even if a later suite fails.
		defer func() { fmt.Print(describeMachine(t, o.rounds), "\n", b.report.markdown()) }()
		for _, s := range suites {
			if chosen(o.suite, s.name) {
				t.Logf("Measuring: %s", s.name)
				s.run(b)
			}
		}
	})
}

func parseFlags() (o options) {
	flag.IntVar(&o.rounds, "rounds", 5, "how often to repeat each measurement")
	choiceFlag(&o.suite, "only", "run one suite", suites, func(s suite) string { return s.name })
	choiceFlag(&o.state, "state", "run only this state of the shift", states, func(s state) string { return s.name })
	choiceFlag(&o.source, "source", "run the shift with only this source", sources, func(s source) string { return s.name })
	flag.Parse()
	ofShift := o.state != "" || o.source != ""
	if o.rounds < 1 || flag.NArg() > 0 || (ofShift && !chosen(o.suite, "shift")) {
		flag.Usage()
		os.Exit(2)
	}
	if ofShift {
		o.suite = "shift"
	}
	return o
}

// choiceFlag defines a flag whose value is the name of one of the choices.
func choiceFlag[T suite | state | source](value *string, flagName, usage string, choices []T, name func(T) string) {
	var names []string
	for _, choice := range choices {
		names = append(names, name(choice))
	}
	list := strings.Join(names, ", ")
	flag.Func(flagName, usage+": "+list, func(given string) error {
		if !slices.Contains(names, given) {
			return fmt.Errorf("not one of %s", list)
		}
		*value = given
		return nil
	})
}

// prepare does all that may need the network, and returns the footage's path.
func prepare(t rig.T, o options) string {
	t.Logf("Building")
	uncache(t, rig.Binary(t, "bodycam"))
	for _, s := range suites {
		if s.prepare != nil && chosen(o.suite, s.name) {
			s.prepare(t)
		}
	}
	return strings.TrimSpace(rig.Run(t, filepath.Join(rig.Root(t), "build/footage.sh")))
}

// built returns the path of something that a suite builds.
func built(t rig.T, name string) string {
	dir := filepath.Join(rig.Root(t), ".cache", "bench")
	must(t, os.MkdirAll(dir, 0o755))
	return filepath.Join(dir, name)
}

// devices is the configuration of a camera and a microphone that play the footage and speech.
func (b *bench) devices() string { return cameraSection(b.clip.path) + microphoneSection(b.speech) }

// runIsolated runs this program again with a loopback interface of its own, so
// that it needs no privilege to capture packets, and sees nobody else's.
func runIsolated(t rig.T, footage string) {
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), footageVariable+"="+footage), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Run(); err != nil {
		t.Fatalf("the benchmark, in its own network namespace: %v", err)
	}
}

func must(t rig.T, err error) {
	if err != nil {
		t.Fatalf("%v", err)
	}
}
