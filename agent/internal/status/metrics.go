package status

import (
	"runtime"

	"bodycam/agent/internal/metrics"
	"bodycam/ptt"
)

// Samples returns the status as metrics.
func (s *Status) Samples() []metrics.Sample {
	samples := []metrics.Sample{{Name: "bodycam_build_info", Help: "The agent's version.", Labels: map[string]string{"version": s.Version}, Value: 1}}
	add := func(name, help string, value float64) {
		samples = append(samples, metrics.Sample{Name: "bodycam_" + name, Help: help, Value: value})
	}
	add("registered", "Whether the camera is registered.", metrics.Bool(s.Registered))
	add("live", "Whether media is leaving under a grant.", metrics.Bool(s.Transmit == ptt.Live))
	add("waiting", "Whether a press is waiting for service.", metrics.Bool(s.Transmit == ptt.Waiting))
	add("recording", "Whether a recording is reaching the disk.", metrics.Bool(s.Recording))
	add("emergency", "Whether the wearer has declared an emergency.", metrics.Bool(s.Urgency == ptt.Emergency))
	add("faults", "Devices and features that are not working.", float64(len(s.Faults)))
	add("frames_encoded_total", "Pictures encoded.", float64(s.Capture.Encoded))
	add("frames_dropped_total", "Pictures lost before encoding.", float64(s.Capture.Dropped))
	add("frames_unsent_total", "Pictures that the link had no room for.", float64(s.UnsentFrames))
	add("packets_foreign_total", "Packets from addresses that were not negotiated.", float64(s.ForeignPackets))
	add("packets_invalid_total", "Packets that were malformed, forged or replayed.", float64(s.InvalidPackets))
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	add("heap_allocations_total", "Objects allocated.", float64(memory.Mallocs))
	add("heap_bytes", "Memory in use by objects.", float64(memory.HeapAlloc))
	add("goroutines", "Goroutines that exist.", float64(runtime.NumGoroutine()))
	if s.Grant != nil {
		add("live_bits_per_second", "The video rate that the link allows.", float64(s.Grant.BitRate))
	}
	if s.Power.HasBattery {
		add("battery_percent", "The battery's charge.", float64(s.Power.Percent))
	}
	if s.Power.HasTemperature {
		add("temperature_celsius", "The board's temperature.", float64(s.Power.Celsius))
	}
	if m := s.Modem; m != nil {
		add("modem_online", "Whether packets can flow over LTE.", metrics.Bool(m.Online))
		if m.Signal.RSRP != 0 {
			add("modem_rsrp_dbm", "The serving cell's signal.", float64(m.Signal.RSRP))
		}
	}
	if e := s.Evidence; e != nil {
		add("evidence_free_bytes", "Room left for recordings.", float64(e.FreeBytes))
		add("evidence_pending", "Finished recordings still on the camera.", float64(e.Pending))
	}
	return samples
}
