package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/build/internal/rig"
)

// usage is what all of a process's threads have used since it started.
type usage struct {
	at  time.Time
	cpu time.Duration // user and system
	// switches counts context switches, and wakeUps those in which a thread chose to sleep.
	switches, wakeUps float64
	written           float64 // bytes, to storage
	// resident is in MiB, and anonymous is the part that no file backs.
	resident, anonymous float64
}

func usageOf(t rig.T, pid int) usage {
	const schedulerClock = 2 // as clock_getcpuclockid(3) makes it
	var cpu unix.Timespec
	must(t, unix.ClockGettime(int32(^pid<<3|schedulerClock), &cpu))
	u := usage{at: time.Now(), cpu: time.Duration(cpu.Nano())}
	dir := fmt.Sprintf("/proc/%d/", pid)
	u.written = number(t, readFile(t, dir+"io"), `(?m)^write_bytes: (\d+)`)
	memory := readFile(t, dir+"status")
	u.resident = number(t, memory, `VmRSS:\s*(\d+) kB`) / 1024
	u.anonymous = number(t, memory, `RssAnon:\s*(\d+) kB`) / 1024
	threads, err := filepath.Glob(dir + "task/*/status")
	must(t, err)
	for _, thread := range threads {
		status := readFile(t, thread)
		slept := number(t, status, `(?m)^voluntary_ctxt_switches:\s*(\d+)`)
		u.wakeUps += slept
		u.switches += slept + number(t, status, `nonvoluntary_ctxt_switches:\s*(\d+)`)
	}
	return u
}

// uncache has a program's next start read it from storage, as on a camera. The kernel
// maps more or less of a file, by how its pages came into the cache.
func uncache(t rig.T, program string) {
	file, err := os.Open(program)
	must(t, err)
	defer file.Close()
	must(t, file.Sync())
	must(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
}

func readFile(t rig.T, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// number returns what a pattern's group finds in a text.
func number(t rig.T, text []byte, pattern string) float64 {
	m := regexp.MustCompile(pattern).FindSubmatch(text)
	if m == nil {
		t.Fatalf("no %s in:\n%s", pattern, text)
	}
	n, err := strconv.ParseFloat(string(m[1]), 64)
	must(t, err)
	return n
}
