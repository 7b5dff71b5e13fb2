package rig

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
)

// program is a T for a program that is not a test.
type program struct {
	mu       sync.Mutex
	failed   bool
	cleanups []func()
}

// Main runs a program on the rig, cleans up, and exits with status 1 if it failed.
func Main(run func(T)) {
	p := &program{}
	var done sync.WaitGroup
	done.Go(func() { run(p) }) // Fatalf ends the goroutine.
	done.Wait()
	for _, cleanup := range slices.Backward(p.cleanups) {
		done.Go(cleanup)
		done.Wait()
	}
	if p.failed {
		os.Exit(1)
	}
}

func (*program) Helper() {}

func (*program) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func (p *program) Fatalf(format string, args ...any) {
	p.Logf("FAILED: "+format, args...)
	p.mu.Lock()
	p.failed = true
	p.mu.Unlock()
	runtime.Goexit()
}

func (p *program) Failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failed
}

func (p *program) Cleanup(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

func (p *program) TempDir() string {
	dir, err := os.MkdirTemp("", "bodycam-")
	must(p, err)
	p.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
