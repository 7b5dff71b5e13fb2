// Package rig runs the real programs as separate processes, for the demo, the
// benchmarks and the end-to-end tests. A process that is started inside
// netns.Host.Do runs in that host.
package rig

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Patience is how long anything is waited for. It is generous, as the machine may
// be busy or the program emulated.
const Patience = 40 * time.Second

// maxLines of a process's output are kept; older ones go.
const maxLines = 100_000

// T is the part of testing.TB that the rig uses.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
	Cleanup(func())
	TempDir() string
}

func must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Eventually waits until done returns true.
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting after %v for %s", Patience, what)
		}
	}
}

// Run runs a program to its end and returns its standard output.
func Run(t T, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, out, stderr.String())
	}
	return string(out)
}

// WriteFile writes a file in dir and returns its path.
func WriteFile(t T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Process is a running program. It is killed when the test ends, and its output
// is shown if the test has failed.
type Process struct {
	t    T
	name string
	cmd  *exec.Cmd
	done chan struct{}

	mu    sync.Mutex
	lines []string
}

// Start starts cmd and collects its output.
func Start(t T, name string, cmd *exec.Cmd) *Process {
	t.Helper()
	r, w, err := os.Pipe()
	must(t, err)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = w, w, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	must(t, cmd.Start())
	must(t, w.Close())
	p := &Process{t: t, name: name, cmd: cmd, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		defer r.Close()
		lines := bufio.NewScanner(r)
		for lines.Buffer(nil, 1<<20); lines.Scan(); {
			p.mu.Lock()
			p.lines = append(p.lines[max(0, len(p.lines)+1-maxLines):], lines.Text())
			p.mu.Unlock()
		}
		_ = cmd.Wait() // The status is in cmd.ProcessState.
	}()
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			t.Logf("%s", p.tail())
		}
	})
	return p
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Lines returns the output so far.
func (p *Process) Lines() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.lines)
}

func (p *Process) tail() string {
	lines := p.Lines()
	return "last output of " + p.name + ":\n" + strings.Join(lines[max(0, len(lines)-40):], "\n")
}

// Matches returns the submatches of each line of output that matches.
func (p *Process) Matches(pattern string) (matches [][]string) {
	re := regexp.MustCompile(pattern)
	for _, line := range p.Lines() {
		if m := re.FindStringSubmatch(line); m != nil {
			matches = append(matches, m)
		}
	}
	return matches
}

// AwaitLine waits for a line of output, and returns the submatches of the first.
func (p *Process) AwaitLine(pattern string) []string {
	p.t.Helper()
	var matches [][]string
	p.await("a line like "+pattern, func() bool {
		matches = p.Matches(pattern)
		return matches != nil
	})
	return matches[0]
}

func (p *Process) await(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, p.name+": "+what, func() bool {
		exited := p.Exited()
		if done() {
			return true
		}
		if exited {
			p.t.Fatalf("%s has ended (%v) before %s", p.name, p.cmd.ProcessState, what)
		}
		return false
	})
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end.
func (p *Process) Wait() *os.ProcessState {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Fatalf("%s has not ended after %v", p.name, Patience)
	}
	return p.cmd.ProcessState
}

// Signal sends a signal to the process.
func (p *Process) Signal(s os.Signal) { _ = p.cmd.Process.Signal(s) }

// Stop sends SIGTERM, and expects a clean exit.
func (p *Process) Stop() *os.ProcessState {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	state := p.Wait()
	if !state.Success() {
		p.t.Fatalf("%s ended with %v", p.name, state)
	}
	return state
}

// Kill ends the process and its children at once.
func (p *Process) Kill() {
	if !p.Exited() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
	}
	<-p.done
}
