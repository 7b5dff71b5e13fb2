package m2m

import (
	"testing"

	"bodycam/codec/picture"
	"bodycam/hal/internal/v4l2"
)

func TestI420IsInterleavedIntoAPaddedNV12Buffer(t *testing.T) {
	src := &picture.Frame{
		Format: picture.I420, Width: 4, Height: 2,
		Planes: [3][]byte{[]byte("abcd-efgh"), []byte("UV"), []byte("uv")}, Strides: [3]int{5, 2, 2},
	}
	memory, dst := []byte("...................................."), picture.Frame{Format: picture.NV12}
	if !(v4l2.Format{Width: 4, Height: 4, Parts: 1, Strides: [3]int{6}}).Lay(&dst, [3][]byte{memory}) {
		t.Fatal("the buffer was found too short")
	}
	copyFrame(&dst, src)
	if want := "abcd..efgh..............UuVv........"; string(memory) != want {
		t.Errorf("got %s, want %s", memory, want)
	}
}
