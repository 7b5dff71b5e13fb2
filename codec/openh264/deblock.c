// The deblocking filter (8.7), for frames with one quantizer and one motion vector
// in each macroblock.
#include "macroblock.h"

// Tables 8-16 and 8-17, from index 16. Below that nothing is filtered.
enum { FIRST_INDEX = 16, LAST_INDEX = 51 };

typedef struct {
	uint8_t alpha, beta;
	int8_t tc0[3]; // for strengths 1 to 3
} thresholds;

static const thresholds table[LAST_INDEX - FIRST_INDEX + 1] = {
	{4, 2, {0, 0, 0}},      {4, 2, {0, 0, 1}},       {5, 2, {0, 0, 1}},       {6, 3, {0, 0, 1}},
	{7, 3, {0, 0, 1}},      {8, 3, {0, 1, 1}},       {9, 3, {0, 1, 1}},       {10, 4, {1, 1, 1}},
	{12, 4, {1, 1, 1}},     {13, 4, {1, 1, 1}},      {15, 6, {1, 1, 1}},      {17, 6, {1, 1, 2}},
	{20, 7, {1, 1, 2}},     {22, 7, {1, 1, 2}},      {25, 8, {1, 1, 2}},      {28, 8, {1, 2, 3}},
	{32, 9, {1, 2, 3}},     {36, 9, {2, 2, 3}},      {40, 10, {2, 2, 4}},     {45, 10, {2, 3, 4}},
	{50, 11, {2, 3, 4}},    {56, 11, {3, 3, 5}},     {63, 12, {3, 4, 6}},     {71, 12, {3, 4, 6}},
	{80, 13, {4, 5, 7}},    {90, 13, {4, 5, 8}},     {101, 14, {4, 6, 9}},    {113, 14, {5, 7, 10}},
	{127, 15, {6, 8, 11}},  {144, 15, {6, 8, 13}},   {162, 16, {7, 10, 14}},  {182, 16, {8, 11, 16}},
	{203, 17, {9, 12, 18}}, {226, 17, {10, 13, 20}}, {255, 18, {11, 15, 23}}, {255, 18, {13, 17, 25}},
};

// An edge is of a kind from 0 to 15 if its quarters with those bits have strength 2
// and the others 0. MOVED is added if the others have strength 1.
enum { MOVED = 16, INSIDE_INTRA = 32, AROUND_INTRA = 33 };

typedef struct {
	int alpha, beta;
	_Alignas(16) int8_t limits[INSIDE_INTRA + 1][4]; // by the kind of edge
} filter;

static int index_of(int qp) { return qp + 2 * DEBLOCK_OFFSET < LAST_INDEX ? qp + 2 * DEBLOCK_OFFSET : LAST_INDEX; }

static void prepare(filter *f, int qp, bool chroma)
{
	thresholds t = table[index_of(qp) - FIRST_INDEX];
	f->alpha = t.alpha;
	f->beta = t.beta;
	for (int kind = 0; kind <= INSIDE_INTRA; kind++) {
		for (int quarter = 0; quarter < 4; quarter++) {
			int strength = kind == INSIDE_INTRA ? 3 : kind >> quarter & 1 ? 2 : kind >= MOVED;
			f->limits[kind][quarter] = (strength ? t.tc0[strength - 1] : -1) + chroma;
		}
	}
}

typedef struct {
	filter luma, chroma;
	uint8_t *plane[3]; // of the macroblock
	int luma_stride, chroma_stride;
} site;

// filter_edge takes the edge to the left of, or above, a column or row of blocks.
static inline void filter_edge(const site *s, bool left, int edge, int kind)
{
	const filter *y = &s->luma, *c = &s->chroma;
	uint8_t *luma = s->plane[0] + 4 * edge * (left ? 1 : s->luma_stride);
	int offset = 2 * edge * (left ? 1 : s->chroma_stride);
	uint8_t *cb = s->plane[1] + offset, *cr = s->plane[2] + offset;
	if (kind == AROUND_INTRA) {
		(left ? oh_strong_luma_left : oh_strong_luma_above)(luma, s->luma_stride, y->alpha, y->beta);
		(left ? oh_strong_chroma_left : oh_strong_chroma_above)(cb, cr, s->chroma_stride, c->alpha, c->beta);
	} else if (kind) {
		(left ? oh_filter_luma_left : oh_filter_luma_above)(luma, s->luma_stride, y->alpha, y->beta, y->limits[kind]);
		if (edge % 2 == 0)
			(left ? oh_filter_chroma_left : oh_filter_chroma_above)(cb, cr, s->chroma_stride, c->alpha, c->beta, c->limits[kind]);
	}
}

// coded_line returns a bit for each block with levels in a column or row.
static inline int coded_line(const summary *m, bool column, int line)
{
	if (!column)
		return m->coded_blocks >> 4 * line & 15;
	unsigned bits = m->coded_blocks >> line & 0x1111;
	return (bits | bits >> 3 | bits >> 6 | bits >> 9) & 15;
}

static inline __attribute__((always_inline)) void filter_edges(const site *s, bool left, const summary *m, const summary *neighbour)
{
	if (neighbour && (m->intra || neighbour->intra)) {
		filter_edge(s, left, 0, AROUND_INTRA);
	} else if (neighbour) {
		bool moved = abs(m->motion.x - neighbour->motion.x) >= 4 || abs(m->motion.y - neighbour->motion.y) >= 4;
		filter_edge(s, left, 0, coded_line(m, left, 0) | coded_line(neighbour, left, 3) | (moved ? MOVED : 0));
	}
	if (!m->intra && !m->coded_blocks)
		return;
	for (int edge = 1; edge < 4; edge++)
		filter_edge(s, left, edge, m->intra ? INSIDE_INTRA : coded_line(m, left, edge) | coded_line(m, left, edge - 1));
}

void deblock_row(const frame *f, int row)
{
	if (index_of(f->qp) < FIRST_INDEX)
		return; // Chroma has the same quantizer, when that is so fine.
	const inter_coder *c = f->coder;
	site s = {.luma_stride = c->current.stride[0], .chroma_stride = c->current.stride[1]};
	prepare(&s.luma, f->qp, false);
	prepare(&s.chroma, oh_chroma_qp[f->qp], true);
	for (int column = 0; column < c->columns; column++) {
		const summary *m = &c->summaries[row * c->columns + column];
		locate(s.plane, &c->current, column, row);
		filter_edges(&s, true, m, column > 0 ? m - 1 : NULL);
		filter_edges(&s, false, m, row > 0 ? m - c->columns : NULL);
	}
}
