//go:build amd64 || arm64

package picture

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

// runKernels returns all that the kernels write for n outputs a row, with the
// bytes around it.
func runKernels(n int, top, bottom []byte) []byte {
	out := make([]byte, 7*(2*n+2))
	row := func(i, size int) []byte { return out[i*(2*n+2)+1:][:size] }
	splitPairs(row(0, n), row(1, n), top[:2*n])
	unpackYUYV(row(2, 2*n), row(3, 2*n), row(4, n), row(5, n), top, bottom)
	halveRows(row(6, n), top[:2*n], bottom[:2*n])
	return out
}

func TestVectorKernelsMatchThePortableOnes(t *testing.T) {
	available := useVector
	defer func() { useVector = available }()
	t.Log("vector unit:", available)
	random := rand.NewChaCha8([32]byte{})
	for n := range 100 {
		top, bottom := make([]byte, 4*n), make([]byte, 4*n)
		_, _ = random.Read(top)
		_, _ = random.Read(bottom)
		useVector = false
		want := runKernels(n, top, bottom)
		useVector = available
		if got := runKernels(n, top, bottom); !bytes.Equal(got, want) {
			t.Fatalf("rows of %d:\n got %x\nwant %x", n, got, want)
		}
	}
}

func BenchmarkConvert720p(b *testing.B) {
	available := useVector
	defer func() { useVector = available }()
	data := make([]byte, 2560*720)
	for _, format := range []Format{NV12, YUYV} {
		for _, vector := range []bool{false, available} {
			b.Run(fmt.Sprintf("%v/vector=%v", format, vector), func(b *testing.B) {
				useVector = vector
				f := &Frame{Format: format, Width: 1280, Height: 720, Planes: [3][]byte{data, data}, Strides: [3]int{2560, 2560}}
				var c Converter
				for b.Loop() {
					if _, err := c.I420(f); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
