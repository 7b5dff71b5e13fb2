package playout

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/codec/amr"
	"bodycam/hal/audio"
)

// room is a speaker that can be unplugged, and what it played.
type room struct {
	mu        sync.Mutex
	heard     []int16
	first     time.Time
	opens     int
	unplugged bool
}

func (r *room) open(string) (audio.Speaker, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.opens++; r.unplugged {
		return nil, errors.New("no such device")
	}
	return r, nil
}

func (r *room) Write(_ context.Context, pcm []int16) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unplugged {
		return errors.New("no such device")
	}
	if len(r.heard) == 0 {
		r.first = time.Now()
	}
	r.heard = append(r.heard, pcm...)
	return nil
}

func (r *room) Close() error { return nil }

func (r *room) unplug(out bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unplugged = out
}

func (r *room) sound() []int16 {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.heard)
}

// run starts p, and returns a function that stops it and waits.
func run(t *testing.T, p *Player) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- p.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

func inRoom(t *testing.T, test func(*testing.T, *Player, *room)) {
	synctest.Test(t, func(t *testing.T) {
		p, r := New(Config{Speaker: "alsa:default"}, slog.New(slog.DiscardHandler)), new(room)
		p.openSpeaker = r.open
		run(t, p)
		test(t, p, r)
	})
}

func sine(hertz, amplitude float64, blocks int) []int16 {
	pcm := make([]int16, blocks*audio.BlockSamples)
	for i := range pcm {
		pcm[i] = int16(amplitude * math.Sin(2*math.Pi*hertz*float64(i)/audio.SampleRate))
	}
	return pcm
}

// level returns the amplitude of one frequency, averaged over blocks.
func level(pcm []int16, hertz float64) (mean float64) {
	for block := range slices.Chunk(pcm, audio.BlockSamples) {
		var re, im float64
		for i, sample := range block {
			sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / audio.SampleRate)
			re, im = re+cos*float64(sample), im+sin*float64(sample)
		}
		mean += 2 * math.Hypot(re, im) / float64(len(pcm))
	}
	return mean
}

func speech(t *testing.T, band amr.Band, hertz float64, blocks int) (frames []amr.Frame) {
	encoder, err := amr.NewEncoder(band)
	if err != nil {
		t.Fatal(err)
	}
	defer encoder.Close()
	for block := range slices.Chunk(sine(hertz, 8000, blocks), audio.BlockSamples) {
		f, err := encoder.Encode(block, band.TopMode())
		if err != nil {
			t.Fatal(err)
		}
		f.Speech = slices.Clone(f.Speech)
		frames = append(frames, f)
	}
	return frames
}

func decoded(t *testing.T, frames []amr.Frame) (pcm []int16) {
	decoder, err := amr.NewDecoder(amr.Wide)
	if err != nil {
		t.Fatal(err)
	}
	defer decoder.Close()
	for _, f := range frames {
		pcm = append(pcm, decoder.Decode(f)...)
	}
	return pcm
}

// deliver hands over each frame late by delay(i), but in order.
func deliver(s *Stream, frames []amr.Frame, delay func(i int) time.Duration) {
	start := time.Now()
	for i, f := range frames {
		time.Sleep(time.Until(start.Add(time.Duration(i)*blockTime + delay(i))))
		s.Speech(f, time.Time{})
	}
}

func onTime(int) time.Duration { return 0 }

func TestJitterWithinTheReserveIsNotHeard(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		frames, start := speech(t, amr.Wide, 500, 100), time.Now()
		deliver(p.Open("ann", amr.Wide), frames, func(i int) time.Duration { return time.Duration(i*37%56) * time.Millisecond })
		time.Sleep(time.Second)
		want := decoded(t, frames)
		if got := r.sound(); len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
			t.Errorf("the speech was altered: %+v", p.Health())
		}
		if delay := r.first.Sub(start); delay != 100*time.Millisecond {
			t.Errorf("heard after %v", delay)
		}
	})
}

func TestLostSpeechIsConcealed(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		frames := speech(t, amr.Wide, 500, 50)
		frames[30] = amr.Frame{Type: amr.NoData}
		deliver(p.Open("ann", amr.Wide), frames, onTime)
		got := r.sound()[:40*audio.BlockSamples]
		if !slices.Equal(got, decoded(t, frames[:40])) {
			t.Error("the decoder's concealment was not played in the lost frame's place")
		}
		if peak := slices.Max(got[30*audio.BlockSamples+160:][:160]); peak < 100 {
			t.Errorf("the lost frame ends in silence, with a peak of %d", peak)
		}
		if h := p.Health(); h.SpeechConcealed != 1 {
			t.Errorf("%+v", h)
		}
	})
}

func TestDelayShrinksAgainAfterAStall(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, _ *room) {
		deliver(p.Open("ann", amr.Wide), speech(t, amr.Wide, 500, 300), func(i int) time.Duration {
			if i == 20 {
				return 200 * time.Millisecond
			}
			return 0
		})
		synctest.Wait()
		if h := p.Health(); h.SpeechConcealed < 6 || h.SpeechDropped > h.SpeechConcealed || 300-h.SpeechPlayed-h.SpeechDropped > reserve+2 {
			t.Errorf("%+v", h)
		}
	})
}

func TestStreamsAreMixedAndTonesStandOut(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		var talkers sync.WaitGroup
		talkers.Go(func() { deliver(p.Open("ann", amr.Wide), speech(t, amr.Wide, 500, 100), onTime) })
		talkers.Go(func() { deliver(p.Open("bob", amr.Narrow), speech(t, amr.Narrow, 800, 100), onTime) })
		time.Sleep(time.Second)
		before := r.sound()
		p.Tone(sine(2000, 10000, 20))
		talkers.Wait()
		during := r.sound()[len(before):][:20*audio.BlockSamples]
		for _, hertz := range []float64{500, 800} {
			if alone, under := level(before, hertz), level(during, hertz); alone < 5000 || under < alone/6 || under > alone/3 {
				t.Errorf("%v Hz has amplitude %.0f, and %.0f under the tone", hertz, alone, under)
			}
		}
		if got := level(during, 2000); math.Abs(got-10000) > 200 {
			t.Errorf("the tone has amplitude %.0f of 10000", got)
		}
	})
}

func TestLoudMixClipsInsteadOfWrapping(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		p.Tone(slices.Repeat([]int16{math.MaxInt16}, 40*audio.BlockSamples))
		deliver(p.Open("ann", amr.Wide), speech(t, amr.Wide, 500, 30), onTime)
		if low := slices.Min(r.sound()); low < 28000 || low == math.MaxInt16 {
			t.Errorf("the lowest sample is %d", low)
		}
	})
}

func TestNothingIsPlayedWhileIdleOrAfterClose(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		s, frames := p.Open("ann", amr.Wide), speech(t, amr.Wide, 500, 20)
		deliver(s, frames, onTime)
		time.Sleep(time.Hour)
		if got := len(r.sound()) / audio.BlockSamples; got != 20+maxConcealed {
			t.Errorf("%d blocks were played", got)
		}
		deliver(s, frames, onTime)
		played := len(r.sound())
		s.Close()
		deliver(s, frames, onTime)
		if len(r.sound()) != played || r.opens != 1 || p.Health().Streams != 0 {
			t.Errorf("%d samples after Close, %d opens", len(r.sound())-played, r.opens)
		}
	})
}

func TestVanishedSpeakerIsReportedAndReopened(t *testing.T) {
	inRoom(t, func(t *testing.T, p *Player, r *room) {
		synctest.Wait()
		r.unplug(true)
		p.Tone(sine(1000, 9000, 10))
		time.Sleep(time.Minute)
		if p.Health().SpeakerError != "no such device" {
			t.Errorf("%+v", p.Health())
		}
		r.unplug(false)
		time.Sleep(reopenAfter + time.Second)
		if h := p.Health(); h.SpeakerError != "" || len(r.sound()) != 0 {
			t.Errorf("%d stale samples; %+v", len(r.sound()), h)
		}
		tone := sine(1000, 9000, 10)
		p.Tone(tone)
		time.Sleep(time.Second)
		if !slices.Equal(r.sound(), tone) {
			t.Error("the tone was not played as given")
		}
	})
}

func TestQueuesAreBoundedWhenNothingDrainsThem(t *testing.T) {
	p := New(Config{Speaker: "alsa:default"}, slog.New(slog.DiscardHandler))
	s, frame := p.Open("ann", amr.Wide), speech(t, amr.Wide, 500, 1)[0]
	if n := testing.AllocsPerRun(99, func() { s.Speech(frame, time.Time{}) }); n != 0 {
		t.Errorf("%v allocations a frame", n)
	}
	for range 2 * maxStreams {
		p.Tone(make([]int16, audio.SampleRate))
		p.Open("bob", amr.Wide)
	}
	if h := p.Health(); h.SpeechDropped != 100-maxQueued || h.TonesDropped != 2*maxStreams-10 || h.Streams != maxStreams {
		t.Errorf("%+v", h)
	}
}
