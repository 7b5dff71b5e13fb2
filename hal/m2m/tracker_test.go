package m2m

import (
	"errors"
	"strings"
	"testing"
	"time"

	"bodycam/codec/h264"
	"bodycam/codec/picture"
	"bodycam/hal/internal/v4l2"
)

var nals = strings.NewReplacer(
	"S", "\x00\x00\x00\x01\x67\x42\x00\x00\x00\x01\x68\xce", // an SPS and a PPS
	"I", "\x00\x00\x00\x01\x65\x88", "P", "\x00\x00\x00\x01\x41\x9a", "B", "\x00\x00\x00\x01\x01\x9e",
)

// play runs a script of what a device does, and returns what is delivered. A word is
// "in" for a frame that goes in, "back" for the oldest that comes back, or "N:DATA"
// for a coded buffer with the stamp of frame N. Frame 0 has stamp 0. A buffer that
// ends in + is full, and one that ends in ! is damaged.
func play(script string) (delivered string, t *tracker, err error) {
	var units []string
	t = &tracker{interval: time.Second / 10, deliver: func(unit h264.AccessUnit) {
		text := strings.NewReplacer(nals.Replace("S"), "S", nals.Replace("I"), "I", nals.Replace("P"), "P").Replace(string(unit.Data))
		units = append(units, unit.Captured.Format("5:")+text)
	}}
	var in, back int
	for _, word := range strings.Fields(script) {
		switch number, data, _ := strings.Cut(word, ":"); {
		case word == "in":
			in++
			f := &picture.Frame{Captured: time.Unix(int64(in), 0)}
			if err = t.offer(f.Captured); err == nil {
				t.sent(f)
			}
		case word == "back":
			t.returned(stampOf(back + 1))
			back++
		case len(number) == 1:
			err = t.coded(v4l2.Buffer{
				Stamp: stampOf(int(number[0] - '0')), Parts: [3][]byte{[]byte(nals.Replace(strings.TrimRight(data, "+!")))},
				Full: strings.HasSuffix(data, "+"), Damaged: strings.HasSuffix(data, "!"),
			})
		}
		if err != nil {
			break
		}
		t.settle()
	}
	return strings.Join(units, " "), t, err
}

func stampOf(frame int) time.Duration {
	return max(0, time.Duration(frame-1)*time.Second+time.Second/10)
}

func TestPicturesFindTheirFrames(t *testing.T) {
	for _, c := range []struct {
		name, script, want string
		keyOwed            bool
		err                error
	}{
		{name: "skipped", script: "in 1:SI back in back in 3:P back", want: "1:SI 2: 3:P"},
		{name: "skipped with an empty buffer", script: "in 1:SI back in 2: back in 3:P back", want: "1:SI 2: 3:P"},
		{name: "late", script: "in in in back 1:SI back 2:P", want: "1:SI 2:P"},
		{name: "input kept", script: "in 1:SI in 2:P back", want: "1:SI"},
		{name: "headers before any frame", script: "0:S in 1:I back", want: "1:SI"},
		{name: "headers under the last picture's stamp", script: "in 1:SI back in 1:S 2:I back", want: "1:SI 2:SI"},
		{name: "no stamps", script: "in 0:S 0:I back in 0:P back", want: "1:SI 2:P"},
		{name: "too large for one buffer", script: "in back 1:SIa+ 1:b in back 2:P", want: "1:SIab 2:P"},
		{name: "split", script: "in 1:SIa 1:b back in back 2:Pc 2:d in 3:P", want: "1:SIab 2:Pcd"},
		{name: "split without warning", script: "in back 1:SI 1:a in back 2:P in back 3:P", want: "1:SI 2:", keyOwed: true},
		{name: "out of order", script: "in 1:SI back in in 3:P 2:P back back in 4:P back", want: "1:SI 2: 3:P 4:", keyOwed: true},
		{name: "damaged", script: "in 1:SI back in 2:P! back in 3:P back", want: "1:SI 2: 3:", keyOwed: true},
		{name: "B-frames", script: "in 1:SI back in in 3:P 2:B", want: "1:SI", err: h264.ErrBFrames},
		{name: "silent", script: "in 1:SI back in in in in", want: "1:SI", err: errSilent},
	} {
		if got, tracker, err := play(c.script); got != c.want || tracker.keyOwed != c.keyOwed || !errors.Is(err, c.err) {
			t.Errorf("%s: got %q, key owed %v, %v", c.name, got, tracker.keyOwed, err)
		}
	}
}

func FuzzTracker(f *testing.F) {
	f.Add("in in 2:S back 1:Ia+ 0:b! back 7:P in 3:SI back")
	f.Fuzz(func(t *testing.T, script string) {
		_, tracker, _ := play(script)
		tracker.end()
		if len(tracker.flight) != 0 {
			t.Errorf("%d frames are still in flight", len(tracker.flight))
		}
	})
}
