package picture

import (
	"bytes"
	"image"
	"image/jpeg"
	"math"
	"testing"

	"bodycam/codec/internal/peer"
)

// The width leaves a remainder after the vector blocks, in luma and in chroma.
const (
	width, height = 172, 96
	source        = "-f lavfi -i testsrc2=172x96,gblur=sigma=2 -frames:v 1 "
)

func packed(f *Frame) (b []byte) {
	for plane := range f.Planes {
		for y := range f.Height >> min(plane, 1) {
			b = append(b, f.row(plane, y, f.Width>>min(plane, 1))...)
		}
	}
	return b
}

func psnr(a, b []byte) float64 {
	if len(a) != len(b) {
		return 0
	}
	var sum float64
	for i := range a {
		sum += math.Pow(float64(a[i])-float64(b[i]), 2)
	}
	return 10 * math.Log10(255*255*float64(len(a))/sum)
}

// padded spreads rows out, as a driver does that aligns them.
func padded(plane []byte, rowBytes, stride int) (out []byte) {
	for ; len(plane) > 0; plane = plane[rowBytes:] {
		out = append(append(out, plane[:rowBytes]...), make([]byte, stride-rowBytes)...)
	}
	return out[:len(out)-stride+rowBytes]
}

// withoutHuffman removes the tables that USB cameras leave out.
func withoutHuffman(t *testing.T, data []byte) []byte {
	at := bytes.Index(data, []byte{0xff, 0xc4})
	if at < 0 {
		t.Fatal("no tables to remove")
	}
	return append(data[:at:at], data[at+2+int(data[at+2])<<8+int(data[at+3]):]...)
}

func TestConversionAgreesWithFFmpeg(t *testing.T) {
	want := peer.FFmpeg(t, nil, source+"-pix_fmt yuv420p -f rawvideo -")
	nv12 := peer.FFmpeg(t, nil, source+"-pix_fmt nv12 -f rawvideo -")
	yuyv := peer.FFmpeg(t, nil, source+"-pix_fmt yuyv422 -f rawvideo -")
	mjpeg := peer.FFmpeg(t, nil, "-v error "+source+"-pix_fmt yuvj422p -q:v 1 -qmin 1 -huffman default -f mjpeg -")
	const luma = width * height
	for name, c := range map[string]struct {
		frame Frame
		minDB float64
	}{
		"NV12":       {Frame{Format: NV12, Planes: [3][]byte{padded(nv12[:luma], width, 192), padded(nv12[luma:], width, 256)}, Strides: [3]int{192, 256}}, math.Inf(1)},
		"YUYV":       {Frame{Format: YUYV, Planes: [3][]byte{padded(yuyv, 2*width, 384)}, Strides: [3]int{384}}, 42},
		"MJPEG":      {Frame{Format: MJPEG, Planes: [3][]byte{mjpeg}}, 40},
		"bare MJPEG": {Frame{Format: MJPEG, Planes: [3][]byte{withoutHuffman(t, mjpeg)}}, 40},
	} {
		c.frame.Width, c.frame.Height = width, height
		got, err := new(Converter).I420(&c.frame)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if db := psnr(packed(got), want); db < c.minDB {
			t.Errorf("%s: %.1f dB from FFmpeg's picture", name, db)
		}
	}
}

func TestShrinkAgreesWithFFmpeg(t *testing.T) {
	f := NewI420(width*4, height*4)
	raw := peer.FFmpeg(t, nil, "-f lavfi -i testsrc2=688x384 -frames:v 1 -pix_fmt yuv420p -f rawvideo -")
	copy(f.Planes[0][:len(raw)], raw)
	var s Scaler
	for halvings, size := range []string{"688:384", "344:192", "172:96"} {
		want := peer.FFmpeg(t, raw, "-f rawvideo -s 688x384 -i - -vf scale="+size+":flags=area+accurate_rnd -f rawvideo -")
		got := s.Shrink(f, halvings)
		if db := psnr(packed(got), want); db < 48 || &got.Planes[0][0] == &f.Planes[0][0] {
			t.Errorf("%s: %.1f dB from FFmpeg's picture, or not a copy", size, db)
		}
	}
}

func TestI420IsNotCopiedAndNothingIsAllocated(t *testing.T) {
	var c Converter
	var s Scaler
	f := NewI420(width, height)
	if got, err := c.I420(f); err != nil || &got.Planes[2][0] != &f.Planes[2][0] {
		t.Errorf("copied, or %v", err)
	}
	yuyv := &Frame{Format: YUYV, Width: width, Height: height, Planes: [3][]byte{make([]byte, 2*width*height)}, Strides: [3]int{2 * width}}
	if allocs := testing.AllocsPerRun(3, func() {
		got, _ := c.I420(yuyv)
		s.Shrink(got, 2)
	}); allocs != 0 {
		t.Errorf("%v allocations a frame", allocs)
	}
}

func FuzzConvert(f *testing.F) {
	var grey bytes.Buffer
	if err := jpeg.Encode(&grey, image.NewGray(image.Rect(0, 0, 16, 16)), nil); err != nil {
		f.Fatal(err)
	}
	f.Add(grey.Bytes(), uint8(MJPEG), uint8(16), uint8(16), 0)
	f.Add(grey.Bytes(), uint8(MJPEG), uint8(32), uint8(16), 0)
	f.Add(make([]byte, 399), uint8(YUYV), uint8(50), uint8(4), 100)
	f.Add(make([]byte, 400), uint8(NV12), uint8(35), uint8(5), -40)
	f.Add(make([]byte, 400), uint8(I420), uint8(35), uint8(5), 40)
	f.Fuzz(func(t *testing.T, data []byte, format, w, h uint8, stride int) {
		in := Frame{Format: Format(format), Width: int(w), Height: int(h), Planes: [3][]byte{data, data, data}, Strides: [3]int{stride, stride, stride}}
		if out, err := new(Converter).I420(&in); err == nil {
			if got, want := len(packed(out)), int(w&^1)*int(h&^1)*3/2; got != want {
				t.Fatalf("%d bytes, want %d", got, want)
			}
			new(Scaler).Shrink(out, 2)
		}
	})
}
