package openh264

import (
	"bufio"
	"encoding/hex"
	"errors"
	"image"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"

	"bodycam/codec/h264"
	"bodycam/codec/internal/peer"
	"bodycam/codec/picture"
)

// rig is an encoder at 30 frames/s, fed from frame.
type rig struct {
	*encoder
	t     *testing.T
	frame *picture.Frame
	all   []byte // the stream so far
}

func newRig(t *testing.T, width, height int, p Params) *rig {
	r := &rig{t: t, frame: picture.NewI420(width, height)}
	var img image.YCbCr
	source := video.ReaderFunc(func() (image.Image, func(), error) {
		r.frame.View(&img)
		return &img, nil, nil
	})
	e, err := p.BuildVideoEncoder(source, prop.Media{Video: prop.Video{Width: width, Height: height, FrameRate: 30}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	r.encoder = e.(*encoder)
	return r
}

func at(bitRate, keyInterval int) Params {
	return Params{BaseParams: codec.BaseParams{BitRate: bitRate, KeyFrameInterval: keyInterval}}
}

func (r *rig) next() []byte {
	unit, _, err := r.Read()
	if err != nil {
		r.t.Fatal(err)
	}
	r.all = append(r.all, unit...)
	return unit
}

func (r *rig) noise(random *rand.ChaCha8) { _, _ = random.Read(r.frame.Planes[0]) }

func isKey(unit []byte) bool { return len(unit) > 4 && unit[4]&0x1f == 7 }

func footage(t *testing.T) string {
	path, _ := peer.Run(t, nil, "../../build/footage.sh")
	return strings.TrimSpace(string(path))
}

// play calls each with every frame of the footage.
func play(t *testing.T, each func(i int, f *picture.Frame)) {
	file, err := os.Open(footage(t))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	in, f := bufio.NewReader(file), picture.NewI420(1280, 720)
	_, _ = in.ReadString('\n')
	for i := 0; ; i++ {
		if _, err := in.ReadString('\n'); errors.Is(err, io.EOF) {
			return
		}
		if _, err := io.ReadFull(in, f.Planes[0][:1280*720*3/2]); err != nil {
			t.Fatal(err)
		}
		each(i, f)
	}
}

func TestFootageKeepsItsRateAndQuality(t *testing.T) {
	r, frames := newRig(t, 1280, 720, at(1_500_000, 60)), 0
	play(t, func(i int, f *picture.Frame) {
		r.frame, frames = f, i+1
		if unit := r.next(); len(unit) == 0 || isKey(unit) != (i%60 == 0) {
			t.Fatalf("frame %d has %d bytes, key %v", i, len(unit), isKey(unit))
		}
	})
	_, report := peer.Run(t, r.all, "ffmpeg", "-xerror", "-err_detect", "explode", "-r", "30", "-f", "h264", "-i", "-", "-i", footage(t), "-lavfi", "psnr", "-f", "null", "-")
	db, _ := strconv.ParseFloat(regexp.MustCompile(`PSNR y:([\d.]+)`).FindStringSubmatch(report)[1], 64)
	rate := float64(8*len(r.all)) * 30 / float64(frames)
	t.Logf("%d frames, %.0f bit/s, %.2f dB", frames, rate, db)
	if math.Abs(rate/1_500_000-1) > 0.05 || db < 43.4 {
		t.Errorf("%.0f bit/s at %.2f dB", rate, db)
	}
}

// A link of exactly the target rate must never have much queued, key frames and
// changes of rate included.
func TestFootageFollowsTheBitRate(t *testing.T) {
	const stretch = 70
	rates := []int{800_000, 300_000, 120_000, 600_000}
	r := newRig(t, 640, 360, at(rates[0], 60))
	var scaler picture.Scaler
	var queued, longest float64
	spent := make([]int, len(rates))
	play(t, func(i int, f *picture.Frame) {
		rate := rates[i/stretch]
		if err := r.SetBitRate(rate); err != nil {
			t.Fatal(err)
		}
		r.frame = scaler.Shrink(f, 1)
		bits := 8 * len(r.next())
		if bits == 0 && rate > 200_000 { // less is too little for the liveliest passage
			t.Errorf("frame %d was left out", i)
		}
		spent[i/stretch] += bits
		queued = max(0, queued+float64(bits)/float64(rate)-1.0/30)
		longest = max(longest, queued)
	})
	for i, rate := range rates {
		if got := spent[i] * 30 / stretch; math.Abs(float64(got)/float64(rate)-1) > 0.15 {
			t.Errorf("asked for %d bit/s, got %d", rate, got)
		}
	}
	if t.Logf("longest queue %.2f s", longest); longest > 0.5 {
		t.Errorf("%.2f s was queued", longest)
	}
	peer.FFmpeg(t, r.all, "-f h264 -i - -f null -")
}

// A mobile link's capacity changes severalfold from one moment to the next.
// Single frames vary with the scene, so the second and third are held to about a
// factor of two, where the rate has changed by three or more.
func TestNewBitRateHoldsFromTheSecondFrame(t *testing.T) {
	const stretch = 13
	rates := []int{1_000_000, 250_000, 1_500_000, 300_000}
	r := newRig(t, 640, 360, at(rates[0], 0))
	var scaler picture.Scaler
	var bits int
	play(t, func(i int, f *picture.Frame) {
		rate := rates[i/stretch%len(rates)]
		if err := r.SetBitRate(rate); err != nil {
			t.Fatal(err)
		}
		r.frame = scaler.Shrink(f, 1)
		unit := r.next()
		if i > 0 && (isKey(unit) || len(unit) == 0) {
			t.Errorf("frame %d is a key frame, or was left out", i)
		}
		switch i % stretch {
		case 1:
			bits = 8 * len(unit)
		case 2:
			bits += 8 * len(unit)
			if share := float64(bits) * 30 / 2 / float64(rate); i > stretch && (share < 0.4 || share > 2) {
				t.Errorf("frames %d and %d took %.2f of %d bit/s", i-1, i, share, rate)
			}
		}
	})
}

func TestNoiseCannotBreakTheBitRate(t *testing.T) {
	r, random := newRig(t, 320, 240, at(100_000, 60)), rand.NewChaCha8([32]byte{})
	for range 300 {
		r.noise(random)
		r.next()
	}
	if rate := 8 * len(r.all) / 10; rate > 115_000 || rate < 85_000 {
		t.Errorf("%d bit/s", rate)
	}
	peer.FFmpeg(t, r.all, "-f h264 -i - -f null -")
}

func TestStillSceneBurstingIntoMotionDoesNotClogTheLink(t *testing.T) {
	for _, maxNAL := range []int{0, 1200} {
		p := at(2_000_000, 0)
		p.MaxNALSize = maxNAL
		r, random := newRig(t, 640, 480, p), rand.NewChaCha8([32]byte{})
		for i := range 50 {
			if i >= 40 {
				r.noise(random)
				_, _ = random.Read(r.frame.Planes[1])
				_, _ = random.Read(r.frame.Planes[2])
			}
			if size := len(r.next()); 8*size > p.BitRate*4/10 {
				t.Errorf("frame %d has %d bytes", i, size)
			}
		}
		peer.FFmpeg(t, r.all, "-v error -f h264 -i - -f null -")
	}
}

func TestKeyFrameOnDemandStartsADecodableStream(t *testing.T) {
	r := newRig(t, 64, 50, at(200_000, 0))
	var keys []int
	for i := range 100 {
		if i == 71 {
			r.all = nil
			_ = r.Controller().(codec.KeyFrameController).ForceKeyFrame()
		}
		if r.frame.Planes[0][i] = 255; isKey(r.next()) {
			keys = append(keys, i)
		}
	}
	decoded := peer.FFmpeg(t, r.all, "-f h264 -i - -f rawvideo -")
	if !slices.Equal(keys, []int{0, 71}) || len(decoded) != 29*64*50*3/2 {
		t.Errorf("keys at %v; %d bytes decoded", keys, len(decoded))
	}
}

func TestKeyFrameFollowsAFailure(t *testing.T) {
	r := newRig(t, 64, 48, at(200_000, 0))
	r.next()
	_ = r.ForceKeyFrame()
	r.engine.bridge.params.width = 0
	if _, _, err := r.Read(); err == nil {
		t.Fatal("the library took a picture without width")
	}
	r.engine.bridge.params.width = 64
	if !isKey(r.next()) {
		t.Error("a frame was predicted from a picture that failed")
	}
}

func TestNALUnitsFitSingleNALMode(t *testing.T) {
	p := at(4_000_000, 10)
	p.MaxNALSize = 1000
	r, random := newRig(t, 320, 240, p), rand.NewChaCha8([32]byte{})
	packetizer := h264.Packetizer{MaxPayload: p.MaxNALSize, SingleNAL: true}
	packets := 0
	for range 20 {
		r.noise(random)
		if err := packetizer.Packetize(r.next(), func([]byte, bool) { packets++ }); err != nil {
			t.Fatal(err)
		}
	}
	if packets < 200 {
		t.Errorf("only %d packets, so the limit was not put to the test", packets)
	}
	peer.FFmpeg(t, r.all, "-v error -f h264 -i - -f null -")
}

func TestSDPSaysWhatTheSPSSays(t *testing.T) {
	for size, want := range map[image.Point]string{{320, 240}: "42c01f", {1280, 720}: "42c01f", {1280, 960}: "42c020", {1920, 1080}: "42c028"} {
		sps := hex.EncodeToString(newRig(t, size.X, size.Y, at(1_500_000, 0)).next()[5:8])
		if sdp := h264.ProfileLevelID(size.X, size.Y, 30); sps != want || sdp != want {
			t.Errorf("%v: the SPS says %s and the SDP %s, want %s", size, sps, sdp, want)
		}
	}
}

func TestMisuseIsRefusedAndNothingIsAllocated(t *testing.T) {
	r := newRig(t, 64, 48, at(100_000, 5))
	if allocs := testing.AllocsPerRun(20, func() { _, _, _ = r.Read() }); allocs != 0 {
		t.Errorf("%v allocations a frame", allocs)
	}
	r.frame.Planes[2] = r.frame.Planes[2][1:]
	if _, _, err := r.Read(); err == nil {
		t.Error("a short plane was encoded")
	}
	r.Close()
	if _, _, err := r.Read(); !errors.Is(err, io.EOF) {
		t.Errorf("after Close: %v", err)
	}
	for _, v := range []prop.Video{{Width: 64, Height: 48}, {Width: 63, Height: 48, FrameRate: 30}, {Width: 16384, Height: 16384, FrameRate: 30}} {
		p := at(100_000, 0)
		if _, err := p.BuildVideoEncoder(nil, prop.Media{Video: v}); err == nil {
			t.Errorf("built an encoder for %+v", v)
		}
	}
}
