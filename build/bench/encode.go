package main

import (
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"bodycam/build/internal/rig"
)

// encode is one encoder's output over a race.
type encode struct {
	name  string
	units []unit
	// dropped counts the pictures that are missing.
	dropped int
	// These are of one pass of the clip, once it is judged.
	psnr, kbps float64
}

// judge counts the pictures in the last rounds of an encode, and decodes its last whole pass of the clip.
func (b *bench) judge(e *encode, truth *clip, rounds int) {
	frames := len(b.clip.frames)
	last := e.units[len(e.units)-1]
	first := slices.IndexFunc(e.units, func(u unit) bool { return last.framesAfter(u) < rounds*frames })
	e.dropped += max(0, rounds*frames-len(e.units[first:]))
	start := -1
	for i, u := range e.units {
		if u.key && last.framesAfter(u) >= frames-1 {
			start = i
		}
	}
	if start < 0 {
		b.t.Fatalf("the %s video is shorter than the clip: it has %d pictures", e.name, len(e.units))
	}
	pass := slices.DeleteFunc(slices.Clone(e.units[start:]), func(u unit) bool { return u.framesAfter(e.units[start]) >= frames })
	e.kbps = float64(8*len(annexB(pass))) / 1000 / b.clip.duration().Seconds()
	e.psnr = truth.psnr(pass)
}

// numbered gives timestamps to units that have none, as those of a raw H.264 file.
func numbered(units []unit) []unit {
	for i := range units {
		units[i].timestamp = uint32(i * frameTicks)
	}
	return units
}

// packetLine is a packet in FFmpeg's format "framecrc": its time, its size, and its flags
// unless it is a key frame and no more.
var packetLine = regexp.MustCompile(`(?m)^0, *-?\d+, *(-?\d+), *\d+, *(\d+), 0x\w+(, F=0x0)?`)

// savedVideo has FFmpeg read the pictures of a file.
func savedVideo(t rig.T, path string) (units []unit) {
	const copyVideo = "-map 0:v -c copy -bsf:v h264_mp4toannexb "
	plain := filepath.Join(t.TempDir(), "video.h264")
	list := rig.Run(t, "ffmpeg", slices.Concat([]string{"-v", "error", "-i", path},
		strings.Fields(copyVideo+"-f h264"), []string{plain}, strings.Fields(copyVideo+"-f framecrc -"))...)
	ticks := 90000 * number(t, []byte(list), `#tb 0: (\d+)/`) / number(t, []byte(list), `#tb 0: \d+/(\d+)`)
	stream := readFile(t, plain)
	for _, m := range packetLine.FindAllStringSubmatch(list, -1) {
		at, _ := strconv.Atoi(m[1])
		size, _ := strconv.Atoi(m[2])
		units = append(units, unit{data: stream[:size], timestamp: uint32(float64(at) * ticks), key: m[3] == ""})
		stream = stream[size:]
	}
	if len(units) == 0 || len(stream) > 0 {
		t.Fatalf("FFmpeg lists %d pictures in %s, and %d bytes are left over", len(units), path, len(stream))
	}
	return units
}
