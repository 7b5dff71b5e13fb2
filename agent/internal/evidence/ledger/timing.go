package ledger

import (
	"fmt"
	"time"

	"bodycam/agent/internal/evidence/chain"
)

// Timing is when a recording was made, as well as that is known.
type Timing struct {
	// Trigger is the best known time of the trigger.
	Trigger time.Time
	// Claimed is the time that the camera's clock gave the trigger.
	Claimed time.Time
	// Clock is what Trigger rests on. It is "" if the recording does not say.
	Clock chain.Clock
}

// Timing applies the ledger's last correction, if it has one, to a recording's start.
func (b *Book) Timing(start chain.Start) Timing {
	all := b.Timings(start)
	return all[len(all)-1]
}

// Timings returns what the recording itself says, and then what each correction made of it.
func (b *Book) Timings(start chain.Start) []Timing {
	own := Timing{Trigger: start.Time, Claimed: start.Time, Clock: start.Clock}
	if own.Clock == "" && !chain.Possible(start.Time) {
		own.Clock = chain.ClockWrong
	}
	all := []Timing{own}
	record, _ := b.Record(start)
	for _, c := range record.corrections {
		t := Timing{Trigger: start.Time, Claimed: start.Time, Clock: c.clock}
		if c.trigger.Sub(start.Time).Abs() > chain.ClockTolerance {
			t.Trigger = c.trigger
		}
		all = append(all, t)
	}
	return all
}

// At returns the time of an event that came elapsed seconds after the trigger.
func (t Timing) At(elapsed float64) time.Time {
	return t.Trigger.Add(time.Duration(elapsed * float64(time.Second)))
}

// Trusted reports whether a source outside the camera has confirmed Trigger.
func (t Timing) Trusted() bool { return t.Clock.Trusted() }

// Corrected reports whether Trigger comes from a signed correction.
func (t Timing) Corrected() bool { return !t.Trigger.Equal(t.Claimed) }

// String says in one clause what Trigger rests on.
func (t Timing) String() string {
	claimed := t.Claimed.UTC().Format(time.RFC3339)
	switch {
	case t.Corrected() && t.Trusted():
		return fmt.Sprintf("the camera's clock wrongly read %s, and the time was corrected from %s", claimed, t.Clock.Source())
	case t.Corrected():
		return fmt.Sprintf("the camera's clock wrongly read %s, and the time was corrected when the clock was set, by an unconfirmed source", claimed)
	case t.Trusted():
		return "the time is confirmed by " + t.Clock.Source()
	case t.Clock == chain.ClockWrong:
		return "the camera's clock was WRONG, and the true time is not known"
	case t.Clock == "":
		return "only the event log says whether the camera's clock was synchronised"
	}
	return "nothing has confirmed the camera's clock"
}
