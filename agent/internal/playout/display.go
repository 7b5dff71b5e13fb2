package playout

import (
	"context"
	"slices"
	"time"

	"bodycam/codec/h264"
)

// A full queue drops video until the next key unit.
const (
	maxPictures    = 32
	maxPictureSize = 2 << 20
)

// Video queues a picture for the display, if this is the stream on show. The
// newest stream with video takes the display at its first key unit.
func (s *Stream) Video(unit h264.AccessUnit) {
	p := s.player
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.closed || p.cfg.Video == "" {
		return
	}
	s.hasVideo = true
	if unit.Key && p.front() == s {
		p.shown = s
	}
	switch {
	case p.shown != s:
		if p.shown == nil && p.front() == s {
			p.health.VideoDropped++
		}
	case len(p.spare) == 0 || len(unit.Data) > maxPictureSize:
		p.shown = nil
		p.health.VideoDropped++
	default:
		queued := <-p.spare
		unit.Data = append(queued.Data[:0], unit.Data...)
		*queued = unit
		p.pictures <- queued
	}
}

// NeedsKey reports whether the display is waiting for a key unit of this
// stream, as it is when a newer stream has closed. The caller may ask the
// sender for one.
func (s *Stream) NeedsKey() bool {
	p := s.player
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.front() == s && p.shown != s && p.health.DisplayError == "" && len(p.spare) > 0
}

// front returns the stream that belongs on the display.
func (p *Player) front() *Stream {
	for _, s := range slices.Backward(p.streams) {
		if s.hasVideo {
			return s
		}
	}
	return nil
}

// display belongs to the display's goroutine.
type display struct {
	*Player
	open   func() (screen, error)
	screen screen           // nil while broken
	reopen <-chan time.Time // nil unless broken
	synced bool             // the screen has had a key unit
}

func (p *Player) runDisplay(ctx context.Context, open func() (screen, error)) {
	d := display{Player: p, open: open}
	d.setScreen(open())
	for {
		select {
		case unit := <-p.pictures:
			d.show(unit)
		case <-d.reopen:
			d.setScreen(d.open())
		case <-ctx.Done():
			for range len(p.pictures) {
				d.show(<-p.pictures)
			}
			if d.screen != nil {
				d.screen.Close()
			}
			return
		}
	}
}

func (d *display) setScreen(s screen, err error) {
	d.screen, d.reopen, d.synced = s, nil, false
	if err != nil {
		d.screen, d.reopen = nil, time.After(reopenAfter)
	}
	d.report("display", &d.health.DisplayError, err)
}

func (d *display) show(unit *h264.AccessUnit) {
	d.synced = d.screen != nil && (d.synced || unit.Key)
	if d.synced {
		if err := d.screen.show(unit); err != nil {
			d.screen.Close()
			d.setScreen(nil, err)
		}
	}
	d.spare <- unit
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.synced {
		d.health.VideoShown++
	} else {
		d.health.VideoDropped++
		d.shown = nil
	}
}
