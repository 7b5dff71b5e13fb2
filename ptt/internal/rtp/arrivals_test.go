package rtp

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"bodycam/ptt/internal/proto/sdp"
)

// listed reads a datagram's arrivals, with times in milliseconds after the first.
func listed(t *testing.T, datagram []byte) string {
	var list []string
	var first time.Duration
	arrived := func(sequence uint16, at time.Duration) {
		if list == nil {
			first = at
		}
		list = append(list, fmt.Sprintf("%d@%d", sequence, (at-first).Round(time.Millisecond).Milliseconds()))
	}
	var err error
	if datagram[0]&0x1f == rtcp.FormatCCFB {
		err = ReadArrivals(datagram, 2, arrived)
	} else {
		err = ReadTransportArrivals(datagram, arrived)
	}
	if err != nil {
		t.Fatal(err)
	}
	return strings.Join(list, " ")
}

func TestArrivalsAreReportedAndReadBack(t *testing.T) {
	for _, c := range []struct {
		format sdp.H264
		// wire starts the report. It is worked out from RFC 8888 section 3.1, and from section 3.1 of the draft.
		wire string
	}{
		{sdp.H264{CCFB: true}, "8bcd0006 00000001 00000002 ffff0003 8100 0000 8080 0000 7e804000"},
		{sdp.H264{TransportCC: 3}, "8fcd0006 00000001 00000002 ffff0003 00000000"},
	} {
		var a Arrivals
		start := time.Unix(0, 0)
		for i, sequence := range []uint16{65535, 1} {
			header := rtp.Header{SSRC: 2, SequenceNumber: sequence}
			if err := header.SetExtension(3, []byte{byte(sequence >> 8), byte(sequence)}); err != nil {
				t.Fatal(err)
			}
			a.Note(c.format, &header, 1, start.Add(time.Duration(i)*125*time.Millisecond))
		}
		datagram, err := rtcp.Marshal(a.Report(1, start.Add(250*time.Millisecond)))
		if err != nil || len(datagram) == 0 {
			t.Fatalf("no report: %v", err)
		}
		datagram[0] &^= 0x20 // Padding is the writer's choice.
		if !strings.HasPrefix(hex.EncodeToString(datagram), strings.ReplaceAll(c.wire, " ", "")) {
			t.Errorf("got %x, want %s", datagram, c.wire)
		}
		if got := listed(t, datagram); got != "65535@0 1@125" {
			t.Errorf("%+v: read back as %s", c.format, got)
		}
		if again := a.Report(1, start.Add(time.Second)); again != nil {
			t.Errorf("reported again: %v", again)
		}
	}
}

// pion writes every kind of status chunk and delta, given enough patterns of loss.
func TestPionsReportsAreRead(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 400 {
		format := []sdp.H264{{CCFB: true}, {TransportCC: 3}}[round%2]
		var a Arrivals
		var want []string
		start := time.Unix(0, 0)
		sequence := uint16(random.Uint32())
		loss := random.Float64()
		var after time.Duration
		for range 1 + random.IntN(40) {
			header := rtp.Header{SSRC: 2, SequenceNumber: sequence}
			if err := header.SetExtension(3, []byte{byte(sequence >> 8), byte(sequence)}); err != nil {
				t.Fatal(err)
			}
			a.Note(format, &header, 1, start.Add(after))
			want = append(want, fmt.Sprintf("%d@%d", sequence, after.Milliseconds()))
			sequence++
			if random.Float64() < loss {
				sequence += uint16(random.IntN(10))
			}
			if random.IntN(16) == 0 {
				after += 125 * time.Millisecond // Both formats count it exactly.
			}
		}
		datagram, err := a.Report(1, start.Add(after))[0].Marshal()
		if err != nil {
			t.Fatal(err)
		}
		if got := listed(t, datagram); got != strings.Join(want, " ") {
			t.Fatalf("%x: got %s, want %s", datagram, got, want)
		}
	}
}

func FuzzReadArrivals(f *testing.F) {
	f.Add([]byte("\x8b\xcd\x00\x05\x00\x00\x00\x01\x00\x00\x00\x02\xff\xff\x00\x01\x81\x00\x00\x00\x7e\x80\x40\x00"))
	f.Add([]byte("\x8f\xcd\x00\x05\x00\x00\x00\x01\x00\x00\x00\x02\xff\xff\x00\x03\x00\x00\x00\x00\xd2\x00\x00\x01\xf4"))
	f.Fuzz(func(t *testing.T, report []byte) {
		arrivals := 0
		count := func(uint16, time.Duration) { arrivals++ }
		_ = ReadArrivals(report, 2, count)
		_ = ReadTransportArrivals(report, count)
		if arrivals > 2*len(report) {
			t.Errorf("%d arrivals in %d bytes", arrivals, len(report))
		}
	})
}
