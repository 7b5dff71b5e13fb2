// Package standby is what the agent does while it has no configuration that it can
// use. It shows the fault, keeps the watchdogs and the boot loader content, and waits.
package standby

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/feedback"
	"bodycam/agent/internal/status"
	"bodycam/agent/internal/update"
	"bodycam/internal/wake"
	"bodycam/ptt"
)

const (
	// retryEvery is the time between looks at the configuration.
	retryEvery = 2 * time.Second
	// slotRetry is the pause after RAUC has failed, and slotLimit how long it gets to
	// answer. That is within the unit's TimeoutStartSec.
	slotRetry = time.Minute
	slotLimit = 45 * time.Second
)

// Options says what to wait for.
type Options struct {
	// Config is the file's absolute path.
	Config string
	// Try returns why the agent cannot start, or nil.
	Try     func() error
	Version string
	Log     *slog.Logger
}

type standby struct {
	Options
	board   *board.Board
	problem atomic.Pointer[string]
}

// Wait returns nil once Try has succeeded or ctx has ended. Firmware on trial must be
// rolled back instead, so there it returns update.ErrOnTrial at once.
func Wait(ctx context.Context, problem error, o Options) error {
	known := config.ReadRemains(o.Config)
	_ = os.Chdir(filepath.Dir(o.Config)) // Relative paths start there, if it exists.
	stateDir := known.StateDir
	if os.MkdirAll(stateDir, 0o700) != nil {
		stateDir = config.DefaultStateDir
	}
	home, err := control.Claim(stateDir)
	if err != nil {
		return err
	}
	defer home.Close()
	slotFault := holdSlot(ctx, stateDir, o.Log)
	if errors.Is(slotFault, update.ErrOnTrial) {
		return slotFault
	}

	s := &standby{Options: o}
	// A name that is wrong costs only that device.
	devices := board.Config{Indicators: known.Indicators, Watchdog: board.Watchdog{Device: known.Watchdog.Device}}
	s.board = board.New(devices, board.Hooks{Progress: func() bool { return true }}, o.Log)
	s.board.Feedback.Set(feedback.State{Fault: true, Stealth: known.Indicators.Stealth})
	s.report(problem)
	ctx, stop := context.WithCancel(ctx)
	var parts sync.WaitGroup
	defer parts.Wait()
	defer stop()
	parts.Go(func() { s.board.Run(ctx) })
	if listener, err := home.Listen(); err == nil {
		parts.Go(func() { control.Serve(ctx, listener, s.answer) })
	} else {
		o.Log.Error("waiting without the control socket", "error", err)
	}
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady) // Without systemd there is nobody to tell.
	defer daemon.SdNotify(false, "STATUS=")             //nolint:errcheck // as above

	if slotFault != nil {
		o.Log.Warn("the slot is not marked good", "error", slotFault)
	}
	for slotDue := time.Now().Add(slotRetry); wake.Sleep(ctx, retryEvery); {
		problem := o.Try()
		if problem == nil {
			o.Log.Info("the configuration can be used now")
			break
		}
		s.report(problem)
		if slotFault != nil && time.Now().After(slotDue) {
			slotFault = holdSlot(ctx, stateDir, o.Log)
			slotDue = time.Now().Add(slotRetry)
		}
		if errors.Is(slotFault, update.ErrOnTrial) {
			return slotFault
		}
	}
	return nil
}

func holdSlot(ctx context.Context, stateDir string, log *slog.Logger) error {
	ctx, cancel := context.WithTimeout(ctx, slotLimit)
	defer cancel()
	return update.HoldSlot(ctx, stateDir, log)
}

// report tells the log and systemd of a problem, once.
func (s *standby) report(problem error) {
	text := problem.Error()
	if old := s.problem.Swap(&text); old != nil && *old == text {
		return
	}
	s.Log.Error(`waiting for a configuration that can be used; "bodycam provision" installs one`, "error", text)
	first, _, _ := strings.Cut(text, "\n")
	_, _ = daemon.SdNotify(false, "STATUS=Waiting for a configuration: "+first)
}

func (s *standby) answer(r control.Request) control.Reply {
	const waiting = "the agent is waiting for a configuration that it can use"
	if r.Control != "" {
		return control.Reply{Error: waiting}
	}
	absent := capture.Device{State: capture.Absent}
	now := status.Status{
		Version: s.Version, Standby: true, Indicators: s.board.Feedback.Shown(),
		Status:  ptt.Status{Transmit: ptt.Idle, Urgency: ptt.Normal, MBMS: "off", Problem: waiting},
		Capture: capture.Health{Camera: absent, Microphone: absent},
	}
	for line := range strings.SplitSeq(*s.problem.Load(), "\n") {
		now.Faults = append(now.Faults, "configuration: "+line)
	}
	now.Faults = append(now.Faults, s.board.Health().Faults...)
	text, err := json.Marshal(now)
	if err != nil {
		return control.Reply{Error: err.Error()}
	}
	return control.Reply{Status: text}
}
