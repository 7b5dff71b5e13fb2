package board

import (
	"context"
	"sync/atomic"

	"bodycam/hal/gpio"
	"bodycam/internal/wake"
)

// indicator holds the level that an output should have, so that one which is
// slow or broken holds up no other, and is right again when it comes back.
type indicator struct {
	line    Line
	on      atomic.Bool
	changed wake.Signal
}

func (i *indicator) set(on bool) {
	i.on.Store(on)
	i.changed.Raise()
}

func (b *Board) drive(ctx context.Context, i *indicator) error {
	out, err := gpio.OpenOutput(i.line.Name)
	if err != nil {
		return err
	}
	defer out.Close()
	for {
		if err := out.Set(i.on.Load()); err != nil {
			return err
		}
		b.report(i.line.Key, nil)
		select {
		case <-i.changed:
		case <-ctx.Done():
			return nil
		}
	}
}
