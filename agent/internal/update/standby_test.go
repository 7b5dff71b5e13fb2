package update

import (
	"context"
	"errors"
	"testing"

	"bodycam/agent/internal/update/progress"
	"bodycam/agent/internal/update/rauc"
)

// slotB is RAUC on a camera that has booted slot B.
type slotB struct {
	engine
	broken error
	marked string
}

func (e *slotB) System(context.Context) (rauc.System, error) {
	return rauc.System{Booted: rauc.Slot{Name: "B", Content: "in B"}, Other: rauc.Slot{Name: "A", Content: "in A"}}, e.broken
}

func (e *slotB) Mark(_ context.Context, verdict rauc.Verdict, slot string) error {
	e.marked = slot + " " + string(verdict)
	return nil
}

func TestOnlyASlotOnTrialGivesUpOverItsConfiguration(t *testing.T) {
	job := func(phase progress.Phase, target string) progress.Job {
		return progress.Job{Kind: progress.Firmware, Phase: phase, Target: target}
	}
	noRAUC := errors.New("no such service")
	for name, c := range map[string]struct {
		state        state
		broken, want error
	}{
		"fresh from the factory":      {},
		"confirmed":                   {state: state{Confirmed: "in B"}},
		"back from a trial":           {state: state{Confirmed: "in B", Job: job(progress.Activated, "A")}},
		"new firmware":                {state: state{Job: job(progress.Activated, "B")}, want: ErrOnTrial},
		"failed its check":            {state: state{Job: job(progress.Reverting, "B")}, want: ErrOnTrial},
		"installed by hand":           {state: state{Confirmed: "in A"}, want: ErrOnTrial},
		"new firmware without RAUC":   {state: state{Job: job(progress.Trial, "B")}, broken: noRAUC, want: ErrOnTrial},
		"confirmed, and RAUC is late": {state: state{Confirmed: "in B"}, broken: noRAUC, want: noRAUC},
	} {
		e := &slotB{broken: c.broken}
		err := c.state.holdSlot(t.Context(), e)
		if !errors.Is(err, c.want) || (e.marked == "B good") != (c.want == nil) {
			t.Errorf("%s: %v, and marked %q", name, err, e.marked)
		}
	}
}
