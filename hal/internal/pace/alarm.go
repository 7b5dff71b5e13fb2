package pace

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// alarmSlice is the longest that an Alarm waits without a look at its context.
const alarmSlice = 100 * time.Millisecond

// An Alarm wakes its goroutine as a device does, through a descriptor, at the cost
// of one wake-up. A runtime timer costs several, which is more than all the other
// work on a frame that needs no encoding.
type Alarm struct {
	file *os.File
	raw  syscall.RawConn
	arm  func(fd uintptr) bool // bound once, to spare an allocation a wait
	wait unix.ItimerSpec       // zero once the kernel has it
}

// NewAlarm returns an alarm, which the caller must close.
func NewAlarm() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create a timer: %w", err)
	}
	a := &Alarm{file: os.NewFile(uintptr(fd), "timer")}
	a.raw, _ = a.file.SyscallConn() // It fails only for a nil file.
	a.arm = func(fd uintptr) bool {
		if a.wait == (unix.ItimerSpec{}) {
			return true
		}
		// This cannot block, so the scheduler need not be told, nor its monitor woken.
		_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&a.wait)), 0, 0, 0)
		a.wait = unix.ItimerSpec{}
		return errno != 0
	}
	return a, nil
}

// near waits until t, or returns sooner if ctx ends or the kernel cannot time it,
// as on a test's clock, which has no monotonic reading.
func (a *Alarm) near(ctx context.Context, t time.Time) {
	for now := time.Now(); now != now.Round(0) && now.Before(t) && ctx.Err() == nil; now = time.Now() {
		a.wait.Value = unix.NsecToTimespec(int64(min(t.Sub(now), alarmSlice)))
		if a.raw.Read(a.arm) != nil {
			return
		}
	}
}

// Close frees the descriptor.
func (a *Alarm) Close() error { return a.file.Close() }
