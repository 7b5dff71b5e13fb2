// Package peer lets tests check the codecs against FFmpeg and GStreamer, through
// pipes.
package peer

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"strings"
	"testing"

	"github.com/pion/rtp"
)

// FFmpeg runs ffmpeg on some input and returns its output. Any complaint about
// the input fails the test.
func FFmpeg(t testing.TB, input []byte, args string) []byte {
	t.Helper()
	out, complaints := Run(t, input, "ffmpeg", strings.Fields("-v warning -threads 1 "+args)...)
	if complaints != "" {
		t.Fatalf("ffmpeg %s: %s", args, complaints)
	}
	return out
}

// GStreamer runs some input through a chain of elements.
func GStreamer(t testing.TB, input []byte, chain string) []byte {
	t.Helper()
	out, _ := Run(t, input, "gst-launch-1.0", strings.Fields("-q fdsrc ! "+chain+" ! fdsink sync=false")...)
	return out
}

// Run runs a program that must succeed.
func Run(t testing.TB, input []byte, name string, args ...string) (stdout []byte, stderr string) {
	t.Helper()
	var errs strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &errs
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, errs.String())
	}
	return stdout, errs.String()
}

// Join frames packets for GStreamer's rtpstreamdepay (RFC 4571), numbering them.
func Join(t testing.TB, packets []rtp.Packet) []byte {
	t.Helper()
	var stream []byte
	for i, p := range packets {
		p.Version, p.PayloadType, p.SequenceNumber = 2, 96, uint16(i)
		raw, err := p.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		stream = append(binary.BigEndian.AppendUint16(stream, uint16(len(raw))), raw...)
	}
	return stream
}

// Split reads the output of GStreamer's rtpstreampay.
func Split(t testing.TB, stream []byte) []rtp.Packet {
	t.Helper()
	var packets []rtp.Packet
	for len(stream) > 0 {
		end := 2 + int(binary.BigEndian.Uint16(stream))
		var p rtp.Packet
		if err := p.Unmarshal(stream[2:end]); err != nil {
			t.Fatal(err)
		}
		packets, stream = append(packets, p), stream[end:]
	}
	return packets
}
