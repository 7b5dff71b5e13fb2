package audio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"bodycam/hal/internal/pace"
)

const (
	// maxWAVSound is the most that a speaker's file takes: over 18 hours.
	maxWAVSound = 1<<31 - 1 - wavHeaderSize
	// wavQueue is how far a writer may run ahead of real time.
	wavQueue = 2 * blockPeriod
)

// wavSpeaker appends to a WAV file at the pace of a real speaker.
type wavSpeaker struct {
	*os.File
	size    int64     // bytes of sound
	drained time.Time // when all that was written will have played
	sleeper pace.Sleeper
	buf     []byte
}

// openWAVSpeaker continues a file that it wrote before, so that reopening loses
// nothing, and leaves any other file alone.
func openWAVSpeaker(path string) (Speaker, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	s := &wavSpeaker{File: f}
	if err := s.resume(); err != nil {
		f.Close()
		return nil, err
	}
	return s, nil
}

func (s *wavSpeaker) resume() error {
	info, err := s.Stat()
	if err != nil {
		return err
	}
	if info.Size() > 0 {
		var header [wavHeaderSize]byte
		if _, err := s.ReadAt(header[:], 0); err != nil || !bytes.Equal(header[:], wavHeader(nil, le.Uint32(header[40:]))) {
			return errors.New("the file exists and holds something else; remove it or name another")
		}
		s.size = (info.Size() - wavHeaderSize) &^ 1
	}
	return s.append(nil)
}

func (s *wavSpeaker) Write(ctx context.Context, pcm []int16) error {
	if now := time.Now(); s.drained.Before(now) {
		s.drained = now
	}
	if err := s.append(pcm); err != nil {
		return fmt.Errorf("play to %s: %w", s.Name(), err)
	}
	s.drained = s.drained.Add(time.Duration(len(pcm)) * samplePeriod)
	return s.sleeper.Until(ctx, s.drained.Add(-wavQueue))
}

func (s *wavSpeaker) append(pcm []int16) error {
	if s.size+2*int64(len(pcm)) > maxWAVSound {
		return errors.New("the file has reached 2 GiB")
	}
	s.buf = s.buf[:0]
	for _, sample := range pcm {
		s.buf = le.AppendUint16(s.buf, uint16(sample))
	}
	if _, err := s.WriteAt(s.buf, wavHeaderSize+s.size); err != nil {
		return err
	}
	s.size += int64(len(s.buf))
	s.buf = wavHeader(s.buf[:0], uint32(s.size))
	_, err := s.WriteAt(s.buf, 0)
	return err
}
