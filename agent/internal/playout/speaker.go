package playout

import (
	"context"
	"math"
	"slices"
	"time"

	"bodycam/codec/amr"
	"bodycam/hal/audio"
)

const (
	blockTime = 20 * time.Millisecond
	// speakerLead is how far ahead of the ear blocks are mixed.
	speakerLead = 2 * blockTime
)

// voice is the mixer's side of a stream.
type voice struct {
	stream  *Stream
	decoder *amr.Decoder // nil until there is speech
	frame   speechFrame
	due     bool // frame belongs in the block being mixed
}

// mixer belongs to the speaker's goroutine.
type mixer struct {
	*Player
	speaker  audio.Speaker // nil while broken
	reopenAt time.Time
	drained  time.Time // when the speaker will have played all it was given
	voices   []voice
	block    [audio.BlockSamples]int16
}

// runSpeaker keeps its own pace and so goes on, unheard, without a speaker:
// stale tones and speech must not be waiting when it returns.
func (p *Player) runSpeaker(ctx context.Context) {
	m := mixer{Player: p}
	defer m.close()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		next, busy := m.step(ctx)
		ready := p.soundReady
		if busy {
			ready = nil
		}
		if timer.Stop(); !next.IsZero() {
			timer.Reset(time.Until(next))
		}
		select {
		case <-ctx.Done():
		case <-timer.C:
		case <-ready:
		}
	}
}

// step plays one block if there is one, and returns when to step again: the
// zero time for only when woken.
func (m *mixer) step(ctx context.Context) (next time.Time, busy bool) {
	if m.speaker == nil && !time.Now().Before(m.reopenAt) {
		m.setSpeaker(m.openSpeaker(m.cfg.Speaker))
	}
	if now := time.Now(); m.drained.Before(now) {
		m.drained = now
	}
	tone, speech, next := m.collect()
	if !tone && !speech {
		if m.speaker == nil && (next.IsZero() || m.reopenAt.Before(next)) {
			next = m.reopenAt
		}
		return next, false
	}
	m.mix(tone)
	if m.speaker != nil {
		if err := m.speaker.Write(ctx, m.block[:]); err != nil && ctx.Err() == nil {
			m.speaker.Close()
			m.setSpeaker(nil, err)
		}
	}
	m.drained = m.drained.Add(blockTime)
	return m.drained.Add(-speakerLead), true
}

func (m *mixer) setSpeaker(s audio.Speaker, err error) {
	if m.speaker = s; err != nil {
		m.speaker, m.reopenAt = nil, time.Now().Add(reopenAfter)
	}
	m.report("speaker", &m.health.SpeakerError, err)
}

// collect takes the next block of tone and each stream's next frame. It also
// returns when the first stream that is still filling its buffer will start.
func (m *mixer) collect() (tone, speech bool, next time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.followStreams()
	n := copy(m.block[:], m.tones)
	clear(m.block[n:])
	m.tones = m.tones[n:]
	for i := range m.voices {
		v := &m.voices[i]
		j := &v.stream.jitter
		v.frame, v.due = j.pop(m.drained, v.stream.band, &m.health)
		speech = speech || v.due
		if !j.start.IsZero() && (next.IsZero() || j.start.Before(next)) {
			next = j.start
		}
	}
	return n > 0, speech, next
}

func (m *mixer) followStreams() {
	m.voices = slices.DeleteFunc(m.voices, func(v voice) bool {
		if v.stream.closed && v.decoder != nil {
			v.decoder.Close()
		}
		return v.stream.closed
	})
	// Both lists are in order of opening, so the new streams are the last.
	for _, s := range m.streams[len(m.voices):] {
		m.voices = append(m.voices, voice{stream: s})
	}
}

// mix adds the speech to the block. Under a tone it is turned down by 12 dB, so
// that the wearer cannot miss a warning.
func (m *mixer) mix(tone bool) {
	var sum [audio.BlockSamples]int32
	for i := range m.voices {
		for n, sample := range m.decode(&m.voices[i]) {
			sum[n] += int32(sample)
		}
	}
	for n, speech := range sum {
		if tone {
			speech /= 4
		}
		m.block[n] = int16(max(math.MinInt16, min(math.MaxInt16, speech+int32(m.block[n]))))
	}
}

func (m *mixer) decode(v *voice) []int16 {
	if !v.due {
		return nil
	}
	if v.decoder == nil {
		decoder, err := amr.NewDecoder(v.stream.band)
		if err != nil {
			m.log.Error("cannot play a stream", "user", v.stream.user, "error", err)
			v.stream.Close()
			return nil
		}
		v.decoder = decoder
	}
	return v.decoder.Decode(v.frame.frame())
}

func (m *mixer) close() {
	for _, v := range m.voices {
		if v.decoder != nil {
			v.decoder.Close()
		}
	}
	if m.speaker != nil {
		m.speaker.Close()
	}
}
