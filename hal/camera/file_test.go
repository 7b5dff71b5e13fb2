package camera

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/codec/picture"
)

func ffmpeg(t *testing.T, args ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command("ffmpeg", append([]string{"-v", "error"}, args...)...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg %v: %v\n%s", args, err, &complaints)
	}
	return out
}

// openNow opens a stand-in whose clock starts now, on the test's fake clock.
func openNow(t *testing.T, o Options) Camera {
	c := mustOpen(t, o)
	switch c := c.(type) {
	case *rawFile:
		c.clock.Start = time.Now()
	case *h264File:
		c.clock.Start = time.Now()
	case *pattern:
		c.clock.Start = time.Now()
	}
	return c
}

func TestClipLoopsAtItsOwnSizeAndRate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "clip.y4m")
	ffmpeg(t, "-f", "lavfi", "-i", "testsrc=s=64x48:r=25", "-frames:v", "10", "-pix_fmt", "yuv420p", path)
	raw, size := ffmpeg(t, "-i", path, "-f", "rawvideo", "-"), 64*48*3/2
	synctest.Test(t, func(t *testing.T) {
		c, start := openNow(t, Options{Source: "file:" + path}), time.Now()
		if want := (Info{path, picture.I420, 64, 48, 25}); c.Info() != want {
			t.Fatalf("got %v", c.Info())
		}
		expect := func(n int) {
			t.Helper()
			f := read(t, c)
			if !bytes.Equal(bytes.Join(f.Planes[:], nil), raw[n%10*size:][:size]) || f.Captured.Sub(start) != time.Duration(n)*40*time.Millisecond || f.Captured.After(time.Now()) {
				t.Fatalf("not frame %d: captured at %v, read at %v", n, f.Captured.Sub(start), time.Since(start))
			}
		}
		for n := range 25 {
			expect(n)
		}
		time.Sleep(90 * time.Millisecond) // late, but not away
		expect(25)
		expect(26)
		time.Sleep(time.Minute)
		expect(26 + 60*25)
		if allocs := testing.AllocsPerRun(20, func() { read(t, c) }); allocs != 0 {
			t.Errorf("%v allocations a frame", allocs)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := c.Read(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("cancelled read: %v", err)
		}
	})
}

func TestHeaderlessClipKeepsItsFormat(t *testing.T) {
	for format, name := range map[picture.Format]string{picture.I420: "yuv420p", picture.NV12: "nv12", picture.YUYV: "yuyv422"} {
		path := filepath.Join(t.TempDir(), "clip.yuv")
		ffmpeg(t, "-f", "lavfi", "-i", "testsrc=s=64x48", "-frames:v", "3", "-pix_fmt", name, path)
		luma := ffmpeg(t, "-s", "64x48", "-pix_fmt", name, "-i", path, "-vf", "extractplanes=y", "-f", "rawvideo", "-")
		o := Options{Source: "file:" + path, Width: 64, Height: 48, FPS: 25, Formats: []picture.Format{format}}
		synctest.Test(t, func(t *testing.T) {
			c := openNow(t, o)
			if want := (Info{path, format, 64, 48, 25}); c.Info() != want {
				t.Fatalf("got %v", c.Info())
			}
			var converter picture.Converter
			for n := range 7 {
				f, err := converter.I420(read(t, c))
				must(t, err)
				if !bytes.Equal(f.Planes[0], luma[n%3*64*48:][:64*48]) {
					t.Fatalf("%v: not frame %d", format, n)
				}
			}
		})
		o.Width = 62
		if _, err := Open(o); err == nil || !strings.Contains(err.Error(), "whole frames") {
			t.Errorf("%v at the wrong size: %v", format, err)
		}
	}
}

func TestPatternMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := openNow(t, Options{Source: "pattern", Width: 35, Height: 19, FPS: 7})
		var last []byte
		for range 100 {
			now := bytes.Join(read(t, c).Planes[:], nil)
			if len(now) != 34*18*3/2 || bytes.Equal(now, last) {
				t.Fatalf("a frame of %d bytes, or the same as the last", len(now))
			}
			last = now
		}
	})
}

func TestCodedClipStaysDecodableAcrossLoopsAndAbsences(t *testing.T) {
	for _, gop := range []string{"10", "250"} {
		dir := t.TempDir()
		path, got := filepath.Join(dir, "clip.h264"), filepath.Join(dir, "got.h264")
		ffmpeg(t, "-f", "lavfi", "-i", "testsrc=s=64x48:r=25", "-frames:v", "200", "-pix_fmt", "yuv420p", "-profile:v", "baseline", "-slices", "2", "-g", gop, path)
		var stream []byte
		synctest.Test(t, func(t *testing.T) {
			c := openNow(t, Options{Source: "file:" + path}).(Encoding)
			if want := (Info{path, picture.H264, 64, 48, 25}); c.Info() != want {
				t.Fatalf("got %v", c.Info())
			}
			for i := range 300 {
				if i == 210 {
					time.Sleep(1500 * time.Millisecond)
				}
				asked := time.Now()
				stream = append(stream, read(t, c).Planes[0]...)
				if time.Since(asked) > maxKeyWait {
					t.Fatalf("waited %v for unit %d", time.Since(asked), i)
				}
			}
			if err := c.SetBitRate(1); !errors.Is(err, errors.ErrUnsupported) {
				t.Errorf("SetBitRate: %v", err)
			}
		})
		must(t, os.WriteFile(got, stream, 0o600))
		original, decoded, size := ffmpeg(t, "-i", path, "-f", "rawvideo", "-"), ffmpeg(t, "-i", got, "-f", "rawvideo", "-"), 64*48*3/2
		if len(decoded) != 300*size || !bytes.HasPrefix(decoded, original) {
			t.Fatalf("decoded %d frames, or not the clip's own", len(decoded)/size)
		}
		for n := 200; n < 300; n++ {
			if !bytes.Contains(original, decoded[n*size:][:size]) {
				t.Fatalf("frame %d is damaged", n)
			}
		}
	}
}

func TestBadSourcesSayWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	file := func(name, text string) string {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return "file:" + filepath.Join(dir, name)
	}
	must(t, os.Mkdir(dir+"/folder.y4m", 0o700))
	for source, want := range map[string]string{
		"video0":                      "not a device",
		"file:clip.mp4":               "ffmpeg -i",
		"file:" + dir + "/no.y4m":     "no such file",
		"file:" + dir + "/folder.y4m": "not a regular file",
		file("a.y4m", ""):             "not a YUV4MPEG2",
		file("b.y4m", "YUV4MPEG2 W64 H48 F25:1 C444\nFRAME\n"): "yuv420p",
		file("c.y4m", "YUV4MPEG2 W64 H48 F25:0\nFRAME\n"):      "rate",
		file("d.y4m", "YUV4MPEG2 W99999 H48 F25:1\nFRAME\n"):   "size",
		file("e.y4m", "YUV4MPEG2 W64 H48 F25:1\nFRAME\nabc"):   "inside its first frame",
		file("e.yuv", "abc"):                           "give the format",
		file("f.h264", "\x00\x00\x01\x41\x9a"):         "no key frame",
		file("g.h264", "\x00\x00\x01\x65\x88"):         "no valid SPS",
		strings.TrimPrefix(file("plain", ""), "file:"): "not a V4L2 device",
	} {
		if _, err := Open(Options{Source: source}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

func FuzzY4MHeader(f *testing.F) {
	f.Add([]byte("YUV4MPEG2 W64 H48 F30000:1001 Ip A1:1 C420mpeg2 XYSCSS=420MPEG2\nFRAME\n"))
	f.Fuzz(func(t *testing.T, head []byte) {
		if l, err := parseY4M(head); err == nil && (l.marker < len("FRAME\n") || l.width > maxSide || l.fps <= 0) {
			t.Fatalf("accepted %+v", l)
		}
	})
}

func FuzzIndexUnits(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x01\x67\x42\x00\x00\x01\x68\xce\x00\x00\x01\x65\x88\x00\x00\x01\x41\x9a"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		units, _ := indexUnits(bytes.NewReader(stream))
		var end int64
		for _, u := range units {
			if u.offset < end || u.size <= 0 || u.offset+int64(u.size) > int64(len(stream)) || !units[0].key {
				t.Fatalf("units %+v in %d bytes", units, len(stream))
			}
			end = u.offset + int64(u.size)
		}
	})
}
