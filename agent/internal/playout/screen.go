package playout

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/pion/rtp"

	"bodycam/codec/h264"
)

const (
	maxFileSize = 2 << 30

	displayPayloadType = 96
	displayMaxPayload  = 1400
)

// screen is an open video sink.
type screen interface {
	show(*h264.AccessUnit) error
	Close() error
}

// fileScreen appends Annex B to a file, so a restart overwrites nothing.
type fileScreen struct {
	*os.File
	size int64
}

func openFileScreen(path string) (screen, error) {
	// O_NONBLOCK keeps a named pipe with no reader from hanging the open.
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	switch {
	case err != nil:
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is not a regular file", path)
	case info.Size() >= maxFileSize:
		err = errFull(path)
	default:
		return &fileScreen{f, info.Size()}, nil
	}
	f.Close()
	return nil, err
}

func errFull(path string) error { return fmt.Errorf("%s has reached 2 GiB", path) }

func (s *fileScreen) show(unit *h264.AccessUnit) error {
	if s.size >= maxFileSize {
		return errFull(s.Name())
	}
	n, err := s.Write(unit.Data)
	s.size += int64(n)
	return err
}

// rtpScreen sends RFC 6184 packets as one stream, whoever is on show. Its socket
// is not connected, so a display that is not running yet causes no error.
type rtpScreen struct {
	*net.UDPConn
	to         netip.AddrPort
	packetizer h264.Packetizer
	header     rtp.Header
	previous   time.Time // when the last picture was captured
	buffer     [12 + displayMaxPayload]byte
}

func openRTPScreen(to netip.AddrPort) (screen, error) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: to.Addr().AsSlice()})
	if err != nil {
		return nil, err
	}
	return &rtpScreen{
		UDPConn: conn, to: to,
		packetizer: h264.Packetizer{MaxPayload: displayMaxPayload},
		header:     rtp.Header{Version: 2, PayloadType: displayPayloadType, SSRC: rand.Uint32(), Timestamp: rand.Uint32()},
	}, nil
}

func (s *rtpScreen) show(unit *h264.AccessUnit) error {
	if !s.previous.IsZero() {
		// Time moves on even when the next stream's clock is behind the last's.
		step := max(unit.Captured.Sub(s.previous), time.Millisecond)
		s.header.Timestamp += uint32((step.Microseconds()*90 + 500) / 1000)
	}
	s.previous = unit.Captured
	var sendErr error
	err := s.packetizer.Packetize(unit.Data, func(payload []byte, last bool) {
		if sendErr == nil {
			sendErr = s.send(payload, last)
		}
	})
	if err != nil {
		return err
	}
	return sendErr
}

func (s *rtpScreen) send(payload []byte, last bool) error {
	s.header.SequenceNumber++
	s.header.Marker = last
	n, err := s.header.MarshalTo(s.buffer[:])
	if err != nil {
		return err
	}
	n += copy(s.buffer[n:], payload)
	_, err = s.WriteToUDPAddrPort(s.buffer[:n], s.to)
	return err
}
