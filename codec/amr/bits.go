package amr

// bitWriter appends runs of bits, most significant first.
type bitWriter struct {
	buf     []byte
	aligned bool // each run starts a new byte
	free    int  // unused low bits in the last byte
}

// part appends the first n bits of src.
func (w *bitWriter) part(src []byte, n int) {
	for i := 0; n > 0; i, n = i+1, n-8 {
		take := min(n, 8)
		b := src[i] & highBits(take)
		if w.free > 0 {
			w.buf[len(w.buf)-1] |= b >> (8 - w.free)
		}
		if take > w.free {
			w.buf = append(w.buf, b<<w.free)
			w.free += 8
		}
		w.free -= take
	}
	if w.aligned {
		w.free = 0
	}
}

// bitReader reads what bitWriter writes.
type bitReader struct {
	buf     []byte
	aligned bool
	pos     int // in bits
}

func (r *bitReader) left() int { return 8*len(r.buf) - r.pos }

// part appends the next n bits to dst, padded with zeros. They must be there.
func (r *bitReader) part(dst []byte, n int) []byte {
	for ; n > 0; n -= 8 {
		take, i, shift := min(n, 8), r.pos/8, r.pos%8
		b := r.buf[i] << shift
		if shift+take > 8 {
			b |= r.buf[i+1] >> (8 - shift)
		}
		dst = append(dst, b&highBits(take))
		r.pos += take
	}
	if r.aligned {
		r.pos = 8 * octets(r.pos)
	}
	return dst
}

func highBits(n int) byte { return 0xff << (8 - n) }
