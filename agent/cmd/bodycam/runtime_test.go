package main

import (
	"os"
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// If a later Go started another thread before its monitor, that thread would run
// timers 10 ms late.
func TestNoThreadThatRunsGoroutinesHasTheMonitorsSlack(t *testing.T) {
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		t.Fatal(err)
	}
	// More locked goroutines than threads take every idle thread, and some new ones.
	count := 2 * len(threads)
	var locked, ended sync.WaitGroup
	locked.Add(count)
	for range count {
		ended.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
			if err != nil || time.Duration(slack) != time.Millisecond {
				t.Errorf("a thread has a timer slack of %v, %v", time.Duration(slack), err)
			}
			locked.Done()
			locked.Wait()
		})
	}
	ended.Wait()
}
