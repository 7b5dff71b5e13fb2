package h264

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pion/rtp"
	"pgregory.net/rapid"

	"bodycam/codec/internal/peer"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// annexB joins NAL units given in hex.
func annexB(nals ...string) []byte { return unhex("00000001" + strings.Join(nals, "00000001")) }

func packetize(p *Packetizer, unit []byte, timestamp uint32) (packets []rtp.Packet, err error) {
	err = p.Packetize(unit, func(payload []byte, last bool) {
		packets = append(packets, rtp.Packet{Header: rtp.Header{Timestamp: timestamp, Marker: last}, Payload: slices.Clone(payload)})
	})
	return packets, err
}

func TestPayloadsFollowTheRFC(t *testing.T) {
	// A delimiter, SPS, PPS and IDR slice, with start codes of both lengths.
	unit := unhex("00000001 09f0 00000001 6742c0 000001 68ce 000001 65 8801020304050607080910 00")
	for name, c := range map[string]struct {
		p    Packetizer
		want []string
	}{
		"STAP-A and FU-A":   {Packetizer{MaxPayload: 10}, []string{"78 0003 6742c0 0002 68ce", "7c85 8801020304050607", "7c45 080910"}},
		"sets too large":    {Packetizer{MaxPayload: 6}, []string{"6742c0", "68ce", "7c85 88010203", "7c05 04050607", "7c45 080910"}},
		"single NAL mode":   {Packetizer{MaxPayload: 12, SingleNAL: true}, []string{"6742c0", "68ce", "65 8801020304050607080910"}},
		"mode 0, too large": {Packetizer{MaxPayload: 11, SingleNAL: true}, nil},
		"no room":           {Packetizer{MaxPayload: 2}, nil},
	} {
		got, err := packetize(&c.p, unit, 0)
		if (err != nil) != (c.want == nil) || len(got) != len(c.want) {
			t.Fatalf("%s: %d packets, error %v", name, len(got), err)
		}
		for i, p := range got {
			if !bytes.Equal(p.Payload, unhex(c.want[i])) || p.Marker != (i == len(got)-1) {
				t.Errorf("%s: packet %d is %x, marker %v; want %s", name, i, p.Payload, p.Marker, c.want[i])
			}
		}
	}
}

// Each packet is "TIMESTAMP PAYLOAD", with ! before it for a gap and . after it for
// the marker bit.
func TestDepacketizerPassesOnlyWhatDecodes(t *testing.T) {
	const sets, key = "78 0002 6742 0002 68ce", "00000001 6742 00000001 68ce 00000001 6588"
	for name, c := range map[string]struct {
		packets, want []string
	}{
		"waits for a key":     {[]string{"1 419a.", "2 " + sets, "2 6588.", "3 419b."}, []string{key, "00000001 419b"}},
		"no marker bits":      {[]string{"1 " + sets, "1 6588", "2 419a", "3 419b"}, []string{key, "00000001 419a"}},
		"sets sent once":      {[]string{"0 6742.", "0 68ce.", "1 6588.", "2 6588."}, []string{key, key}},
		"no sets ever":        {[]string{"1 6588.", "2 419a."}, nil},
		"whole frame lost":    {[]string{"1 " + sets, "1 6588.", "!3 419a.", "4 419b."}, []string{key}},
		"fragment lost":       {[]string{"1 " + sets, "1 7c8588", "!1 7c4501.", "2 419a."}, nil},
		"start lost":          {[]string{"1 " + sets, "1 6588.", "!2 7c4501.", "3 419a."}, []string{key}},
		"end never came":      {[]string{"1 " + sets, "1 7c8588", "2 419a."}, nil},
		"first slice lost":    {[]string{"0 " + sets + ".", "1 6540."}, nil},
		"new sets maybe lost": {[]string{"1 " + sets, "1 6588.", "!2 6588."}, []string{key}},
		"key after a gap":     {[]string{"1 5c819a", "!2 " + sets, "2 6588."}, []string{key}},
		"bad aggregate":       {[]string{"1 " + sets, "1 6588.", "2 780005419a.", "3 419b."}, []string{key}},
		"padding packet":      {[]string{"1 " + sets, "1 6588.", "1 ", "2 419a."}, []string{key, "00000001 419a"}},
	} {
		var d Depacketizer
		var got [][]byte
		for _, text := range c.packets {
			text, gap := strings.CutPrefix(text, "!")
			text, marker := strings.CutSuffix(text, ".")
			pkt := rtp.Packet{Header: rtp.Header{Timestamp: uint32(text[0]), Marker: marker}, Payload: unhex(text[2:])}
			d.Push(&pkt, gap, func(data []byte, _ uint32, _ bool) { got = append(got, slices.Clone(data)) })
		}
		if !slices.EqualFunc(got, c.want, func(a []byte, b string) bool { return bytes.Equal(a, unhex(b)) }) {
			t.Errorf("%s: got %x, want %s", name, got, c.want)
		}
	}
}

func TestLossNeverYieldsAUnitThatWasNotSent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := Packetizer{MaxPayload: rapid.IntRange(3, 40).Draw(t, "limit")}
		var d Depacketizer
		var sent [][]byte
		gap, next, whole := false, -1, true
		for i := range 20 {
			body := strings.Repeat(fmt.Sprintf("%02x", i+1), rapid.IntRange(1, 90).Draw(t, "size"))
			unit := annexB("419a" + body)
			if i%5 == 0 {
				unit = annexB("6742", "68ce", "6588"+body, "6540"+body)
			}
			sent = append(sent, unit)
			packets, err := packetize(&p, unit, uint32(i))
			if err != nil {
				t.Fatal(err)
			}
			whole = whole || i%5 == 0
			for _, pkt := range packets {
				if rapid.IntRange(0, 40).Draw(t, "loss") == 40 {
					gap, whole = true, false
					continue
				}
				d.Push(&pkt, gap, func(data []byte, at uint32, key bool) {
					if !bytes.Equal(data, sent[at]) || !key && int(at) != next {
						t.Fatalf("unit %d came out as %x when %d was next", at, data, next)
					}
					next = int(at) + 1
				})
				gap = false
			}
			if whole && (next != i+1 || d.NeedsKey()) {
				t.Fatalf("unit %d arrived whole but was withheld", i)
			}
		}
	})
}

func TestEndlessUnitIsBounded(t *testing.T) {
	var d Depacketizer
	pkt := rtp.Packet{Payload: append([]byte{0x7c, 0x85}, make([]byte, 60000)...)}
	for range 200 {
		d.Push(&pkt, false, func([]byte, uint32, bool) { t.Fatal("emitted") })
		pkt.Payload[1] = 0x05
	}
	if len(d.unit) > maxUnit {
		t.Errorf("holds %d bytes", len(d.unit))
	}
}

func TestNoAllocationOnceWarm(t *testing.T) {
	unit := annexB("6742", "68ce", "6588"+strings.Repeat("ab", 5000))
	p := Packetizer{MaxPayload: 1200}
	var d Depacketizer
	var pkt rtp.Packet
	units := 0
	allocs := testing.AllocsPerRun(10, func() {
		_ = p.Packetize(unit, func(payload []byte, last bool) {
			pkt.Payload, pkt.Marker = payload, last
			d.Push(&pkt, false, func([]byte, uint32, bool) { units++ })
		})
	})
	if allocs != 0 || units != 11 {
		t.Errorf("%v allocations a unit, over %d units", allocs, units)
	}
}

func TestGStreamerAndWeUnderstandEachOther(t *testing.T) {
	const decode = "-f h264 -i - -f framemd5 -"
	stream := peer.FFmpeg(t, nil, "-f lavfi -i testsrc2=320x240:30:d=1 -c:v libx264 -preset ultrafast -g 10 -x264-params aud=1:slices=2 -f h264 -")
	want := peer.FFmpeg(t, stream, decode)

	for _, mode := range []string{"none", "max-stap"} {
		packets := peer.Split(t, peer.GStreamer(t, stream, "h264parse ! rtph264pay mtu=500 aggregate-mode="+mode+" ! rtpstreampay"))
		var d Depacketizer
		var got []byte
		for _, pkt := range packets {
			d.Push(&pkt, false, func(data []byte, _ uint32, _ bool) { got = append(got, data...) })
		}
		if !bytes.Equal(peer.FFmpeg(t, got, decode), want) {
			t.Errorf("pictures from GStreamer's payloader differ with aggregate-mode=%s", mode)
		}
	}

	for _, p := range []Packetizer{{MaxPayload: 500}, {MaxPayload: 60000, SingleNAL: true}} {
		var packets []rtp.Packet
		for i, unit := range bytes.Split(stream, unhex("00000001 09"))[1:] {
			more, err := packetize(&p, unit, uint32(3000*i))
			if err != nil {
				t.Fatal(err)
			}
			packets = append(packets, more...)
		}
		got := peer.GStreamer(t, peer.Join(t, packets), "application/x-rtp-stream,media=video,clock-rate=90000,encoding-name=H264 ! "+
			"rtpstreamdepay ! rtph264depay ! video/x-h264,stream-format=byte-stream")
		if !bytes.Equal(peer.FFmpeg(t, got, decode), want) {
			t.Errorf("pictures through GStreamer's depayloader differ with SingleNAL=%v", p.SingleNAL)
		}
	}
}

func FuzzDepacketizer(f *testing.F) {
	f.Add(unhex("0a 780002674200 0268ce 83 7c8588 43 7c4501"))
	f.Fuzz(func(t *testing.T, script []byte) {
		var d Depacketizer
		for len(script) > 0 {
			op, size := script[0], min(int(script[0]&0x1f), len(script)-1)
			pkt := rtp.Packet{Header: rtp.Header{Marker: op&0x40 != 0, Timestamp: uint32(op >> 7)}, Payload: script[1 : 1+size]}
			script = script[1+size:]
			d.Push(&pkt, op&0x20 != 0, func(data []byte, _ uint32, key bool) {
				if first, _ := nextNAL(data); first == nil || key && nalType(first) != nalSPS {
					t.Fatalf("emitted %x, key %v", data, key)
				}
			})
		}
	})
}

func FuzzPacketizer(f *testing.F) {
	f.Add(annexB("6742", "68ce", "65880102030405"), uint8(5), false)
	f.Fuzz(func(t *testing.T, unit []byte, limit uint8, single bool) {
		packets, err := packetize(&Packetizer{MaxPayload: int(limit), SingleNAL: single}, unit, 0)
		if (err == nil) != (len(packets) > 0) {
			t.Fatalf("%d packets, error %v", len(packets), err)
		}
		for i, p := range packets {
			if len(p.Payload) > int(limit) || p.Marker != (i == len(packets)-1) {
				t.Fatalf("packet %d of %d: %v", i, len(packets), p)
			}
		}
	})
}
