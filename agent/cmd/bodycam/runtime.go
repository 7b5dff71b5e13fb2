package main

/*
#include <malloc.h>
#include <sys/prctl.h>

// The Go runtime's monitor thread polls every 20 microseconds after each system
// call, which wakes the processor thousands of times a second. Timer slack lets
// the kernel merge those wake-ups. Threads inherit it, so it is set before the
// runtime starts its first. Buttons, packets and frames are not timers, and are
// not delayed.
__attribute__((constructor)) static void relax_timers(void)
{
	prctl(PR_SET_TIMERSLACK, 2 * 1000 * 1000);
}

// Encoders are made and freed on whichever thread runs their goroutine. With an
// arena for each thread, glibc would come to keep an encoder's memory in every one.
__attribute__((constructor)) static void share_arena(void)
{
#ifdef M_ARENA_MAX
	mallopt(M_ARENA_MAX, 1);
#endif
}
*/
import "C"

import (
	"os"
	"runtime/debug"
)

// The heap is mostly long-lived buffers, and little garbage is made, so collecting
// early costs next to nothing and keeps the heap from doubling.
func init() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
}
