// Package playout presents what the camera receives. Speech from every stream
// is decoded and mixed with the feedback tones to the speaker; the video of the
// newest stream goes to the display.
//
// Callers only fill bounded queues, under one mutex that is never held during
// decoding or I/O. Run has one goroutine for each device, and both sleep while
// there is nothing to play.
package playout

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/hal/audio"
	"bodycam/internal/wake"
)

const (
	maxStreams     = 16
	maxToneSamples = 10 * audio.SampleRate
	reopenAfter    = 2 * time.Second
)

// Health is a snapshot for the status report.
type Health struct {
	SpeakerError string `json:"speaker_error,omitempty"` // empty while it works, or is absent
	DisplayError string `json:"display_error,omitempty"`
	Streams      int    `json:"streams"`
	Showing      string `json:"showing,omitempty"` // whose video is on the display

	SpeechPlayed    uint64 `json:"speech_played"` // frames of 20 ms
	SpeechConcealed uint64 `json:"speech_concealed"`
	SpeechDropped   uint64 `json:"speech_dropped"` // to catch up
	VideoShown      uint64 `json:"video_shown"`    // pictures
	VideoDropped    uint64 `json:"video_dropped"`  // the display was slow or broken
	TonesDropped    uint64 `json:"tones_dropped"`
}

// Player owns the speaker and the display. Its methods are safe for concurrent
// use, and none but Run blocks.
type Player struct {
	cfg         Config
	log         *slog.Logger
	openSpeaker func(sink string) (audio.Speaker, error)

	soundReady wake.Signal
	pictures   chan *h264.AccessUnit // waiting for the display
	spare      chan *h264.AccessUnit // buffers to reuse

	mu      sync.Mutex
	streams []*Stream // oldest first
	shown   *Stream   // the display has had every picture of it since a key unit
	tones   []int16
	health  Health
}

// New returns a Player that opens nothing until Run.
func New(cfg Config, log *slog.Logger) *Player {
	p := &Player{
		cfg: cfg, log: log, openSpeaker: audio.OpenSpeaker,
		soundReady: wake.New(),
		pictures:   make(chan *h264.AccessUnit, maxPictures),
		spare:      make(chan *h264.AccessUnit, maxPictures),
	}
	for range maxPictures {
		p.spare <- new(h264.AccessUnit)
	}
	return p
}

// Run plays until ctx ends, and then returns nil. A device that fails is
// reported in Health and opened again; only a malformed display name is an error.
func (p *Player) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	if p.cfg.Video != "" {
		open, err := parseDisplay(p.cfg.Video)
		if err != nil {
			return err
		}
		workers.Go(func() { p.runDisplay(ctx, open) })
	}
	if p.cfg.Speaker != "" {
		workers.Go(func() { p.runSpeaker(ctx) })
	}
	<-ctx.Done()
	workers.Wait()
	return nil
}

// Tone plays a copy of pcm over any speech, after the tones already waiting. It
// is dropped if more than ten seconds would be waiting.
func (p *Player) Tone(pcm []int16) {
	if p.cfg.Speaker == "" {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.tones)+len(pcm) > maxToneSamples {
		p.health.TonesDropped++
		return
	}
	p.tones = append(p.tones, pcm...)
	p.soundReady.Raise()
}

// Health returns the state of the devices and the counts since the start.
func (p *Player) Health() Health {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := p.health
	h.Streams = len(p.streams)
	if p.shown != nil {
		h.Showing = p.shown.user
	}
	return h
}

// Open returns the sink for one user's stream, which the caller must close.
// Past 16 open streams it returns one that plays nothing, and logs that.
func (p *Player) Open(user string, band amr.Band) *Stream {
	s := &Stream{player: p, user: user, band: band}
	p.mu.Lock()
	s.closed = len(p.streams) >= maxStreams
	if !s.closed {
		p.streams = append(p.streams, s)
	}
	p.mu.Unlock()
	if s.closed {
		p.log.Warn("too many streams to play", "user", user, "limit", maxStreams)
	}
	return s
}

// report records a device's state in its Health field, and logs each change.
func (p *Player) report(device string, field *string, err error) {
	var text string
	if err != nil {
		text = err.Error()
	}
	p.mu.Lock()
	previous := *field
	*field = text
	p.mu.Unlock()
	switch {
	case text == previous:
	case err != nil:
		p.log.Warn(device+" failed", "error", err)
	default:
		p.log.Info(device + " works again")
	}
}

// Stream takes one received stream, in order. Its methods copy what they keep.
type Stream struct {
	player *Player
	user   string
	band   amr.Band

	// Guarded by the player's mutex.
	closed   bool
	hasVideo bool
	jitter   jitter
}

// Speech queues 20 ms of speech. A frame that is not Good is concealed. Frames
// are played as they come, so the capture time is not needed.
func (s *Stream) Speech(frame amr.Frame, _ time.Time) {
	p := s.player
	p.mu.Lock()
	defer p.mu.Unlock()
	if !s.closed && p.cfg.Speaker != "" {
		s.jitter.push(frame, time.Now(), &p.health)
		p.soundReady.Raise()
	}
}

// Close discards what is queued, as TS 24.581 clause 6.2.5.5.5 asks. It may be
// called again.
func (s *Stream) Close() {
	p := s.player
	p.mu.Lock()
	defer p.mu.Unlock()
	s.closed = true
	p.streams = slices.DeleteFunc(p.streams, func(t *Stream) bool { return t == s })
	if p.shown == s {
		p.shown = nil
	}
	p.soundReady.Raise() // which frees the decoder
}
