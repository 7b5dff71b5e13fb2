package app

import (
	"slices"
	"time"

	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/status"
	"bodycam/agent/internal/wearer"
	"bodycam/agent/internal/wearer/calling"
	"bodycam/ptt"
)

// snapshot is what the loop last saw, for other goroutines.
type snapshot struct {
	*status.Status
	activity wearer.Activity
}

// status asks each part how it is.
func (a *agent) status() *status.Status {
	health := a.board.Health()
	s := &status.Status{
		Version: a.Version, Status: ptt.Status{Transmit: ptt.Idle, Urgency: ptt.Normal, MBMS: "off"},
		Capture: a.hub.Health(), Playout: a.player.Health(), Power: health.Power, Clock: a.clock.Status(),
		Faults: slices.Concat(a.unstarted, health.Faults),
	}
	fault := func(part, problem string) {
		if problem != "" {
			s.Faults = append(s.Faults, part+": "+problem)
		}
	}
	if s.Capture.Camera.State == capture.Failed {
		fault("camera", s.Capture.Camera.Problem)
	}
	if s.Capture.Microphone.State == capture.Failed {
		fault("microphone", s.Capture.Microphone.Problem)
	}
	fault("speaker", s.Playout.SpeakerError)
	fault("display", s.Playout.DisplayError)
	if a.client != nil {
		s.Status = a.client.Status()
	}
	s.Link = a.links.InUse()
	if a.modem != nil {
		s.Modem = new(lte.Describe(a.modem.Status(), time.Now()))
		fault("modem", modemFault(s.Modem))
	}
	if a.recorder != nil {
		s.Evidence = new(a.recorder.Status())
		s.Recording = s.Evidence.Saving
		fault("evidence", s.Evidence.Fault)
		if s.Evidence.InReserve {
			fault("evidence", "the card is not mounted")
		}
	}
	if a.updater != nil {
		s.Update = new(a.updater.Status())
	}
	return s
}

// facts is what the wearer's policy needs of a status, which was read after the
// client had taken that many orders.
func facts(taken uint64, s *status.Status) wearer.Facts {
	f := wearer.Facts{
		Call:         calling.Call(taken, &s.Status),
		Camera:       s.Capture.Camera.State == capture.Working,
		Microphone:   s.Capture.Microphone.State == capture.Working,
		Fault:        len(s.Faults) > 0,
		LowBattery:   s.Power.Low,
		EmptyBattery: s.Power.Empty,
	}
	if e := s.Evidence; e != nil {
		f.Recorder = wearer.Recorder{Active: e.Active, Saving: e.Saving, Busy: e.Busy, Muted: e.Muted, LowSpace: e.LowSpace}
	}
	return f
}
