package capture

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
)

func TestMicrophoneIsOpenOnlyWhileNeeded(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		var blocks atomic.Int32
		step := func(when string, open int, state State, wantBlocks int32) {
			b.pass(time.Second)
			if got := blocks.Swap(0); b.count(&b.microphones) != open || b.Health().Microphone.State != state || got != wantBlocks {
				b.t.Errorf("%s: %d open, %+v, %d blocks", when, b.count(&b.microphones), b.Health().Microphone, got)
			}
		}
		rec := b.Record(RecordSpec{Sound: func([]int16, time.Time) { blocks.Add(1) }})
		step("silent pre-event buffer", 0, Idle, 0)
		live := b.Live(LiveSpec{Speech: func(amr.Frame, time.Time) {}})
		step("live", 1, Working, 0)
		rec.SetSound(true)
		live.Stop()
		step("recording", 1, Working, 50)
		b.with(func() { b.micErr = errors.New("vanished") })
		step("vanished", 0, Failed, 0)
		b.with(func() { b.micErr = nil })
		b.pass(lastRetry)
		blocks.Store(0)
		step("back", 1, Working, 50)
		rec.Stop()
		step("stopped", 0, Idle, 0)
	})
}

func TestSlowEncoderDropsFramesAndNeverDelaysSpeech(t *testing.T) {
	onBoard(t, settings{slowRate: 1_500_000, encodeTime: 160 * time.Millisecond}, func(b *board) {
		var frames, mode atomic.Int32
		live := b.Live(LiveSpec{Mode: 2, Video: func(h264.AccessUnit) {}, Speech: func(f amr.Frame, captured time.Time) {
			frames.Add(1)
			mode.Store(int32(f.Type))
			if age := time.Since(captured); age != 20*time.Millisecond {
				b.t.Errorf("speech is %v old", age)
			}
		}})
		b.pass(4 * time.Second)
		if h := b.Health(); frames.Load() != 200 || mode.Load() != 2 || h.Encoded != 25 || h.Dropped != 75 {
			b.t.Errorf("%d speech frames in mode %d; %+v", frames.Load(), mode.Load(), h)
		}
		live.SetSpeechMode(15)
		if b.pass(time.Second); mode.Load() != 8 {
			b.t.Errorf("mode %d", mode.Load())
		}
	})
}
