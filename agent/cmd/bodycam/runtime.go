package main

/*
#cgo LDFLAGS: -Wl,--wrap=pthread_create
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>

// Timer slack, in nanoseconds, lets the kernel merge a thread's wake-ups. Buttons,
// packets and frames are not timers, and are not delayed.
enum {
	// The Go runtime's monitor thread polls every 20 microseconds after each system
	// call, which wakes the processor thousands of times a second. This makes it
	// poll as seldom as it does in a process that makes no calls.
	MONITOR_SLACK = 10 * 1000 * 1000,
	// The other threads wait in whole milliseconds, and would wake again for the rest.
	WORKER_SLACK = 1000 * 1000,
};

int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

// A thread inherits its slack, and without privilege no other thread can change
// it. The first thread that the runtime starts is its monitor.
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument)
{
	static atomic_flag monitor_started = ATOMIC_FLAG_INIT;
	long own = prctl(PR_GET_TIMERSLACK);
	prctl(PR_SET_TIMERSLACK, atomic_flag_test_and_set(&monitor_started) ? WORKER_SLACK : MONITOR_SLACK);
	int result = __real_pthread_create(thread, attributes, run, argument);
	prctl(PR_SET_TIMERSLACK, own);
	return result;
}

__attribute__((constructor)) static void relax_main_thread(void)
{
	prctl(PR_SET_TIMERSLACK, WORKER_SLACK);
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
	"runtime"
	"runtime/debug"
)

// leastProcessors is the least GOMAXPROCS. A goroutine that waits in a driver or
// runs C code keeps its processor until the monitor thread next polls. The camera,
// two encoders, the microphone and the speaker may all do so, and a press must
// still find one free.
const leastProcessors = 6

func init() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < leastProcessors {
		runtime.GOMAXPROCS(leastProcessors)
	}
	// The heap is mostly long-lived buffers, and little garbage is made, so collecting
	// early costs next to nothing and keeps the heap from doubling.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
}
