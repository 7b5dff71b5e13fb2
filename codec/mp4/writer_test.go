package mp4_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bodycam/codec/h264"
	"bodycam/codec/internal/peer"
	"bodycam/codec/mp4"
)

const (
	frame = 100 * time.Millisecond
	block = 20 * time.Millisecond
)

var epoch = time.Unix(1_800_000_000, 0)

// run fails the test if the tool fails or complains.
func run(t testing.TB, name string, args ...string) []byte {
	t.Helper()
	out, complaints := peer.Run(t, nil, name, args...)
	if complaints != "" {
		t.Fatalf("%s %v: %s", name, args, complaints)
	}
	return out
}

// clip has FFmpeg encode one second: a key unit and nine others.
func clip(t testing.TB, size, params string) []h264.AccessUnit {
	stream := run(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc=r=10:d=1:s="+size, "-pix_fmt", "yuv420p",
		"-c:v", "libx264", "-profile:v", "baseline", "-x264-params", "aud=1:"+params, "-f", "h264", "-")
	var units []h264.AccessUnit
	for i, data := range bytes.Split(stream, []byte{0, 0, 0, 1, 9})[1:] {
		units = append(units, h264.AccessUnit{Data: data[1:], Key: i == 0})
	}
	return units
}

func create(t *testing.T) (*mp4.Writer, string) {
	file, err := os.Create(filepath.Join(t.TempDir(), "clip.mp4"))
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return mp4.NewWriter(file), file.Name()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type picture struct {
	at    time.Duration
	width int
}

func decodePictures(t *testing.T, path string) (pictures []picture) {
	out := run(t, "ffprobe", "-v", "error", "-select_streams", "v", "-show_entries", "frame=pts_time,width", "-of", "csv=p=0", path)
	for _, line := range strings.Fields(string(out)) {
		fields := strings.Split(line, ",")
		at, err := time.ParseDuration(fields[0] + "s")
		must(t, err)
		width, err := strconv.Atoi(fields[1])
		must(t, err)
		pictures = append(pictures, picture{at, width})
	}
	return pictures
}

// decodeSound plays the samples back to back, as a simple player would.
func decodeSound(t *testing.T, path string) []int16 {
	raw := run(t, "ffmpeg", "-v", "error", "-err_detect", "crccheck+explode", "-i", path, "-vn", "-f", "s16le", "-")
	pcm := make([]int16, len(raw)/2)
	must(t, binary.Read(bytes.NewReader(raw), binary.LittleEndian, pcm))
	return pcm
}

func noise(n int) []int16 {
	random := rand.New(rand.NewPCG(1, 2))
	pcm := make([]int16, n)
	for i := range pcm {
		pcm[i] = int16(random.Uint32())
	}
	return pcm
}

func TestPlayersDecodeEveryPictureAndSample(t *testing.T) {
	units := slices.Concat(clip(t, "160x96", "sps-id=0"), clip(t, "160x96", "sps-id=3"), clip(t, "320x192", "sps-id=1:slice-max-mbs=2"))
	pcm := noise(3 * 16000)
	w, path := create(t)
	var want []picture
	for i, unit := range units {
		at := time.Duration(i) * frame
		unit.Captured = epoch.Add(at)
		must(t, w.WriteVideo(unit))
		must(t, w.WriteSound(pcm[i*1600:][:1600], unit.Captured))
		want = append(want, picture{at, 160 << (i / 20)})
		if i%7 == 6 {
			must(t, w.Flush())
		}
	}
	must(t, w.Close())

	if got := decodePictures(t, path); !slices.Equal(got, want) {
		t.Errorf("pictures = %v, want %v", got, want)
	}
	if got := decodeSound(t, path); !slices.Equal(got, pcm) {
		t.Errorf("FFmpeg's %d samples differ from the %d written", len(got), len(pcm))
	}
	if start, length := w.Span(); !start.Equal(epoch) || length != 3*time.Second {
		t.Errorf("Span() = %v, %v", start, length)
	}
	raw := run(t, "gst-launch-1.0", "-q", "filesrc", "location="+path, "!", "qtdemux", "!", "flacdec", "!", "fdsink")
	if want, _ := binary.Append(nil, binary.LittleEndian, pcm); !bytes.Equal(raw, want) {
		t.Errorf("GStreamer's %d bytes of sound differ from the %d written", len(raw), len(want))
	}
}

func TestLipSync(t *testing.T) {
	units := clip(t, "64x48", "")
	const s = time.Second
	type span struct{ from, to time.Duration }
	for name, c := range map[string]struct {
		noVideo, noSound span
		clock            float64 // the sound clock's error
		jitter           time.Duration
	}{
		"late sound":      {noSound: span{0, 30 * s}},
		"late video":      {noVideo: span{0, 3 * s}},
		"very late video": {noVideo: span{0, 12 * s}},
		"gaps":            {noVideo: span{5 * s, 9 * s}, noSound: span{7 * s, 20 * s}},
		"fast microphone": {clock: -0.004, jitter: 10 * time.Millisecond},
		"slow microphone": {clock: +0.004, jitter: 10 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			w, path := create(t)
			random := rand.New(rand.NewPCG(3, 4))
			hum, click := slices.Repeat([]int16{50}, 320), slices.Repeat([]int16{9000}, 320)
			var want []picture
			var clicked time.Duration
			for i := range 2000 {
				at := time.Duration(i) * block
				if i%5 == 0 && (at < c.noVideo.from || at >= c.noVideo.to) {
					unit := units[i/5%10]
					unit.Captured = epoch.Add(at)
					must(t, w.WriteVideo(unit))
					want = append(want, picture{at, 64})
				}
				if at >= c.noSound.from && at < c.noSound.to {
					continue
				}
				pcm := hum
				if at += time.Duration(float64(at) * c.clock); i == 1950 {
					pcm, clicked = click, at
				}
				must(t, w.WriteSound(pcm, epoch.Add(at+time.Duration(random.Float64()*float64(c.jitter)))))
			}
			must(t, w.Close())

			got := slices.DeleteFunc(decodePictures(t, path), func(p picture) bool { return p.width == 1280 && p.at < c.noVideo.to })
			if !slices.Equal(got, want) {
				t.Errorf("pictures = %v, want %v", got, want)
			}
			pcm := decodeSound(t, path)
			if heard := time.Duration(slices.Index(pcm, 9000)) * s / 16000; (heard - clicked).Abs() > block {
				t.Errorf("the click of %v plays at %v", clicked, heard)
			}
			if c.clock != 0 && slices.Contains(pcm[320:39*16000], 0) {
				t.Error("drift left holes in the sound")
			}
		})
	}
}

func TestOneTrackAlone(t *testing.T) {
	t.Run("video", func(t *testing.T) {
		w, path := create(t)
		units := clip(t, "64x48", "")
		for i := 7; i < 60; i++ { // the first three cannot be decoded
			unit := units[i%10]
			unit.Captured = epoch.Add(time.Duration(i) * frame)
			must(t, w.WriteVideo(unit))
		}
		must(t, w.Close())
		if got := decodePictures(t, path); len(got) != 50 || got[0].at != 0 {
			t.Errorf("pictures = %v, want 50 from time 0", got)
		}
	})
	for seconds, grey := range map[int]bool{2: false, 12: true} {
		t.Run(fmt.Sprint("sound for ", seconds), func(t *testing.T) {
			w, path := create(t)
			pcm := noise(seconds * 16000)
			for i := 0; i < len(pcm); i += 320 {
				must(t, w.WriteSound(pcm[i:][:320], epoch.Add(time.Duration(i/320)*block)))
			}
			must(t, w.Close())
			if !slices.Equal(decodeSound(t, path), pcm) {
				t.Error("the sound differs")
			}
			if got := decodePictures(t, path); (len(got) > 0) != grey {
				t.Errorf("pictures = %v", got)
			}
			if grey {
				raw := run(t, "ffmpeg", "-v", "error", "-i", path, "-frames:v", "1", "-f", "rawvideo", "-")
				if !bytes.Equal(raw, bytes.Repeat([]byte{128}, 1280*720*3/2)) {
					t.Error("the stand-in picture is not plain grey")
				}
			}
		})
	}
}

func TestFileCutOffAtOncePlays(t *testing.T) {
	key := clip(t, "64x48", "")[0]
	key.Captured = epoch.Add(700 * time.Millisecond)
	for _, blocks := range []int{0, 35} {
		w, path := create(t)
		for i := range blocks {
			must(t, w.WriteSound(noise(320), epoch.Add(time.Duration(i)*block)))
		}
		for start := (time.Time{}); start.IsZero(); start, _ = w.Span() {
			must(t, w.WriteVideo(key))
			key.Captured = key.Captured.Add(frame)
		}
		if out := run(t, "ffmpeg", "-v", "error", "-i", path, "-f", "framecrc", "-"); !bytes.Contains(out, []byte("\n0,")) {
			t.Errorf("after %d blocks of sound, no picture is in the file:\n%s", blocks, out)
		}
	}
}

func TestLongGapIsAJumpInTime(t *testing.T) {
	w, path := create(t)
	for _, at := range []time.Duration{0, 20 * time.Hour} {
		must(t, w.WriteSound(noise(320), epoch.Add(at)))
	}
	must(t, w.Close())
	out := run(t, "ffprobe", "-v", "error", "-select_streams", "a", "-show_entries", "frame=pts_time", "-of", "csv=p=0", path)
	if got := strings.Fields(string(out)); len(got) > 3 || !slices.Equal(got[:2], []string{"0.000000", "72000.000000"}) {
		t.Errorf("blocks play at %v", got)
	}
}

func TestMemoryDoesNotGrow(t *testing.T) {
	units, pcm := clip(t, "64x48", ""), noise(1600)
	for name, step := range map[string]time.Duration{"running clock": frame, "stuck clock": 0} {
		w := mp4.NewWriter(io.Discard)
		var heap [2]runtime.MemStats
		for i := range 10000 {
			unit := units[min(i, 1)]
			unit.Captured = epoch.Add(time.Duration(i) * step)
			must(t, errors.Join(w.WriteVideo(unit), w.WriteSound(pcm, unit.Captured)))
			if i == 999 || i == 9999 {
				runtime.GC()
				runtime.ReadMemStats(&heap[i/9999])
			}
		}
		if heap[1].HeapAlloc > heap[0].HeapAlloc+200<<10 {
			t.Errorf("%s: the heap grew from %d to %d bytes", name, heap[0].HeapAlloc, heap[1].HeapAlloc)
		}
		must(t, w.Close())
	}
}

func TestErrors(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	w := mp4.NewWriter(writer)
	for _, data := range []string{"", "no start code", "\x00\x00\x01\x65 no SPS", "\x00\x00\x01\x67\x01\x00\x00\x01\x68\x01"} {
		if err := w.WriteVideo(h264.AccessUnit{Data: []byte(data), Key: true}); !errors.Is(err, mp4.ErrBadInput) {
			t.Errorf("WriteVideo(%q) = %v", data, err)
		}
	}
	must(t, w.WriteSound(noise(320), epoch))
	for _, err := range []error{w.Flush(), w.WriteSound(noise(320), epoch), w.Close()} {
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("got %v, want the failed write's error", err)
		}
	}
}

func FuzzWriter(f *testing.F) {
	key := []byte("\x00\x00\x01\x67\x42\xc0\x1f\xda\x01\x40\x16\xe4\x00\x00\x01\x68\xce\x38\x80\x00\x00\x01\x65\x88")
	f.Add(key, int64(0), int64(time.Second))
	f.Add(key, int64(math.MinInt64), int64(math.MaxInt64))
	f.Fuzz(func(t *testing.T, data []byte, a, b int64) {
		var out bytes.Buffer
		w := mp4.NewWriter(&out)
		for _, at := range []int64{a, b, 0, a + b} {
			err := w.WriteVideo(h264.AccessUnit{Data: data, Key: true, Captured: epoch.Add(time.Duration(at))})
			if !errors.Is(err, mp4.ErrBadInput) {
				must(t, err)
			}
			must(t, w.WriteSound(noise(100), epoch.Add(time.Duration(at/2))))
		}
		must(t, w.Close())
		if out.Len() > 8*len(data)+1<<20 {
			t.Errorf("%d bytes made a file of %d", len(data), out.Len())
		}
	})
}
