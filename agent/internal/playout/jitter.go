package playout

import (
	"time"

	"bodycam/codec/amr"
)

const (
	// playDelay is from the arrival of a first frame until it is heard: the
	// speaker's lead, and three frames in reserve.
	playDelay = speakerLead + reserve*blockTime
	reserve   = 3
	// maxQueued is half a second; past it the oldest frame is dropped.
	maxQueued = 25
	// maxConcealed missing frames in a row are taken for a pause. Comfort noise
	// updates, which come every eighth frame, do not count as one.
	maxConcealed = 10
	// trimWindow is how many frames the queue must stay above its reserve
	// before one is dropped to shorten the delay.
	trimWindow = 25
)

// speechFrame is an amr.Frame that owns its bits. The zero value is a lost frame.
type speechFrame struct {
	kind uint8
	good bool
	size int
	bits [64]byte
}

func (f *speechFrame) frame() amr.Frame {
	return amr.Frame{Type: f.kind, Good: f.good, Speech: f.bits[:f.size]}
}

// jitter evens out the arrival of one stream's speech. Its delay grows when
// frames come late, and shrinks again while they come in time.
type jitter struct {
	ring        [maxQueued]speechFrame
	head, count int

	start   time.Time // when the first frame is to be heard; zero in a pause
	missing int       // frames concealed since the last one played
	owed    int       // of those, how many have not been reported lost yet
	surplus int       // frames played in a row with more than the reserve queued
	quiet   bool      // the sender is between talk spurts
}

func (j *jitter) push(f amr.Frame, now time.Time, h *Health) {
	silent := !f.Good || f.Type == amr.NoData
	switch {
	case silent && j.start.IsZero():
		return
	case silent && j.owed > 0 && j.count == 0: // its time has been filled already
		j.owed--
		return
	case j.start.IsZero():
		j.start = now.Add(playDelay)
	case j.count == maxQueued:
		j.take()
		h.SpeechDropped++
	}
	slot := &j.ring[(j.head+j.count)%maxQueued]
	slot.kind, slot.good, slot.size = f.Type, f.Good, copy(slot.bits[:], f.Speech)
	j.count++
}

// pop returns the frame to be heard at the given time, if any.
func (j *jitter) pop(heard time.Time, band amr.Band, h *Health) (speechFrame, bool) {
	switch {
	case j.start.IsZero() || heard.Before(j.start):
		return speechFrame{}, false
	case j.count == 0 && j.missing == maxConcealed:
		*j = jitter{}
		return speechFrame{}, false
	case j.count == 0:
		j.missing++
		j.owed++
		if !j.quiet {
			h.SpeechConcealed++
		}
		return speechFrame{kind: amr.NoData, good: j.quiet}, true
	}
	j.missing, j.owed = 0, 0
	if j.surplus++; j.count <= reserve+1 {
		j.surplus = 0
	} else if j.surplus >= trimWindow {
		j.surplus = 0
		j.take()
		h.SpeechDropped++
	}
	f := j.take()
	if f.good {
		j.quiet = f.kind > band.TopMode()
		h.SpeechPlayed++
	} else {
		h.SpeechConcealed++
	}
	return f, true
}

func (j *jitter) take() speechFrame {
	f := j.ring[j.head]
	j.head, j.count = (j.head+1)%maxQueued, j.count-1
	return f
}
