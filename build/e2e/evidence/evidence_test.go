// Package evidence_test checks recording end to end, through the real agent's
// command line, with FFmpeg as the player.
package evidence_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bodycam/build/internal/rig"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// evidence runs a `bodycam evidence` command that has to succeed.
func evidence(t *testing.T, args ...string) string {
	t.Helper()
	return rig.Run(t, rig.Binary(t, "bodycam"), append([]string{"evidence"}, args...)...)
}

// ff runs FFmpeg or ffprobe, and takes any complaint as a failure.
func ff(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command(program, append([]string{"-v", "error"}, args...)...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s %v: %v\n%s", program, args, err, &complaints)
	}
	return out
}

const tinySources = "[camera]\nsource = \"pattern\"\nwidth = 64\nheight = 48\nfps = 10\n[microphone]\nsource = \"tone\"\n"

// heavySources is a camera that delivers about 19 Mbit/s of noise as H.264.
func heavySources(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "clip.h264")
	ff(t, "ffmpeg", "-f", "lavfi", "-i", "color=gray:s=480x272:r=10:d=1,noise=alls=100:allf=t", "-pix_fmt", "yuv420p",
		"-preset", "ultrafast", "-profile:v", "baseline", "-g", "5", "-qp", "10", path)
	return fmt.Sprintf("[camera]\nsource = %q\n[microphone]\nsource = \"tone\"\n", "file:"+path)
}

// state is "evidence" in the agent's status.
type state struct {
	Active, Saving, Busy, Resumed, Muted bool
	Uploading                            bool
	ID, Fault, Warning                   string
	Pending                              int
	UploadError                          string `json:"upload_error"`
}

func stateIn(t *testing.T, status []byte) state {
	t.Helper()
	var s struct{ Evidence state }
	must(t, json.Unmarshal(status, &s))
	return s.Evidence
}

func await(t *testing.T, c *rig.Camera, what string, done func(state) bool) state {
	t.Helper()
	return stateIn(t, c.Await(what, func(s rig.Status) bool { return done(stateIn(t, s.JSON)) }).JSON)
}

func saving(s state) bool { return s.Saving }

func stopRecording(t *testing.T, c *rig.Camera) {
	t.Helper()
	c.Ctl("record", "stop")
	await(t, c, "the end of the recording", func(s state) bool { return !s.Busy })
}

// listing is a row of `evidence list --json`.
type listing struct {
	ID, End, Reason, Continues, Previous string
	Trigger                              time.Time
	Seconds                              float64
	Bytes                                int
}

func list(t *testing.T, source ...string) (rows []listing) {
	t.Helper()
	must(t, json.Unmarshal([]byte(evidence(t, append([]string{"list", "--json"}, source...)...)), &rows))
	slices.SortFunc(rows, func(a, b listing) int { return a.Trigger.Compare(b.Trigger) })
	return rows
}

// awaitListing waits until the newest recording has got far enough.
func awaitListing(t *testing.T, c *rig.Camera, done func(listing) bool) (last listing) {
	t.Helper()
	rig.Eventually(t, "the recording to grow", func() bool {
		time.Sleep(200 * time.Millisecond)
		rows := list(t, "--config", c.Config)
		if len(rows) > 0 {
			last = rows[len(rows)-1]
		}
		return len(rows) > 0 && done(last)
	})
	return last
}

type event struct {
	Kind, Detail string
	Time         time.Time
	Elapsed      float64
}

// film is an exported recording, as FFmpeg decodes it.
type film struct {
	path     string
	pictures []frame
	sound    []frame
	events   []event
}

type frame struct {
	Type string  `json:"media_type"`
	Key  int     `json:"key_frame"`
	At   float64 `json:"pts_time,string"`
}

func play(t *testing.T, out, id string) film {
	t.Helper()
	f := film{path: filepath.Join(out, id+".mp4")}
	var decoded struct{ Frames []frame }
	must(t, json.Unmarshal(ff(t, "ffprobe", "-err_detect", "crccheck+explode", "-show_entries", "frame=media_type,key_frame,pts_time", "-of", "json", f.path), &decoded))
	for _, fr := range decoded.Frames {
		if fr.Type == "video" {
			f.pictures = append(f.pictures, fr)
		} else {
			f.sound = append(f.sound, fr)
		}
	}
	if len(f.pictures) == 0 || f.pictures[0].Key != 1 {
		t.Fatalf("%s does not begin with a key frame: %v", id, f.pictures)
	}
	for line := range bytes.Lines(read(t, filepath.Join(out, id+".events.jsonl"))) {
		var e event
		must(t, json.Unmarshal(line, &e))
		f.events = append(f.events, e)
	}
	return f
}

func (f film) event(t *testing.T, kind string) event {
	t.Helper()
	i := slices.IndexFunc(f.events, func(e event) bool { return e.Kind == kind })
	if i < 0 {
		t.Fatalf("no %s among the events %v", kind, f.events)
	}
	return f.events[i]
}

// end is the time on the camera's clock up to which both tracks play.
func (f film) end(t *testing.T) time.Time {
	t.Helper()
	var seconds float64
	if len(f.sound) > 0 {
		seconds = min(f.pictures[len(f.pictures)-1].At, f.sound[len(f.sound)-1].At)
	}
	return f.event(t, "media_start").Time.Add(time.Duration(seconds * float64(time.Second)))
}

// The scene flashes and beeps together once a second, and the agent plays both
// files on one clock.
func TestExportBeginsBeforeThePressInLipSync(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	ff(t, "ffmpeg", "-f", "lavfi", "-i", "color=black:s=64x48:r=25:d=1,negate=enable='eq(n,10)'", "-f", "lavfi", "-i",
		"aevalsrc='if(between(t,0.4,0.44),0.9,0)':s=16000:d=1", "-map", "0", "-pix_fmt", "yuv420p", dir+"/scene.y4m", "-map", "1", dir+"/scene.wav")
	c := rig.StartCamera(t, fmt.Sprintf("[camera]\nsource = 'file:%s/scene.y4m'\n[microphone]\nsource = 'file:%[1]s/scene.wav'\n[evidence]\npre_event = '2s'\n", dir))
	c.AwaitFrames(5 * 25)
	c.Ctl("record", "start")
	id := awaitListing(t, c, func(l listing) bool { return l.Seconds > 7 }).ID
	stopRecording(t, c)
	out := t.TempDir()
	evidence(t, "export", "--config", c.Config, "--out", out)
	f := play(t, out, id)

	// Key frames come every two seconds, or later if the machine drops frames.
	pre := -f.event(t, "media_start").Elapsed
	second := slices.IndexFunc(f.pictures[1:], func(p frame) bool { return p.Key == 1 }) + 1
	if f.pictures[0].At != 0 || pre < 2 || pre-f.pictures[second].At > 2 {
		t.Errorf("the export begins %.2f s before the press, and has another key frame %.2f s later", pre, f.pictures[second].At)
	}
	if press := f.event(t, "press"); !strings.HasPrefix(press.Detail, "record start") {
		t.Errorf("the first press is %+v", press)
	}

	luma := ff(t, "ffmpeg", "-i", f.path, "-vf", "scale=1:1", "-fps_mode", "passthrough", "-pix_fmt", "gray", "-f", "rawvideo", "-")
	sound := ff(t, "ffmpeg", "-i", f.path, "-f", "u8", "-")
	var worst float64
	beeps := 0
	for i := 1; i < len(sound); i++ {
		at := float64(i) / 16000
		if sound[i] < 200 || sound[i-1] >= 200 {
			continue
		}
		if at < pre-0.1 {
			t.Errorf("there is sound %.2f s before the press", pre-at)
		}
		n := slices.IndexFunc(f.pictures, func(p frame) bool { return p.At > at-0.02 })
		if n < 0 || f.pictures[n].At > at+0.02 || sound[min(i+600, len(sound)-1)] < 200 {
			continue // the picture was dropped, or the beep is not whole
		}
		if beeps++; luma[n] < 128 {
			t.Errorf("the beep at %.3f s has no flash", at)
		}
		worst = max(worst, f.pictures[n].At-at, at-f.pictures[n].At)
	}
	if beeps == 0 {
		t.Error("no beep was recorded")
	}
	t.Logf("begins %.2f s before the press; %d beeps, at most %.1f ms from their flashes", pre, beeps, worst*1000)
}
