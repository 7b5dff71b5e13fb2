package picture

// The row kernels. Each lets the vector unit do as many whole blocks as it can,
// and does the rest in the portable form, which gives the same bytes.

// splitPairs takes interleaved chroma apart.
func splitPairs(cb, cr, pairs []byte) {
	for x := splitPairsVector(cb, cr, pairs); x < len(cb); x++ {
		cb[x], cr[x] = pairs[2*x], pairs[2*x+1]
	}
}

// unpackYUYV turns two rows of YUYV into two of luma and one of each chroma.
func unpackYUYV(luma0, luma1, cb, cr, top, bottom []byte) {
	for x := unpackYUYVVector(luma0, luma1, cb, cr, top, bottom); x < len(cb); x++ {
		t, b := top[4*x:][:4], bottom[4*x:][:4]
		luma0[2*x], luma0[2*x+1] = t[0], t[2]
		luma1[2*x], luma1[2*x+1] = b[0], b[2]
		cb[x], cr[x] = average(t[1], b[1]), average(t[3], b[3])
	}
}

// halveRows averages blocks of two by two.
func halveRows(dst, top, bottom []byte) {
	for x := halveRowsVector(dst, top, bottom); x < len(dst); x++ {
		dst[x] = byte((int(top[2*x]) + int(top[2*x+1]) + int(bottom[2*x]) + int(bottom[2*x+1]) + 2) >> 2)
	}
}

func average(a, b byte) byte { return byte((int(a) + int(b) + 1) >> 1) }
