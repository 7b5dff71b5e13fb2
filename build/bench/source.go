package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"bodycam/build/internal/rig"
)

// source is what stands in for a camera.
type source struct {
	name string
	// The pixel format's names in the agent, GStreamer and FFmpeg.
	format, gstFormat, ffmpegFormat string
	frameSize                       int
	// still holds the footage's first picture, with a sensor's noise.
	still bool
}

var sources = []source{
	{"I420", "I420", "i420", "yuv420p", frameSize, false},
	{"NV12", "NV12", "nv12", "nv12", frameSize, false},
	{"YUYV", "YUYV", "yuy2", "yuyv422", 2 * lumaSize, false},
	{"still", "I420", "i420", "yuv420p", frameSize, true},
}

// scene is a source's frames in a file, which the agent and its peers both play.
type scene struct {
	source
	path string
	// loop matches enough links to the file for the longest race.
	loop string
	// truth is what the pictures should look like.
	truth *clip
}

func (b *bench) makeScene(s source) scene {
	dir := b.t.TempDir()
	sc := scene{source: s, path: filepath.Join(dir, "clip.yuv"), loop: filepath.Join(dir, "pass*"), truth: b.clip}
	filter := "null"
	if s.still {
		filter = fmt.Sprintf("trim=end_frame=1,loop=loop=%d:size=1,noise=alls=3:allf=t", len(b.clip.frames)-1)
		sc.truth = b.clip.firstPicture()
	}
	rig.Run(b.t, "ffmpeg", "-v", "error", "-i", b.clip.path, "-vf", filter, "-pix_fmt", s.ffmpegFormat, "-f", "rawvideo", sc.path)
	rig.Run(b.t, "sync", sc.path) // or the kernel would write it out during the race
	for pass := range b.passes() {
		must(b.t, os.Link(sc.path, filepath.Join(dir, fmt.Sprint("pass", pass))))
	}
	return sc
}

// passes is how often a peer's input must hold the clip, as a peer cannot loop it.
func (b *bench) passes() int { return b.rounds + 4 }

func (s scene) cameraSection() string {
	return cameraSection(s.path) + fmt.Sprintf("format = %q\nwidth = %d\nheight = %d\nfps = %d\n", s.format, width, height, fps)
}

// camera returns GStreamer elements that deliver each frame at its time. They read
// it straight into the buffer that the next element gets, as the agent does.
func (s scene) camera() string {
	return fmt.Sprintf("splitfilesrc location=%s blocksize=%d ! rawvideoparse format=%s width=%d height=%d framerate=%d/1 ! clocksync",
		s.loop, s.frameSize, s.gstFormat, width, height, fps)
}

// planarCamera is camera with a conversion to I420, if that is needed.
func (s scene) planarCamera() string {
	if s.format == "I420" {
		return s.camera()
	}
	return s.camera() + " ! videoconvert ! video/x-raw,format=I420"
}

// makeSpeech returns a WAV file of synthetic speech.
func makeSpeech(t rig.T, length time.Duration) string {
	path := filepath.Join(t.TempDir(), "speech.wav")
	text := strings.Repeat("Unit seven is at the north gate and needs an ambulance. ", 2)
	rig.Run(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "flite=voice=slt:text="+text, "-af", "aloop=loop=-1:size=1000000",
		"-t", fmt.Sprint(length.Seconds()), "-ar", "16000", "-ac", "1", path)
	return path
}
