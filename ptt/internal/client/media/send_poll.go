package media

import "time"

// Waking up for feedback costs more than all that is done with it. While the link
// takes all that it is given, feedback matters only to the next picture. So it is left
// in the socket until then, when the process is awake anyway.

const (
	// maxPollGap is how far apart pictures may be for polling, and so how long a request may go unread.
	maxPollGap = 80 * time.Millisecond
	// pollCheck is how soon polling ends once pictures have stopped, if there is no speech to end it.
	pollCheck = 500 * time.Millisecond
)

// poll reads the feedback that has been left. The caller must not hold t.mu.
func (t *Sender) poll() {
	if t.polling.Load() {
		t.video.line.rtp.poll()
		t.video.line.rtcp.poll()
	}
}

// endStalePolling reads the feedback that was left for a picture which has not come.
// The caller must not hold t.mu.
func (t *Sender) endStalePolling() {
	t.mu.Lock()
	stale := t.polling.Load() && time.Since(t.pacer.pictureAt) >= maxPollGap
	t.mu.Unlock()
	if stale {
		t.poll()
		t.wake.Raise()
	}
}

// mayPoll reports whether nothing on the video line is urgent: no packet waits for
// room, none has lately been lost, and no video is being received.
func (t *Sender) mayPoll(now time.Time) bool {
	p := &t.pacer
	return p.control.Active() && p.told == p.ceiling && p.outbox.sent == p.outbox.end &&
		now.Sub(p.pictureAt) < maxPollGap && now.After(t.speech.repeatUntil) && !t.session.streams.receiving.Load()
}

func (t *Sender) setPolling(on bool) {
	if t.polling.Swap(on) == on {
		return
	}
	t.video.line.rtp.watch(!on)
	t.video.line.rtcp.watch(!on)
	t.wake.Raise() // The pacer sets its timer.
}
