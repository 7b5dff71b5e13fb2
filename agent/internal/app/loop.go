package app

import (
	"encoding/json"
	"slices"
	"time"

	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/feedback"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/metrics"
	"bodycam/agent/internal/status"
	"bodycam/ptt"
)

// loop applies one event at a time, and after each brings everything that
// depends on the state up to date.
func (a *agent) loop() {
	var network, radio, recorder <-chan struct{}
	if a.client != nil {
		network = a.client.Changed()
		a.resume()
	}
	if a.modem != nil {
		radio = a.modem.Changed()
	}
	if a.recorder != nil {
		recorder = a.recorder.Changed()
	}
	for a.refresh(); ; a.refresh() {
		select {
		case <-a.stopping:
			return
		case e := <-a.board.Events():
			a.pressButton(e)
		case event := <-a.events:
			event()
		case <-radio:
			a.followModem()
		case <-network:
		case <-recorder:
		case <-a.hub.Changed():
		case <-a.board.Changed():
		}
	}
}

// inLoop runs event in the loop and waits for it. It reports false if the agent
// is stopping.
func (a *agent) inLoop(event func()) bool {
	done := make(chan struct{})
	select {
	case a.events <- func() { event(); close(done) }:
		<-done
		return true
	case <-a.stopping:
		return false
	}
}

// progressing feeds the watchdog only while this loop, the client's and capture move.
func (a *agent) progressing() bool {
	a.inLoop(func() {
		if a.client != nil {
			a.client.Ping()
		}
	})
	err := a.hub.Check()
	if err != nil {
		a.Log.Error("not feeding the watchdog", "error", err)
	}
	return err == nil
}

func (a *agent) serve(r control.Request) (reply control.Reply) {
	var err error
	served := a.inLoop(func() {
		if r.Control != "" {
			err = a.command(r)
		}
		if a.refresh(); err == nil {
			reply.Status, err = json.Marshal(a.latest.Load())
		}
	})
	switch {
	case !served:
		reply.Error = "the agent is stopping"
	case err != nil:
		reply.Error = err.Error()
	}
	return reply
}

func (a *agent) samples() []metrics.Sample {
	a.inLoop(a.refresh)
	return a.latest.Load().Samples()
}

func (a *agent) refresh() {
	select {
	case <-a.stopping:
		return // What the parts report while they stop is not the wearer's wish.
	default:
	}
	s, before := a.status(), a.latest.Load()
	a.board.Feedback.Set(a.signals(s))
	s.Indicators = a.board.Feedback.Shown()
	a.latest.Store(s)
	a.limiter.limit(a.config.Live.BitrateKbps * 10 * s.Power.RatePercent)
	a.intents.keep(intent{Transmit: s.Wanted && !s.Remote, Urgency: s.Urgency, Alert: s.AlertStands})
	if a.recorder != nil {
		a.followRecorder(before, s)
	}
	if a.modem != nil && a.client != nil {
		a.modem.ReportTraffic(s.Registered)
	}
	for _, fault := range s.Faults {
		if !slices.Contains(before.Faults, fault) {
			a.lastFault.Store(&fault)
		}
	}
	if s.Power.Empty {
		a.Log.Warn("stopping: the battery is empty")
		a.stop()
	}
}

func (a *agent) status() *status.Status {
	health := a.board.Health()
	s := &status.Status{
		Version: a.Version, Status: ptt.Status{Transmit: ptt.Idle, Urgency: ptt.Normal, MBMS: "off"},
		Capture: a.hub.Health(), Playout: a.player.Health(), Power: health.Power,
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
	if a.modem != nil {
		s.Modem = new(lte.Describe(a.modem.Status(), time.Now()))
		fault("modem", modemFault(s.Modem))
	}
	if a.recorder != nil {
		s.Evidence = new(a.recorder.Status())
		s.Recording = s.Evidence.Saving
		fault("evidence", s.Evidence.Fault)
	}
	if a.updater != nil {
		s.Update = new(a.updater.Status())
	}
	return s
}

// signals is what the wearer is shown.
func (a *agent) signals(s *status.Status) feedback.State {
	state := feedback.State{
		Ready:      a.client == nil || s.Ready,
		Offered:    slices.ContainsFunc(s.Streams, func(stream ptt.Stream) bool { return !stream.Wanted }),
		Recording:  s.Recording,
		Emergency:  s.Urgency == ptt.Emergency,
		Peril:      s.Urgency == ptt.ImminentPeril,
		LowBattery: s.Power.Low,
		Fault:      len(s.Faults) > 0 || s.Evidence != nil && s.Evidence.LowSpace,
	}
	if !s.Covert {
		state.Waiting = s.Transmit == ptt.Waiting || s.Transmit == ptt.Requesting
		state.Queued, state.Live = s.Transmit == ptt.Queued, s.Transmit == ptt.Live
		state.Watched = s.Grant != nil && len(s.Grant.Viewers) > 0
	}
	return state
}
