package amr

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pion/rtp"

	"bodycam/codec/internal/peer"
)

const amplitude = 8000

// tone is a second of one frequency.
func tone(hz float64) []int16 {
	pcm := make([]int16, 16000)
	for i := range pcm {
		pcm[i] = int16(amplitude * math.Sin(2*math.Pi*hz*float64(i)/16000))
	}
	return pcm
}

// level returns the strength of a frequency in the second half of pcm, in decibels
// against a tone.
func level(pcm []int16, hz float64) float64 {
	var re, im float64
	pcm = pcm[len(pcm)/2:]
	for i, s := range pcm {
		sin, cos := math.Sincos(2 * math.Pi * hz * float64(i) / 16000)
		re, im = re+cos*float64(s), im+sin*float64(s)
	}
	return 20 * math.Log10(2*math.Hypot(re, im)/float64(len(pcm))/amplitude)
}

func wantTone(t *testing.T, what string, pcm []int16, hz float64) {
	t.Helper()
	if len(pcm) < 15000 || len(pcm) > 16400 || math.Abs(level(pcm, hz)) > 4 {
		t.Errorf("%s: %d samples, with the tone at %.1f dB", what, len(pcm), level(pcm, hz))
	}
}

// encodeAll steps through every mode.
func encodeAll(t *testing.T, band Band, pcm []int16) (frames []Frame) {
	e, err := NewEncoder(band)
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	for block := range slices.Chunk(pcm, BlockSamples) {
		mode := uint8(min(len(frames)/2, int(band.TopMode())))
		f, err := e.Encode(block, mode)
		if err != nil || f.Type != mode {
			t.Fatalf("mode %d gave %v, %v", mode, f, err)
		}
		f.Speech = slices.Clone(f.Speech)
		frames = append(frames, f)
	}
	return frames
}

func decodeAll(t *testing.T, band Band, frames []Frame) (pcm []int16) {
	d, err := NewDecoder(band)
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	for _, f := range frames {
		pcm = append(pcm, d.Decode(f)...)
	}
	return pcm
}

func TestGStreamerAndFFmpegHearOurPackets(t *testing.T) {
	for band, magic := range map[Band]string{Wide: "#!AMR-WB\n", Narrow: "#!AMR\n"} {
		var packets []rtp.Packet
		for pair := range slices.Chunk(encodeAll(t, band, tone(440)), 2) {
			payload, err := Format{Band: band, OctetAligned: true}.Pack(nil, NoData, pair...)
			if err != nil {
				t.Fatal(err)
			}
			packets = append(packets, rtp.Packet{Header: rtp.Header{Timestamp: uint32(2 * len(packets) * band.FrameSamples())}, Payload: payload})
		}
		stored := peer.GStreamer(t, peer.Join(t, packets), fmt.Sprintf("application/x-rtp-stream,media=audio,clock-rate=%d,encoding-name=%v,"+
			"octet-align=(string)1 ! rtpstreamdepay ! rtpamrdepay", band.SampleRate(), band))
		raw := peer.FFmpeg(t, append([]byte(magic), stored...), "-v error -f amr -i - -ar 16000 -f s16le -")
		pcm := make([]int16, len(raw)/2)
		if _, err := binary.Decode(raw, binary.LittleEndian, pcm); err != nil {
			t.Fatal(err)
		}
		wantTone(t, band.String(), pcm, 440)
	}
}

func TestWeHearGStreamersPackets(t *testing.T) {
	raw, _ := binary.Append(nil, binary.LittleEndian, tone(440))
	for band, encoder := range map[Band]string{Wide: "voamrwbenc band-mode=8", Narrow: "amrnbenc band-mode=7"} {
		stream := peer.GStreamer(t, raw, "rawaudioparse sample-rate=16000 num-channels=1 ! audioresample ! "+encoder+" ! rtpamrpay ! rtpstreampay")
		u := Unpacker{Format: Format{Band: band, OctetAligned: true}}
		var all []Frame
		for _, p := range peer.Split(t, stream) {
			_, frames, err := u.Unpack(p.Payload)
			if err != nil {
				t.Fatal(err)
			}
			for _, f := range frames {
				all = append(all, Frame{f.Type, f.Good, slices.Clone(f.Speech)})
			}
		}
		wantTone(t, band.String(), decodeAll(t, band, all), 440)
	}
}

func TestNarrowBandNeitherAliasesNorMirrors(t *testing.T) {
	through := func(hz float64) []int16 { return decodeAll(t, Narrow, encodeAll(t, Narrow, tone(hz))) }
	if alias := level(through(6000), 2000); alias > -45 {
		t.Errorf("6 kHz is heard as 2 kHz at %.0f dB", alias)
	}
	pcm := through(2000)
	wantTone(t, "2 kHz", pcm, 2000)
	if image := level(pcm, 6000); image > -45 {
		t.Errorf("2 kHz is also heard as 6 kHz at %.0f dB", image)
	}
}

func TestLossIsConcealedThenFades(t *testing.T) {
	peak := func(pcm []int16, frame int) int16 { return slices.Max(pcm[frame*BlockSamples:][:BlockSamples]) }
	for _, band := range []Band{Wide, Narrow} {
		frames := encodeAll(t, band, tone(200))
		for i := 30; i < len(frames); i++ {
			frames[i] = Frame{}
		}
		pcm := decodeAll(t, band, frames)
		if first, last := peak(pcm, 30), peak(pcm, 49); first < amplitude/3 || last > amplitude/20 {
			t.Errorf("%v: the first lost frame peaks at %d and the twentieth at %d", band, first, last)
		}
	}
}

func TestEncoderRefusesMisuseAndAllocatesNothing(t *testing.T) {
	for _, band := range []Band{Wide, Narrow} {
		e, _ := NewEncoder(band)
		d, _ := NewDecoder(band)
		block, buf := tone(440)[:BlockSamples], make([]byte, 0, 100)
		u := Unpacker{Format: Format{Band: band}}
		allocs := testing.AllocsPerRun(5, func() {
			f, _ := e.Encode(block, band.TopMode())
			buf, _ = u.Format.Pack(buf[:0], NoData, f)
			_, frames, _ := u.Unpack(buf)
			d.Decode(frames[0])
		})
		if allocs != 0 {
			t.Errorf("%v: %v allocations a frame", band, allocs)
		}
		_, short := e.Encode(block[1:], 0)
		_, badMode := e.Encode(block, band.TopMode()+1)
		e.Close()
		d.Close()
		if _, closed := e.Encode(block, 0); short == nil || badMode == nil || closed == nil {
			t.Errorf("%v: errors were %v, %v, %v", band, short, badMode, closed)
		}
	}
}
