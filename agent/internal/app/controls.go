package app

import (
	"errors"
	"fmt"
	"slices"

	"bodycam/agent/internal/board"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/feedback"
	"bodycam/ptt"
)

// function is something that the wearer can start and stop.
type function struct {
	active func(*agent) bool
	set    func(a *agent, on bool) error
}

// functions serves the buttons and "bodycam ctl" alike.
var functions = map[string]function{
	"transmit":  {func(a *agent) bool { return a.client != nil && a.client.Status().Wanted }, (*agent).transmit},
	"receive":   {(*agent).receiveActive, (*agent).receive},
	"record":    {func(a *agent) bool { return a.recorder != nil && a.recorder.Status().Active }, (*agent).record},
	"emergency": urgencyFunction(ptt.Emergency),
	"peril":     urgencyFunction(ptt.ImminentPeril),
}

var buttonNames = map[board.Button]string{board.Transmit: "transmit", board.Receive: "receive", board.Record: "record", board.Emergency: "emergency"}

var errNoNetwork = errors.New("the configuration has no [mcvideo] section")

func (a *agent) pressButton(e board.Event) {
	name := buttonNames[e.Button]
	on := e.Action == board.Start || e.Action == board.Toggle && !functions[name].active(a)
	_ = a.operate(name, on, "button") // The wearer has been told.
}

func (a *agent) command(r control.Request) error {
	if _, known := functions[r.Control]; !known || r.Action != "start" && r.Action != "stop" {
		return fmt.Errorf("unknown command %.40q %.40q", r.Control, r.Action)
	}
	return a.operate(r.Control, r.Action == "start", "ctl")
}

func (a *agent) operate(name string, on bool, from string) error {
	action := "stop"
	if on {
		action = "start"
	}
	a.note(evidence.Event{Kind: evidence.EventPress, Detail: fmt.Sprintf("%s %s (%s)", name, action, from)})
	a.Log.Info("press", "control", name, "action", action, "from", from)
	err := functions[name].set(a, on)
	if err != nil {
		a.Log.Warn("press refused", "control", name, "error", err)
		a.board.Feedback.Cue(feedback.Denied)
	}
	return err
}

// transmit records first: evidence waits for nothing, and goes on whatever the
// network says.
func (a *agent) transmit(on bool) error {
	if on && a.recorder != nil {
		a.recorder.Start("transmit")
	}
	switch {
	case a.client == nil && on:
		return errNoNetwork
	case on && a.config.Camera == nil && a.config.Microphone == nil:
		return errors.New("the configuration has no [camera] or [microphone] section")
	case a.client != nil:
		a.client.Transmit(on)
	}
	return nil
}

// receiveActive makes the button accept the newest stream on offer, and end
// reception once that one is being received.
func (a *agent) receiveActive() bool {
	if a.client == nil {
		return false
	}
	streams := a.client.Status().Streams
	return len(streams) > 0 && streams[len(streams)-1].Wanted
}

func (a *agent) receive(on bool) error {
	if a.client == nil {
		return errNoNetwork
	}
	if on && !slices.ContainsFunc(a.client.Status().Streams, func(s ptt.Stream) bool { return !s.Wanted }) {
		if a.receiveActive() {
			return nil
		}
		return errors.New("no stream is on offer")
	}
	a.client.Receive(on)
	return nil
}

func (a *agent) record(on bool) error {
	switch {
	case a.recorder == nil:
		return errors.New("the configuration has no [evidence] section")
	case on:
		a.recorder.Start("record")
	default:
		a.recorder.Stop()
	}
	return nil
}

func urgencyFunction(level ptt.Urgency) function {
	return function{
		active: func(a *agent) bool { return a.client != nil && a.client.Status().Urgency == level },
		set:    func(a *agent, on bool) error { return a.declare(level, on) },
	}
}

// declare never lets imminent peril replace an emergency, nor cancel one.
func (a *agent) declare(level ptt.Urgency, on bool) error {
	if on && a.recorder != nil {
		a.recorder.MarkEmergency()
	}
	if a.client == nil {
		return errNoNetwork
	}
	switch current := a.client.Status().Urgency; {
	case on && current == ptt.Emergency:
		a.client.SetUrgency(ptt.Emergency)
	case on:
		a.client.SetUrgency(level)
	case current == level:
		a.note(evidence.Event{Kind: evidence.EventEmergencyEnd, Detail: string(level)})
		a.client.SetUrgency(ptt.Normal)
	}
	return nil
}
