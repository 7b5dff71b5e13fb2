package main

import (
	"encoding/binary"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/pion/rtp"

	"bodycam/build/internal/rig"
	"bodycam/codec/h264"
)

// videoPayloadType is what the agent offers, and what GStreamer is told to use.
const videoPayloadType = 100

// frameTicks is a frame interval on the RTP clock.
const frameTicks = 90000 / fps

// datagram is a UDP payload, with the time at which the kernel looped it back.
type datagram struct {
	at      time.Time
	from    uint16 // port
	payload []byte
}

// capturePackets returns the UDP traffic on the loopback interface during f.
func capturePackets(t rig.T, f func()) (datagrams []datagram) {
	path := filepath.Join(t.TempDir(), "packets.pcap")
	dumpcap := rig.Start(t, "dumpcap", exec.Command("dumpcap", "-q", "-i", "lo", "-f", "ip and udp", "-B", "32", "-P", "-w", path))
	dumpcap.AwaitLine("^File: ")
	f()
	time.Sleep(500 * time.Millisecond) // The kernel hands packets over in batches.
	dumpcap.Stop()
	data := readFile(t, path)
	const fileHeader, recordHeader, ethernet, ipv4, udp = 24, 16, 14, 20, 8
	word := func(offset int) int64 { return int64(binary.NativeEndian.Uint32(data[offset:])) }
	if word(0) != 0xa1b2c3d4 {
		t.Fatalf("dumpcap did not write a pcap file with microseconds")
	}
	for data = data[fileHeader:]; len(data) > 0; data = data[recordHeader+word(8):] {
		packet := data[recordHeader:][ethernet+ipv4 : word(8)]
		datagrams = append(datagrams, datagram{time.Unix(word(0), word(4)*1000), binary.BigEndian.Uint16(packet), packet[udp:]})
	}
	return datagrams
}

// isRTCP follows RFC 5761 section 4.
func (d datagram) isRTCP() bool {
	return len(d.payload) >= 12 && d.payload[1] >= 192 && d.payload[1] <= 223
}

// isControl reports whether d is the MCVideo message with a name and a subtype,
// whether or not it asks for an acknowledgement (TS 24.581 clause 9.2.2).
func (d datagram) isControl(name string, subtype byte) bool {
	const app = 204
	return d.isRTCP() && d.payload[1] == app && d.payload[0]&0x0f == subtype && string(d.payload[8:12]) == name
}

// unit is an access unit that decodes, and when its last packet was seen.
type unit struct {
	data      []byte
	timestamp uint32
	key       bool
	at        time.Time
}

func (u unit) framesAfter(first unit) int {
	return int(u.timestamp-first.timestamp+frameTicks/2) / frameTicks
}

func annexB(units []unit) (stream []byte) {
	for _, u := range units {
		stream = append(stream, u.data...)
	}
	return stream
}

// leg is one video stream between two sockets.
type leg struct {
	ssrc  uint32
	from  uint16
	units []unit

	depacketizer h264.Depacketizer
	next         uint16
}

// videoLegs returns the legs in order of their first packets, so that a stream's
// way to the server comes before its way on to a viewer.
func videoLegs(datagrams []datagram) (legs []*leg) {
	for _, d := range datagrams {
		var p rtp.Packet
		if d.isRTCP() || p.Unmarshal(d.payload) != nil || p.PayloadType != videoPayloadType {
			continue
		}
		i := slices.IndexFunc(legs, func(l *leg) bool { return l.ssrc == p.SSRC && l.from == d.from })
		if i < 0 {
			i, legs = len(legs), append(legs, &leg{ssrc: p.SSRC, from: d.from, next: p.SequenceNumber})
		}
		l := legs[i]
		l.depacketizer.Push(&p, p.SequenceNumber != l.next, func(data []byte, timestamp uint32, key bool) {
			l.units = append(l.units, unit{slices.Clone(data), timestamp, key, d.at})
		})
		l.next = p.SequenceNumber + 1
	}
	return legs
}

// legsOf returns the legs of one stream, of which there must be at least so many.
func legsOf(t rig.T, legs []*leg, ssrc uint32, atLeast int) []*leg {
	legs = slices.DeleteFunc(slices.Clone(legs), func(l *leg) bool { return l.ssrc != ssrc || len(l.units) == 0 })
	if len(legs) < atLeast {
		t.Fatalf("the video stream %08x was seen on %d legs, not %d", ssrc, len(legs), atLeast)
	}
	return legs
}
