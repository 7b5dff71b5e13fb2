package capture

import (
	"time"

	"bodycam/codec/h264"
)

// Probe tries the encoder and the microphone, which an idle camera leaves
// unused, until each has delivered once. What they deliver is discarded, and any
// real user comes first. Only the first call has an effect.
func (h *Hub) Probe() {
	if h.probe.Load() != nil {
		return
	}
	r := &Recording{}
	r.sound = func([]int16, time.Time) { r.SetSound(false) }
	r.start(h, func(h264.AccessUnit) {}, 0)
	r.soundOn.Store(true)
	h.probe.CompareAndSwap(nil, r)
	h.wake()
}

// Unproven says what has delivered nothing since Probe. It is empty before Probe.
func (h *Hub) Unproven() string {
	probe, health := h.probe.Load(), h.Health()
	switch {
	case probe == nil:
	case health.Camera.State != Absent && health.Encoded == 0:
		return "no picture has been encoded"
	case health.Microphone.State != Absent && health.Microphone.State != Working && probe.soundOn.Load():
		return "the microphone has given no sound"
	}
	return ""
}
