package evidence

import (
	"time"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/viewing"
)

// Stamp returns a function that appends the text for a picture that was just captured:
// the best time that the camera knows, and whose camera it is.
func (r *Recorder) Stamp() func(dst []byte, captured time.Time) []byte {
	key, _ := chain.PublicKey(r.signer) // New has checked it
	label := viewing.Label{Camera: chain.Fingerprint(key), Wearer: r.device, Clock: viewing.ClockTrusted}
	trusted := label.CaptionTail()
	label.Clock = viewing.ClockUntrusted
	doubted := label.CaptionTail()

	return func(dst []byte, captured time.Time) []byte {
		r.mu.Lock()
		clock := r.clockNow()
		r.mu.Unlock()
		now := clock.Wall
		tail := doubted
		if clock.best.clock.Trusted() {
			now = clock.best.booted.Add(clock.Uptime)
			tail = trusted
		}
		dst = now.Add(-time.Since(captured)).UTC().AppendFormat(dst, viewing.CaptionLayout)
		return append(dst, tail...)
	}
}
