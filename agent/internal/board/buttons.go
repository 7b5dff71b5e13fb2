package board

import (
	"context"
	"time"

	"bodycam/hal/gpio"
)

// Button is one of the wearer's controls.
type Button uint8

// The buttons. The board acts on the stealth button itself.
const (
	Transmit Button = iota
	Receive
	Record
	Emergency
	stealth
	buttonCount
)

// Action is what a button asks of its function.
type Action uint8

// The actions. Start and Stop may come when they have nothing to change.
const (
	Toggle Action = iota
	Start
	Stop
)

// Event is one request of the wearer's.
type Event struct {
	Button Button
	Action Action
}

// cancelHold is how long the emergency button is held to cancel. Pressing it
// again and again, or holding on to the press that raised the alarm, never does.
const cancelHold = 3 * time.Second

func (b *Board) watchButton(ctx context.Context, button Button, line Line) error {
	contact, err := gpio.OpenButton(line.Name, b.config.Buttons.Debounce.Or(30*time.Millisecond))
	if err != nil {
		return err
	}
	defer contact.Close()
	b.report(line.Key, nil)
	return contact.Watch(ctx, b.interpreter(ctx, button))
}

// interpreter returns the function that turns a button's movements into events.
func (b *Board) interpreter(ctx context.Context, button Button) func(pressed bool) {
	send := func(a Action) {
		select {
		case b.events <- Event{button, a}:
		case <-ctx.Done():
		}
	}
	var cancel *time.Timer
	holdToTransmit := button == Transmit && b.config.Buttons.Mode == "hold"
	return func(pressed bool) {
		switch {
		case !pressed && holdToTransmit:
			send(Stop)
		case !pressed && cancel != nil:
			cancel.Stop()
		case !pressed:
		case holdToTransmit:
			send(Start)
		case button == Emergency:
			if b.Feedback.State().Emergency {
				cancel = time.AfterFunc(cancelHold, func() { send(Stop) })
			}
			send(Start)
		case button == stealth:
			b.Feedback.ToggleStealth()
		default:
			send(Toggle)
		}
	}
}
