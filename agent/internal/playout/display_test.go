package playout

import (
	"bytes"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/internal/netns"
)

// unit returns a stand-in picture, which is a key unit if its name is upper case.
func unit(name string) h264.AccessUnit {
	return h264.AccessUnit{Data: []byte(name), Key: name == strings.ToUpper(name)}
}

func showing(sink string) *Player { return New(Config{Video: sink}, slog.New(slog.DiscardHandler)) }

func checkFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("the file holds %q, %v; want %q", got, err, want)
	}
}

func TestDisplayFollowsTheNewestStreamAtKeyUnits(t *testing.T) {
	path := filepath.Join(t.TempDir(), "seen.h264")
	if err := os.WriteFile(path, []byte("earlier "), 0o600); err != nil {
		t.Fatal(err)
	}
	p := showing("file:" + path)
	stop := run(t, p)
	ann, bob := p.Open("ann", amr.Wide), p.Open("bob", amr.Wide)
	p.Open("speech only", amr.Wide)
	for _, name := range strings.Fields("a0 A1 a2 b0 a3 B1 A4 b2") {
		map[byte]*Stream{'a': ann, 'b': bob}[name[0]|0x20].Video(unit(name))
	}
	if h := p.Health(); h.Showing != "bob" || ann.NeedsKey() {
		t.Errorf("%+v", h)
	}
	bob.Close()
	if !ann.NeedsKey() {
		t.Error("the older stream does not ask for a key unit")
	}
	ann.Video(unit("a5"))
	ann.Video(unit("A6"))
	stop()
	checkFile(t, path, "earlier A1a2a3B1b2A6")
}

func TestSlowDisplayResumesAtAKeyUnit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "seen.h264")
	synctest.Test(t, func(t *testing.T) {
		p := showing("file:" + path)
		s := p.Open("ann", amr.Wide)
		s.Video(unit("K"))
		for range maxPictures + 2 {
			s.Video(unit("p"))
		}
		run(t, p)
		synctest.Wait()
		s.Video(unit("q"))
		s.Video(unit("L"))
		synctest.Wait()
		if h := p.Health(); h.VideoDropped != 4 || h.VideoShown != maxPictures+1 {
			t.Errorf("%+v", h)
		}
	})
	checkFile(t, path, "K"+strings.Repeat("p", maxPictures-1)+"L")
}

func TestBrokenDisplayIsReportedAndReopened(t *testing.T) {
	path := filepath.Join(t.TempDir(), "card", "seen.h264")
	synctest.Test(t, func(t *testing.T) {
		p := showing("file:" + path)
		run(t, p)
		s := p.Open("ann", amr.Wide)
		s.Video(unit("K"))
		synctest.Wait()
		if !strings.Contains(p.Health().DisplayError, "no such file") || s.NeedsKey() {
			t.Errorf("%+v", p.Health())
		}
		if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * reopenAfter)
		if p.Health().DisplayError != "" || !s.NeedsKey() {
			t.Errorf("%+v", p.Health())
		}
		s.Video(unit("p"))
		s.Video(unit("L"))
	})
	checkFile(t, path, "L")
}

// pion's depacketizer stands in for the display.
func TestRTPDisplayGetsEveryPictureAtItsTime(t *testing.T) {
	if !netns.Isolate(t) { // On a shared loopback, another test's stray packet could arrive.
		return
	}
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	p := showing("rtp://" + conn.LocalAddr().String())
	run(t, p)
	s, start := p.Open("ann", amr.Wide), time.Now()
	key := slices.Concat([]byte{0, 0, 0, 1, 0x67, 1, 0, 0, 0, 1, 0x68, 2, 0, 0, 0, 1, 0x65}, bytes.Repeat([]byte{7}, 5000))
	delta := []byte{0, 0, 0, 1, 0x41, 9}
	s.Video(h264.AccessUnit{Data: key, Key: true, Captured: start})
	s.Video(h264.AccessUnit{Data: delta, Captured: start.Add(time.Second / 30)})

	var depacketizer codecs.H264Packet
	var got []byte
	var stamps []uint32
	if err := conn.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	for len(stamps) < 2 {
		var packet rtp.Packet
		buffer := make([]byte, 1500)
		n, _, err := conn.ReadFrom(buffer)
		if err != nil {
			t.Fatal(err)
		}
		if err := packet.Unmarshal(buffer[:n]); err != nil || packet.PayloadType != 96 {
			t.Fatalf("%v: %v", packet, err)
		}
		nals, err := depacketizer.Unmarshal(packet.Payload)
		if err != nil {
			t.Fatal(err)
		}
		if got = append(got, nals...); packet.Marker {
			stamps = append(stamps, packet.Timestamp)
		}
	}
	if !bytes.Equal(got, slices.Concat(key, delta)) || stamps[1]-stamps[0] != 3000 {
		t.Errorf("%d octets, %d ticks apart", len(got), stamps[1]-stamps[0])
	}
}

func TestSinkNames(t *testing.T) {
	for sink, want := range map[string]string{
		"file:seen.h264": "", "rtp://127.0.0.1:5004": "", "rtp://[::1]:5004": "", "rtp://localhost:5004": "",
		"": "is neither", "hdmi": "is neither", "file:seen.mp4": "must end in .h264",
		"rtp://127.0.0.1": "needs an address and a port", "rtp://192.0.2.1:5004": "loopback",
	} {
		err := DisplaySection{sink}.Validate()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", sink, err, want)
		}
	}
	if (SpeakerSection{"alsa:default"}).Validate() != nil || (SpeakerSection{"loud"}).Validate() == nil {
		t.Error("the speaker's name is not checked")
	}
}
