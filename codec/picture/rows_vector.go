//go:build amd64 || arm64

package picture

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// useVector selects AVX2 or NEON, which every ARM64 processor has.
var useVector = runtime.GOARCH == "arm64" || cpu.X86.HasAVX2

// block is the outputs that one turn of an assembly loop produces. The wrappers
// return how many outputs are done.
const block = 16

func splitPairsVector(cb, cr, pairs []byte) int {
	n := vectorPart(cb)
	if n > 0 {
		splitPairsBlocks(&cb[0], &cr[0], &pairs[0], n/block)
	}
	return n
}

func unpackYUYVVector(luma0, luma1, cb, cr, top, bottom []byte) int {
	n := vectorPart(cb)
	if n > 0 {
		unpackYUYVBlocks(&luma0[0], &luma1[0], &cb[0], &cr[0], &top[0], &bottom[0], n/block)
	}
	return n
}

func halveRowsVector(dst, top, bottom []byte) int {
	n := vectorPart(dst)
	if n > 0 {
		halveRowsBlocks(&dst[0], &top[0], &bottom[0], n/block)
	}
	return n
}

func vectorPart(row []byte) int {
	if !useVector {
		return 0
	}
	return len(row) &^ (block - 1)
}

//go:noescape
func splitPairsBlocks(cb, cr, pairs *byte, blocks int)

//go:noescape
func unpackYUYVBlocks(luma0, luma1, cb, cr, top, bottom *byte, blocks int)

//go:noescape
func halveRowsBlocks(dst, top, bottom *byte, blocks int)
