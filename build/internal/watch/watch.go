// Package watch reads a saved call with FFmpeg, so that tests judge it by a
// decoder that is not ours.
package watch

import (
	"encoding/binary"
	"math"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"bodycam/build/internal/rig"
)

// decode fails the test at any complaint of FFmpeg's.
func decode(t rig.T, path string, output ...string) []byte {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command("ffmpeg", slices.Concat([]string{"-nostdin", "-v", "error", "-xerror", "-copyts", "-i", path}, output, []string{"-"})...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("FFmpeg cannot decode %s: %v\n%s", path, err, complaints.String())
	}
	return out
}

// Luma returns the luma plane of each picture, scaled to a size.
func Luma(t rig.T, path string, width, height int) [][]byte {
	t.Helper()
	filter := "extractplanes=y,scale=" + strconv.Itoa(width) + ":" + strconv.Itoa(height) + ":flags=area"
	data := decode(t, path, "-an", "-vf", filter, "-vsync", "passthrough", "-enc_time_base", "1/90000", "-f", "rawvideo")
	return slices.Collect(slices.Chunk(data, width*height))
}

// Packets returns the time, in seconds, and the size of each coded picture.
func Packets(t rig.T, path string) (times []float64, sizes []int) {
	t.Helper()
	for _, line := range strings.Fields(rig.Run(t, "ffprobe", "-v", "error", "-select_streams", "v", "-show_entries", "packet=pts_time,size", "-of", "csv=p=0", path)) {
		fields := strings.Split(line+",", ",")
		at, _ := strconv.ParseFloat(fields[0], 64)
		size, _ := strconv.Atoi(fields[1])
		times, sizes = append(times, at), append(sizes, size)
	}
	return times, sizes
}

// PicturesSoFar counts what can be decoded of a file that is still being written,
// which may be absent or end in mid-frame.
func PicturesSoFar(path string) int {
	out, _ := exec.Command("ffprobe", "-v", "quiet", "-select_streams", "v", "-count_frames",
		"-show_entries", "stream=nb_read_frames", "-of", "default=nw=1:nk=1", path).Output()
	n, _ := strconv.Atoi(strings.TrimSpace(string(out)))
	return n
}

// Loudness returns the RMS level, from 0 to 1, of each 10 ms of sound from time 0.
func Loudness(t rig.T, path string) (levels []float64) {
	t.Helper()
	data := decode(t, path, "-vn", "-af", "aresample=16000:async=1:min_hard_comp=0.001:first_pts=0", "-ac", "1", "-f", "s16le")
	for block := range slices.Chunk(data, 320) {
		power := 0.0
		for sample := range slices.Chunk(block, 2) {
			power += math.Pow(float64(int16(binary.LittleEndian.Uint16(sample)))/32768, 2)
		}
		levels = append(levels, math.Sqrt(power/160))
	}
	return levels
}

// SquaredError is the mean over two planes of one size.
func SquaredError(a, b []byte) float64 {
	sum := 0
	for i := range a {
		d := int(a[i]) - int(b[i])
		sum += d * d
	}
	return float64(sum) / float64(len(a))
}

// Nearest returns the index of the plane in clip that is most like plane.
func Nearest(clip [][]byte, plane []byte) (index int) {
	least := math.Inf(1)
	for i := range clip {
		if e := SquaredError(clip[i], plane); e < least {
			index, least = i, e
		}
	}
	return index
}
