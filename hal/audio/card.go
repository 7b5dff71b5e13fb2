package audio

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

const (
	// stallAfter is how long a card may move no sound.
	stallAfter = 2 * time.Second
	// cancelWithin is how soon a wait notices that its context has ended.
	cancelWithin = 100 * time.Millisecond
	// speakerQueue is the most sound that waits in a card to be played.
	speakerQueue = 4 * blockPeriod
)

// errStalled means that a card reports no error, yet moves no sound.
var errStalled = errors.New("the sound card has stopped")

// stream is one direction of a sound card. No method but wait blocks.
type stream interface {
	// queued returns how many samples can be transferred now, and how many lie
	// between the next of them and the open air.
	queued() (ready, delay int, err error)
	transfer(pcm []int16) (int, error)
	wait(timeout time.Duration) error
	// restart empties the stream and sets it going.
	restart() error
	Close() error
}

// interrupted reports an overrun, an underrun or a suspend, which restart cures.
func interrupted(err error) bool {
	return errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ESTRPIPE)
}

// cardMicrophone cuts a card's sound into blocks on the monotonic clock.
type cardMicrophone struct {
	stream
	lock clockLock
	// pending holds samples read and not yet delivered; it has room for all
	// that a card can hand over in one go.
	pending []int16
	block   [BlockSamples]int16
}

func openALSAMicrophone(name string) (Microphone, error) {
	s, err := openPCM(name, true, backlog)
	if err != nil {
		return nil, err
	}
	return newCardMicrophone(s), nil
}

func newCardMicrophone(s stream) *cardMicrophone {
	return &cardMicrophone{stream: s, pending: make([]int16, 0, backlog/samplePeriod)}
}

func (m *cardMicrophone) Read(ctx context.Context) ([]int16, time.Time, error) {
	for deadline := time.Now().Add(stallAfter); ctx.Err() == nil; {
		if n := m.lock.needs(); len(m.pending) >= n {
			captured := m.lock.cut(m.block[:], m.pending[:n])
			m.pending = m.pending[:copy(m.pending, m.pending[n:])]
			return m.block[:], captured, nil
		}
		late := time.Now().After(deadline)
		n, err := m.fetch()
		switch {
		case late && n == 0 && (err == nil || interrupted(err)):
			err = errStalled
		case n == 0 && err == nil:
			err = m.wait(cancelWithin)
		}
		if interrupted(err) {
			m.pending = m.pending[:0]
			m.lock.lose()
			err = m.restart()
		}
		if err != nil {
			return nil, time.Time{}, fmt.Errorf("read the microphone: %w", err)
		}
	}
	return nil, time.Time{}, ctx.Err()
}

// fetch moves what the card has into pending, and shows the lock its age.
func (m *cardMicrophone) fetch() (int, error) {
	ready, delay, err := m.queued()
	if err != nil || ready <= 0 {
		return 0, err
	}
	held := len(m.pending)
	m.lock.observe(time.Now().Add(-time.Duration(held+max(ready, delay)) * samplePeriod))
	n, err := m.transfer(m.pending[held:min(held+ready, cap(m.pending))])
	m.pending = m.pending[:held+n]
	return n, err
}

// cardSpeaker plays through a card.
type cardSpeaker struct {
	stream
	fresh bool // nothing has been written since the stream was emptied
}

// lead is silence played before each run of sound, so that a writer with one
// block at a time may be a little late without a gap.
var lead [2 * BlockSamples]int16

func openALSASpeaker(name string) (Speaker, error) {
	s, err := openPCM(name, false, speakerQueue)
	if err != nil {
		return nil, err
	}
	return &cardSpeaker{stream: s, fresh: true}, nil
}

func (s *cardSpeaker) Write(ctx context.Context, pcm []int16) error {
	for deadline := time.Now().Add(stallAfter); len(pcm) > 0 && ctx.Err() == nil; {
		late := time.Now().After(deadline)
		n, err := s.put(pcm)
		switch {
		case n > 0:
			pcm, deadline = pcm[n:], time.Now().Add(stallAfter)
		case late && (err == nil || interrupted(err)):
			err = errStalled
		case err == nil:
			err = s.wait(cancelWithin)
		}
		if interrupted(err) {
			s.fresh, err = true, s.restart()
		}
		if err != nil {
			return fmt.Errorf("write to the speaker: %w", err)
		}
	}
	return ctx.Err()
}

func (s *cardSpeaker) put(pcm []int16) (int, error) {
	if s.fresh {
		s.fresh = false
		if _, err := s.transfer(lead[:]); err != nil {
			return 0, err
		}
	}
	return s.transfer(pcm)
}

// Close lets the queued sound play out first.
func (s *cardSpeaker) Close() error {
	if s.stream == nil {
		return nil
	}
	if _, delay, err := s.queued(); err == nil {
		time.Sleep(min(time.Duration(delay)*samplePeriod, 2*speakerQueue))
	}
	err := s.stream.Close()
	s.stream = nil
	return err
}
