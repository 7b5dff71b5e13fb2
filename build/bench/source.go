package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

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

var (
	i420  = source{"I420", "I420", "i420", "yuv420p", frameSize, false}
	nv12  = source{"NV12", "NV12", "nv12", "nv12", frameSize, false}
	yuyv  = source{"YUYV", "YUYV", "yuy2", "yuyv422", 2 * lumaSize, false}
	still = source{"still", "I420", "i420", "yuv420p", frameSize, true}

	sources = []source{i420, nv12, yuyv, still}
)

// scene is a source's frames in a file, which the agent and its peers both play.
type scene struct {
	source
	path string
	file *os.File
	// truth is what the pictures should look like.
	truth *clip
}

// makeScene repeats the clip to last for so many rounds and their start, as GStreamer
// cannot loop a file at no cost. The file is large and in memory, so close it after use.
func (b *bench) makeScene(s source, rounds int) scene {
	fd, err := unix.MemfdCreate("scene", unix.MFD_CLOEXEC)
	must(b.t, err)
	sc := scene{source: s, path: filepath.Join(b.t.TempDir(), "clip.yuv"), file: os.NewFile(uintptr(fd), "scene"), truth: b.clip}
	must(b.t, os.Symlink(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd), sc.path))
	filter := "null"
	if s.still {
		filter = "trim=end_frame=1,loop=loop=-1:size=1,noise=alls=3:allf=t"
		sc.truth = b.clip.firstPicture()
	}
	rig.Run(b.t, "ffmpeg", "-v", "error", "-stream_loop", "-1", "-i", b.clip.path, "-vf", filter, "-fps_mode", "passthrough",
		"-frames:v", fmt.Sprint((rounds+1)*len(b.clip.frames)), "-pix_fmt", s.ffmpegFormat, "-f", "rawvideo", "-y", sc.path)
	return sc
}

func (s scene) cameraSection() string {
	return cameraSection(s.path) + fmt.Sprintf("format = %q\nwidth = %d\nheight = %d\nfps = %d\n", s.format, width, height, fps)
}

// read returns GStreamer elements that read each frame of a file straight into the
// buffer that the next element gets, as the agent does.
func (s source) read(path string) string {
	return fmt.Sprintf("filesrc location=%s blocksize=%d ! rawvideoparse format=%s width=%d height=%d framerate=%d/1",
		path, s.frameSize, s.gstFormat, width, height, fps)
}

// camera returns GStreamer elements that deliver each frame at its time.
func (s scene) camera() string { return s.read(s.path) + " ! clocksync" }

// toPlanar is GStreamer's conversion to I420.
const toPlanar = "videoconvert ! video/x-raw,format=I420"

// planarCamera is camera with a conversion, if one is needed.
func (s scene) planarCamera() string {
	if s.format == "I420" {
		return s.camera()
	}
	return s.camera() + " ! " + toPlanar
}

// makeSpeech returns a WAV file of synthetic speech.
func makeSpeech(t rig.T, length time.Duration) string {
	path := filepath.Join(t.TempDir(), "speech.wav")
	text := strings.Repeat("Unit seven is at the north gate and needs an ambulance. ", 2)
	rig.Run(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "flite=voice=slt:text="+text, "-af", "aloop=loop=-1:size=1000000",
		"-t", fmt.Sprint(length.Seconds()), "-ar", "16000", "-ac", "1", path)
	return path
}
