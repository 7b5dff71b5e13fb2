package mp4

import (
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
)

const (
	soundRate = 16000
	maxBlock  = 10 * soundRate

	// A longer gap is a jump in the track's time rather than stored silence.
	maxSilence = time.Minute

	// Sound that would play this many samples early or late is put right at
	// once. Early sound is noticed sooner (ITU-R BT.1359).
	earlyLimit = soundRate * 40 / 1000
	lateLimit  = soundRate * 100 / 1000
	// Smaller errors are jitter or drift. Once their average passes slipLimit,
	// single samples are repeated or left out, one in slipEvery at most.
	slipLimit = soundRate * 8 / 1000
	slipEvery = 160
	smoothing = 16
)

// soundTrack is continuous sound that follows the capture clock. Times are in
// samples.
type soundTrack struct {
	pcm     []int16 // not yet in a fragment
	base    int64   // time of pcm[0], a multiple of flacBlock
	flowing bool    // pcm ends in real sound, not in filled silence
	drift   int64   // running average of capture time less track time
}

func (t *soundTrack) position() int64 { return t.base + int64(len(t.pcm)) }

func (t *soundTrack) end() time.Duration { return duration(t.position(), soundRate) }

func (t *soundTrack) add(pcm []int16, at time.Duration) {
	off := ticks(at, soundRate) - t.position()
	switch {
	case off > earlyLimit || (off > 0 && !t.flowing):
		t.silenceUntil(at)
		off = 0
	case off < -lateLimit:
		pcm = pcm[min(-lateLimit-off, int64(len(pcm))):]
		off = -lateLimit
	}
	t.flowing = true
	t.drift += (off - t.drift) / smoothing
	for run := range slices.Chunk(pcm, slipEvery) {
		switch i := flattest(run); {
		case t.drift > slipLimit:
			t.pcm = append(append(t.pcm, run[:i+1]...), run[i:]...)
			t.drift--
		case t.drift < -slipLimit:
			t.pcm = append(append(t.pcm, run[:i]...), run[i+1:]...)
			t.drift++
		default:
			t.pcm = append(t.pcm, run...)
		}
	}
}

// flattest finds the sample whose loss or repetition is least audible.
func flattest(pcm []int16) int {
	best, least := 0, 1<<17
	for i := 1; i < len(pcm); i++ {
		step := int(pcm[i]) - int(pcm[i-1])
		if step = max(step, -step); step < least {
			best, least = i, step
		}
	}
	return best
}

// silenceUntil extends the track to the given time, unless that is more than
// maxSilence away.
func (t *soundTrack) silenceUntil(at time.Duration) {
	if n := ticks(at, soundRate) - t.position(); n > 0 && at-t.end() <= maxSilence {
		t.pcm = append(t.pcm, make([]int16, n)...)
		t.flowing, t.drift = false, 0
	}
}

// pad completes the last FLAC block with silence.
func (t *soundTrack) pad() {
	t.pcm = append(t.pcm, make([]int16, (flacBlock-len(t.pcm)%flacBlock)%flacBlock)...)
}

// skipTo moves an emptied track on to the given time.
func (t *soundTrack) skipTo(at time.Duration) {
	t.base = ticks(at, soundRate) / flacBlock * flacBlock
	t.flowing, t.drift = false, 0
}

// take removes the complete blocks.
func (t *soundTrack) take() *fmp4.PartTrack {
	if len(t.pcm) < flacBlock {
		return nil
	}
	track := &fmp4.PartTrack{ID: soundTrackID, BaseTime: uint64(t.base)}
	rest := t.pcm
	for ; len(rest) >= flacBlock; rest = rest[flacBlock:] {
		frame := flacFrame(uint32(t.base/flacBlock), rest[:flacBlock])
		track.Samples = append(track.Samples, &fmp4.Sample{Duration: flacBlock, Payload: frame})
		t.base += flacBlock
	}
	t.pcm = append(t.pcm[:0], rest...)
	return track
}
