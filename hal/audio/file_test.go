package audio

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func ffmpeg(t *testing.T, args ...string) []byte {
	t.Helper()
	out, err := exec.Command("ffmpeg", append([]string{"-v", "error"}, args...)...).Output()
	must(t, err)
	return out
}

// openNow opens a stand-in whose clock starts now, on the test's fake clock.
func openNow(t *testing.T, source string) Microphone {
	m, err := OpenMicrophone(source)
	must(t, err)
	t.Cleanup(func() { m.Close() })
	m.(*input).source.(*standIn).clock.Start = time.Now().Add(blockPeriod)
	return m
}

func listen(t *testing.T, m Microphone, blocks int) (heard []int16) {
	for range blocks {
		pcm, captured, err := m.Read(t.Context())
		must(t, err)
		if time.Since(captured) != blockPeriod {
			t.Fatalf("a block came %v after its first sample", time.Since(captured))
		}
		heard = append(heard, pcm...)
	}
	return heard
}

func TestAnyOrdinaryWAVLoopsAt16kHzWithoutAliasing(t *testing.T) {
	dir := t.TempDir()
	// 11 kHz would fold to 5 kHz. One run of FFmpeg writes every file.
	args := []string{"-f", "lavfi", "-i", "aevalsrc=0.25*sin(2*PI*1000*t)+0.25*sin(2*PI*11000*t):s=96000:d=3"}
	kinds := []string{"8000 pcm_u8 1", "16000 pcm_s16le 1", "22050 pcm_s32le 1", "44100 pcm_s16le 2", "48000 pcm_s24le 2", "96000 pcm_f32le 1", "47000 pcm_f64le 2"}
	for _, kind := range kinds {
		k := strings.Fields(kind)
		pan := map[string]string{"1": "mono|c0=c0", "2": "stereo|c0=c0|c1=c0"}[k[2]]
		args = append(args, "-af", "aresample="+k[0]+",atrim=1:1.2,asetpts=N,pan="+pan, "-c:a", k[1], filepath.Join(dir, kind+".wav"))
	}
	ffmpeg(t, args...)
	for _, kind := range kinds {
		synctest.Test(t, func(t *testing.T) {
			m := openNow(t, "file:"+filepath.Join(dir, kind+".wav"))
			heard := listen(t, m, 25)
			if tone, alias := amplitude(heard, 1000), amplitude(heard, 5000); tone < 8100 || tone > 8300 || alias > 40 {
				t.Errorf("%s: tone %.0f of 8192, alias %.0f", kind, tone, alias)
			}
			if allocs := testing.AllocsPerRun(10, func() { _, _, _ = m.Read(t.Context()) }); allocs != 0 {
				t.Errorf("%s: %v allocations a block", kind, allocs)
			}
		})
	}
}

func TestWAVWithoutItsTrueLengthIsReadToTheEnd(t *testing.T) {
	second := []string{"-f", "lavfi", "-i", "sine=r=16000:d=1", "-f", "wav"}
	for name, file := range map[string][]byte{
		"piped":      ffmpeg(t, append(second, "-")...),
		"RF64":       ffmpeg(t, append(second, "-rf64", "always", "-")...),
		"unfinished": append(wavHeader(nil, 0), make([]byte, 2*SampleRate)...),
	} {
		if sound, err := parseWAV(bytes.NewReader(file), int64(len(file))); err != nil || sound.length != SampleRate {
			t.Errorf("%s: %d frames, %v", name, sound.length, err)
		}
	}
}

func TestToneIsSteady(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if level := amplitude(listen(t, openNow(t, "tone"), 50), 440); level < 8180 || level > 8200 {
			t.Errorf("440 Hz at %.0f", level)
		}
	})
}

func TestSpeakerFileKeepsAllThatWasPlayedAndFollowsTheClock(t *testing.T) {
	path, ramp := filepath.Join(t.TempDir(), "heard.wav"), make([]int16, 2*SampleRate)
	for i := range ramp {
		ramp[i] = int16(i - 9000)
	}
	synctest.Test(t, func(t *testing.T) {
		for half := range slices.Chunk(ramp, SampleRate) {
			s, err := OpenSpeaker("file:" + path)
			must(t, err)
			began := time.Now()
			for block := range slices.Chunk(half, BlockSamples) {
				must(t, s.Write(t.Context(), block))
			}
			if took := time.Since(began); took != time.Second-wavQueue {
				t.Errorf("a second of sound took %v", took)
			}
			must(t, s.Close())
		}
		m := openNow(t, "file:"+path)
		time.Sleep(time.Minute + 520*time.Millisecond)
		if got := listen(t, m, 1); !slices.Equal(got, ramp[SampleRate/2:][:BlockSamples]) {
			t.Errorf("a late reader starts at sample %d", got[0]+9000)
		}
	})
	want, _ := binary.Append(nil, le, ramp)
	if got := ffmpeg(t, "-i", path, "-f", "s16le", "-"); !bytes.Equal(got, want) {
		t.Errorf("FFmpeg reads %d bytes, or other sound", len(got))
	}
}

func TestBadNamesAndFilesSayWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	file := func(name string, data []byte) string {
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		return "file:" + filepath.Join(dir, name)
	}
	muLaw := append(wavHeader(nil, 2), 0, 0)
	muLaw[20] = 7
	notes := file("notes", []byte("worth keeping"))
	for source, want := range map[string]string{
		"default": "alsa:default", "alsa:": "alsa:default", "alsa:no-such-card": "no such file", notes: "not a WAV",
		file("empty", wavHeader(nil, 0)): "no sound", file("mu", muLaw): "not plain PCM",
	} {
		if _, err := OpenMicrophone(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
	_, err := OpenSpeaker(notes)
	if text, _ := os.ReadFile(filepath.Join(dir, "notes")); err == nil || string(text) != "worth keeping" {
		t.Errorf("a speaker on another file: %v, leaving %q", err, text)
	}
}

func FuzzWAVHeader(f *testing.F) {
	f.Add(append(wavHeader(nil, 4), 1, 2, 3, 4))
	f.Fuzz(func(t *testing.T, data []byte) {
		w, err := parseWAV(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		if w.length < 1 || w.offset+w.length*int64(w.frameSize()) > int64(len(data)) {
			t.Fatalf("accepted %+v in %d bytes", w, len(data))
		}
		c, err := newConverter(w.format, 0)
		must(t, err)
		for _, sample := range c.append(nil, data[w.offset:][:w.frameSize()]) {
			if math.IsNaN(float64(sample)) {
				t.Fatal("a sample is not a number")
			}
		}
	})
}
