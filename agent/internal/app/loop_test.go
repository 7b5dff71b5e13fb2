package app

import (
	"strings"
	"testing"

	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/status"
	"bodycam/ptt"
)

// The board lets a long press cancel only if the state says Emergency.
func TestPerilIsNoEmergencyThatAPressCouldCancel(t *testing.T) {
	for urgency, want := range map[ptt.Urgency]bool{ptt.Normal: false, ptt.ImminentPeril: false, ptt.Emergency: true} {
		state := new(agent).signals(&status.Status{Status: ptt.Status{Urgency: urgency}})
		if state.Emergency != want || state.Peril != (urgency == ptt.ImminentPeril) {
			t.Errorf("%s: %+v", urgency, state)
		}
	}
}

func TestStatusExplainsTheFaultSignalForLowStorage(t *testing.T) {
	for _, low := range []bool{false, true} {
		s := &status.Status{Evidence: &evidence.Status{LowSpace: low}}
		var text strings.Builder
		if err := s.WriteText(&text); err != nil {
			t.Fatal(err)
		}
		if fault := new(agent).signals(s).Fault; fault != low || strings.Contains(text.String(), "storage is running low") != low {
			t.Errorf("low %v: fault signal %v, and the status says:\n%s", low, fault, &text)
		}
	}
}
