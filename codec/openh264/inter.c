#include "macroblock.h"

enum {
	// A.3.1 allows a macroblock 3200 bits. The writer holds back up to 4 bytes.
	MAX_MACROBLOCK = 3200 / 8 - 4,
	// What may be written for a macroblock before it is found to be over that.
	ROOM = 4096,
	// What ending a slice may add: held bits, a run of skips, and their escapes.
	SLICE_END = 14,
	CACHE_LINE = 64,
};

// What OpenH264 declares in its parameter sets.
enum { FRAME_NUM_BITS = 15, ORDER_COUNT_BITS = 16, INITIAL_QP = 26 };

bool inter_open(inter_coder *c, int width, int height, unsigned max_nal)
{
	c->width = width;
	c->height = height;
	c->columns = (width + 15) / 16;
	c->rows = (height + 15) / 16;
	c->max_nal = max_nal;
	int cores;
	uint32_t processor = oh_processor(&cores);
	oh_choose_interpolators(&c->interpolate, processor);
	oh_choose_extenders(&c->extenders, processor);
	c->summaries = calloc(c->columns * c->rows, sizeof *c->summaries);
	c->capacity = (size_t)c->columns * c->rows * 384 + ROOM;
	c->unit = malloc(c->capacity);
	return c->summaries && c->unit;
}

void inter_close(inter_coder *c)
{
	free(c->summaries);
	free(c->unit);
}

void inter_follow_key(inter_coder *c, picture key, picture spare)
{
	c->reference = key;
	c->current = spare;
	c->frame_num = 0;
	memset(c->summaries, 0, c->columns * c->rows * sizeof *c->summaries);
}

// copy_overhang copies a square that reaches past the source, and repeats the edges.
static void copy_overhang(uint8_t *to, const uint8_t *from, int stride, int side, int width, int height)
{
	for (int y = 0; y < side; y++) {
		const uint8_t *row = from + (intptr_t)stride * (y < height ? y : height - 1);
		for (int x = 0; x < side; x++)
			to[16 * y + x] = row[x < width ? x : width - 1];
	}
}

// load reads a macroblock from the camera's own buffer, which is never copied whole.
static void load(const inter_coder *c, macroblock *m, const picture *source)
{
	uint8_t *from[3];
	locate(from, source, m->column, m->row);
	int width = c->width - 16 * m->column, height = c->height - 16 * m->row;
	if (width >= 16 && height >= 16) {
		copy_square(m->luma, 16, from[0], source->stride[0], 16);
		copy_square(m->chroma, 16, from[1], source->stride[1], 8);
		copy_square(m->chroma + 8, 16, from[2], source->stride[2], 8);
	} else {
		copy_overhang(m->luma, from[0], source->stride[0], 16, width, height);
		copy_overhang(m->chroma, from[1], source->stride[1], 8, width / 2, height / 2);
		copy_overhang(m->chroma + 8, from[2], source->stride[2], 8, width / 2, height / 2);
	}
}

// A macroblock spans 32 rows in each of three pictures, which is more streams than a
// processor's own prefetcher follows. So each fetches a share of the next row of
// macroblocks, in the order of its addresses.
static inline __attribute__((always_inline)) void prefetch(const picture *p, int column, int row)
{
	uintptr_t luma = (uintptr_t)p->plane[0] + (uintptr_t)p->stride[0] * 16 * row + 4 * CACHE_LINE * column;
	uintptr_t chroma = (uintptr_t)p->stride[1] * 8 * row + CACHE_LINE * column;
	for (int line = 0; line < 4; line++)
		__builtin_prefetch((const void *)(luma + line * CACHE_LINE), 0, 2);
	__builtin_prefetch((const void *)((uintptr_t)p->plane[1] + chroma), 0, 2);
	__builtin_prefetch((const void *)((uintptr_t)p->plane[2] + chroma), 0, 2);
}

typedef struct {
	bit_writer bits;
	const uint8_t *start; // of the NAL unit
	int first;            // macroblock
	int skipped;          // macroblocks since the last that was written
} slice;

// begin_slice writes slice_header (7.3.3).
static void begin_slice(const frame *f, slice *s, int first)
{
	enum { REFERENCE_SLICE = 0x61, P_SLICE = 0 };
	bit_writer *w = &s->bits;
	s->start = w->next + START_CODE;
	s->first = first;
	s->skipped = 0;
	begin_nal(w, REFERENCE_SLICE);
	put_ue(w, first);
	put_ue(w, P_SLICE);
	put_ue(w, 0); // pic_parameter_set_id
	put_bits(w, f->coder->frame_num, FRAME_NUM_BITS);
	put_bits(w, 2 * f->coder->frame_num, ORDER_COUNT_BITS);
	put_bits(w, 0, 3); // no change to the number, order or marking of references
	put_se(w, f->qp - INITIAL_QP);
	put_ue(w, 0); // disable_deblocking_filter_idc
	put_se(w, DEBLOCK_OFFSET);
	put_se(w, DEBLOCK_OFFSET);
}

static void end_slice(slice *s)
{
	if (s->skipped)
		put_ue(&s->bits, s->skipped);
	end_nal(&s->bits);
}

static void find_neighbours(const inter_coder *c, macroblock *m, int slice_first)
{
	int before = m->row * c->columns + m->column - slice_first; // in this slice
	bool first = m->column == 0, last = m->column == c->columns - 1;
	m->left = !first && before >= 1 ? m->summary - 1 : NULL;
	m->above = before >= c->columns ? m->summary - c->columns : NULL;
	m->above_left = !first && before > c->columns ? m->summary - c->columns - 1 : NULL;
	m->above_right = !last && before >= c->columns - 1 ? m->summary - c->columns + 1 : NULL;
}

static void summarize(const macroblock *m, bool skipped)
{
	*m->summary = (summary){
		.motion = m->motion,
		.sad = m->sad,
		.chroma_sad = m->chroma_sad.left + m->chroma_sad.right,
		.intra = m->intra,
		.skipped = skipped,
	};
}

static void code_macroblock(const frame *f, macroblock *m, slice *s)
{
	find_neighbours(f->coder, m, s->first);
	bool skipped = !predict(f, m);
	if (!skipped) {
		quantize(f, m, m->intra ? &f->intra : &f->inter);
		skipped = !m->intra && !m->coded_squares && !m->has_chroma_dc && same_vector(m->motion, m->skip_motion);
	}
	summarize(m, skipped);
	if (skipped) {
		s->skipped++;
		return;
	}
	put_ue(&s->bits, s->skipped);
	s->skipped = 0;
	bit_writer before = s->bits;
	write_macroblock(&s->bits, m);
	if (s->bits.next - before.next > MAX_MACROBLOCK) { // as only finely quantized noise is
		quantizers sparse = without_odd_frequencies(f->inter);
		quantize(f, m, &sparse);
		summarize(m, false);
		s->bits = before;
		write_macroblock(&s->bits, m);
	}
	reconstruct(f, m);
}

// code_row reports whether there was room for the row.
static bool code_row(const frame *f, const picture *source, int row, slice *s)
{
	inter_coder *c = f->coder;
	macroblock m;
	m.row = row;
	for (m.column = 0; m.column < c->columns; m.column++) {
		if (s->bits.next + ROOM > c->unit + c->capacity)
			return false;
		int number = row * c->columns + m.column;
		m.summary = &c->summaries[number];
		locate(m.plane, &c->current, m.column, row);
		load(c, &m, source);
		prefetch(source, m.column, row + 1);
		prefetch(&c->current, m.column, row + 1);
		prefetch(&c->reference, m.column, row + 2);

		slice before = *s;
		code_macroblock(f, &m, s);
		if (c->max_nal && s->bits.next - s->start + SLICE_END > c->max_nal) {
			*s = before;
			end_slice(s);
			begin_slice(f, s, number);
			code_macroblock(f, &m, s);
		}
		c->still += stands_still(m.summary);
	}
	return true;
}

size_t inter_encode(inter_coder *c, const picture *source, int qp)
{
	frame f = {.coder = c, .qp = qp};
	choose_quantizers(&f);
	c->frame_num = (c->frame_num + 1) % (1 << FRAME_NUM_BITS);
	c->still = 0;
	slice s = {.bits.next = c->unit};
	begin_slice(&f, &s, 0);
	for (int row = 0; row < c->rows; row++) {
		if (!code_row(&f, source, row, &s))
			return 0;
		// Intra prediction needs the row above unfiltered. One row later it is still in the cache.
		if (row > 0)
			deblock_row(&f, row - 1);
	}
	deblock_row(&f, c->rows - 1);
	end_slice(&s);

	picture done = c->current;
	oh_extend(done.plane, 16 * c->columns, 16 * c->rows, done.stride, c->extenders.luma, c->extenders.chroma);
	c->current = c->reference;
	c->reference = done;
	return s.bits.next - c->unit;
}
