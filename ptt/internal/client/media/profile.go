package media

import (
	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/ptt/internal/client/congestion"
	"bodycam/ptt/internal/proto/sdp"
)

// Profile is what the encoders must produce. A sender must be restarted when it changes.
type Profile struct {
	Video, Speech bool
	SingleNAL     bool
	Format        sdp.Speech
	// BitRate is the lowest of our limit for video and the peer's.
	BitRate int
	// Level is the highest level_idc that the peer takes, or 0 if ours suits it.
	Level uint8
}

// Profile returns the current one.
func (s *Session) Profile() Profile {
	p := Profile{BitRate: s.options.BitRate}
	var speech sdp.Bandwidth
	if t := s.audio.terms.Load(); t != nil {
		p.Speech = t.peerReceives
		p.Format = s.speechWithin(t.formats.Speech[0], t.bandwidth)
		band := p.Format.Format.Band
		speech = s.speechBandwidth(band, p.Format.ModeAtMost(band.TopMode()), 1)
	}
	t := s.video.terms.Load()
	if t == nil {
		return p
	}
	format := t.formats.H264[0]
	p.Video = t.peerReceives
	p.SingleNAL = format.SingleNAL
	ours := sdp.H264{ProfileLevelID: s.options.ProfileLevelID}
	if level := format.Level(); level != 0 && level < ours.Level() {
		p.Level = level
		p.BitRate = min(p.BitRate, h264.LimitsOf(level).BitRate)
	}
	for _, limit := range []int{t.bandwidth.VideoBitRate(sdp.Bandwidth{}), t.sessionBandwidth.VideoBitRate(speech)} {
		if limit > 0 {
			p.BitRate = min(p.BitRate, max(limit, congestion.MinBitRate))
		}
	}
	return p
}

// speechWithin leaves out the modes, and the repeated frames, for which the peer has
// no room. The lowest mode always stays.
func (s *Session) speechWithin(f sdp.Speech, room sdp.Bandwidth) sdp.Speech {
	band := f.Format.Band
	top := f.ModeAtMost(band.TopMode())
	for top > f.ModeAtMost(0) && !room.Holds(s.speechBandwidth(band, top, 1)) {
		top = f.ModeAtMost(top - 1)
		f.Modes = allowedModes(f) & (1<<(top+1) - 1)
	}
	f.SingleFrame = f.SingleFrame || !room.Holds(s.speechBandwidth(band, top, 2))
	return f
}

func allowedModes(f sdp.Speech) uint16 {
	if f.Modes == 0 {
		return 1<<(f.Format.Band.TopMode()+1) - 1
	}
	return f.Modes
}

// speechBandwidth is what packets of so many octet-aligned frames need (RFC 4867
// section 4.4). Bandwidth-efficient ones need no more.
func (s *Session) speechBandwidth(band amr.Band, mode uint8, frames int) sdp.Bandwidth {
	return sdp.SpeechBandwidth(1+frames*(1+band.FrameSize(mode)), s.options.Local.Is6())
}

// bandwidth is what we ask the network to reserve for a line (TS 24.229 clause 6.1.1).
func (s *Session) bandwidth(kind sdp.Kind) sdp.Bandwidth {
	var one sdp.Bandwidth
	switch kind {
	case sdp.Audio: // With room to repeat each frame on a lossy link.
		one = s.speechBandwidth(amr.Wide, amr.Wide.TopMode(), 2)
	case sdp.Video:
		one = sdp.VideoBandwidth(s.options.BitRate)
	}
	return sdp.Bandwidth{Kbps: one.Kbps * max(1, s.options.Streams)}
}
