package media

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"pgregory.net/rapid"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/ptt/internal/client/congestion"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/proto/wire"
)

func TestEveryPacketPassesOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.SampledFrom([]uint16{0, 32_700, 65_500}).Draw(t, "first")
		// Two paths, each with its own losses and delays.
		arrivals := append([]int{0}, rapid.SliceOfN(rapid.IntRange(0, 150), 0, 400).Draw(t, "arrivals")...)
		var passed []int
		r := reorder{wait: time.Second, emit: func(packet []byte, _ Formats, gap bool) {
			n := int(binary.BigEndian.Uint16(packet))
			if len(passed) > 0 && gap != (n != passed[len(passed)-1]+1) {
				t.Fatalf("%d after %v has gap %t", n, passed, gap)
			}
			passed = append(passed, n)
		}}
		now := time.Now()
		for _, n := range arrivals {
			r.push(now, first+uint16(n), binary.BigEndian.AppendUint16(nil, uint16(n)), Formats{})
		}
		r.expire(now.Add(time.Second))
		if want := slices.Compact(slices.Sorted(slices.Values(arrivals))); !slices.Equal(passed, want) {
			t.Fatalf("passed %v, want %v", passed, want)
		}
	})
}

func TestAStreamThatRestartsIsFollowed(t *testing.T) {
	passed := 0
	r := reorder{emit: func([]byte, Formats, bool) { passed++ }}
	r.push(time.Now(), 1, nil, Formats{})
	for i := range uint16(100) {
		r.push(time.Now(), 40_000+i, nil, Formats{})
	}
	if passed != 1+100-(maxStrays-1) {
		t.Errorf("%d packets passed", passed)
	}
}

func (b *bench) speechPacket(ssrc uint32, sequence uint16, frame uint32, frames ...amr.Frame) {
	payload, _ := amr.Format{}.Pack(nil, amr.NoData, frames...)
	b.deliverRTP(sdp.Audio, rtp.Header{PayloadType: 111, SSRC: ssrc, SequenceNumber: sequence, Timestamp: frame * 320}, payload)
}

func (b *bench) deliverRTP(kind sdp.Kind, header rtp.Header, payload []byte) {
	header.Version = 2
	packet, _ := rtp.Packet{Header: header, Payload: payload}.Marshal()
	b.deliver(kind, packet, b.line(kind).terms.Load().formats, false)
}

// picturePackets delivers a unit from sequence on, and returns the next number.
func (b *bench) picturePackets(sequence uint16, timestamp uint32, unit h264.AccessUnit) uint16 {
	_ = (&h264.Packetizer{MaxPayload: MaxPayload}).Packetize(unit.Data, func(payload []byte, last bool) {
		b.deliverRTP(sdp.Video, rtp.Header{PayloadType: 122, SSRC: 2, SequenceNumber: sequence, Timestamp: timestamp, Marker: last}, payload)
		sequence++
	})
	return sequence
}

func TestSpeechIsConcealedDeduplicatedAndFiltered(t *testing.T) {
	b, sink := established(t), &spy{}
	stream := b.Receive(1, 2, sink)
	b.speechPacket(1, 10, 0, speech(1))
	b.speechPacket(7, 11, 1, speech(99))           // Not permitted.
	b.speechPacket(1, 11, 0, speech(1), speech(2)) // Repeats a frame.
	b.speechPacket(1, 13, 2, speech(3), speech(4)) // Makes up for packet 12.
	b.speechPacket(1, 15, 5, speech(6))            // Packet 14 is lost.
	b.speechPacket(1, 16, 7, speech(8))            // A pause, not a loss.
	stream.Close()
	if want := "s1 s2 s3 s4 lost s6 pause s8"; sink.String() != want {
		t.Errorf("got %q, want %q", sink, want)
	}
}

func TestLostVideoIsAskedForAndNeverPassedOnDamaged(t *testing.T) {
	b, sink := established(t), &spy{}
	b.Receive(1, 2, sink)
	next := b.picturePackets(65_534, 0, picture(true, 10, 1, time.Time{}))
	next = b.picturePackets(next+1, 6000, picture(false, 10, 3, time.Time{}))
	if nack := nextRTCP[*rtcp.TransportLayerNack](b, sdp.Video); nack.MediaSSRC != 2 || !slices.Equal(nack.Nacks[0].PacketList(), []uint16{0}) {
		t.Errorf("asked for %v", nack)
	}
	nextRTCP[*rtcp.PictureLossIndication](b, sdp.Video)
	b.picturePackets(next, 9000, picture(true, 10, 4, time.Time{}))
	if sink.String() != "v1 v4" {
		t.Errorf("got %q", sink)
	}
}

func TestSenderReportsRestoreLipSync(t *testing.T) {
	b, sink := established(t), &spy{}
	b.Receive(1, 2, sink)
	next := b.picturePackets(0, 1<<32-9000, picture(true, 10, 1, time.Time{}))
	b.speechPacket(1, 0, 100, speech(1))
	// Both arrived together, but that picture was taken 400 ms after that sound.
	b.feedBack(sdp.Audio, &rtcp.SenderReport{SSRC: 1, NTPTime: 5 << 32, RTPTime: 100 * 320})
	b.feedBack(sdp.Video, &rtcp.SenderReport{SSRC: 2, NTPTime: 5<<32 | 1<<31, RTPTime: 0})
	b.picturePackets(next, 0, picture(false, 10, 2, time.Time{}))
	if got := sink.times[2].Sub(sink.times[1]); sink.String() != "v1 s1 v2" || got != 500*time.Millisecond {
		t.Errorf("%q with the last picture %v after the sound", sink, got)
	}
}

func TestControlWaitsForTheAnswerAndComesOnlyFromTheServer(t *testing.T) {
	b := offering(t, nil)
	revoke, grant := []byte("\x84\xcc\x00\x02\x00\x00\x00\x01MCV1"), []byte("\x80\xcc\x00\x02\x00\x00\x00\x01MCV1")
	if _, err := peerSocket(t).WriteToUDPAddrPort(revoke, b.control.addr()); err != nil {
		t.Fatal(err)
	}
	b.send(sdp.Control, []byte("junk"))
	b.send(sdp.Control, grant)
	if _, err := b.Accept(b.answer("")); err != nil {
		t.Fatal(err)
	}
	if m := <-b.Messages(); m.Message.Kind != wire.Granted || b.counters.Foreign.Load() != 1 || b.counters.Invalid.Load() != 1 {
		t.Errorf("got %v, with %d foreign and %d invalid", m, b.counters.Foreign.Load(), b.counters.Invalid.Load())
	}
	_ = b.Send(wire.Message{Kind: wire.TransmissionRequest}, wire.Auto)
	if got := b.next(sdp.Control, patience); string(got) != "\x80\xcc\x00\x02\x00\x00\x01\x02MCV0" {
		t.Errorf("the request does not carry mc_transmission_ssrc: %x", got)
	}
}

func FuzzPackets(f *testing.F) {
	f.Add([]byte("\x80\x6f\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\xf7\xc0"), []byte("\x80\x7a\x00\x09\x00\x00\x00\x00\x00\x00\x00\x02\x7c\x85\x88"))
	report, _ := (&rtcp.SenderReport{SSRC: 2, Reports: []rtcp.ReceptionReport{{SSRC: 4}}}).Marshal()
	nack, _ := (&rtcp.TransportLayerNack{MediaSSRC: 4, Nacks: []rtcp.NackPair{{}}}).Marshal()
	f.Add(report, nack)
	b := established(f)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		stream := b.Receive(1, 2, &spy{})
		defer stream.Close()
		sender, _ := b.transmit(3, 4)
		defer sender.Stop()
		sender.Video(picture(true, 3000, 1, time.Now()))
		for _, l := range b.lines() {
			b.deliver(l.kind, first, l.terms.Load().formats, false)
			b.deliver(l.kind, second, l.terms.Load().formats, true)
		}
		if rate := sender.BitRate(); rate < congestion.MinBitRate || rate > 1_000_000 {
			t.Errorf("the rate became %d", rate)
		}
	})
}
