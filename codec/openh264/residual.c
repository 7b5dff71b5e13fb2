// Turns what the prediction misses into levels, and levels back into samples (8.5).
#include "macroblock.h"

// Scattered levels of 1 cost more bits than they are worth. A square's worth is
// summed from the zeros before each, and it is left out if that is under these.
// The method and its numbers are those of JVT-O079, as OpenH264 applies them.
enum { WORTHY_SQUARE = 4, WORTHY_MACROBLOCK = 6, WORTHY_CHROMA = 7, ALWAYS_WORTHY = 9 };

enum {
	// The share of a step, in 64ths, that is added before a level is rounded down.
	INTER_ROUNDING = 14,
	INTRA_ROUNDING = 21,
	// The SAD, in steps, below which a square next to never has levels that are worthy.
	// Heeding it spares three transforms in four.
	NEGLIGIBLE_LUMA = 9,
	NEGLIGIBLE_CHROMA = 6,
	NEGLIGIBLE_INTRA_CHROMA = 4,
};

// step_of returns the quantizer's step in sixteenths, as the scale of a DC level is.
static int step_of(int qp) { return oh_scales[qp][0]; }

static quantizer quantizer_of(int qp, int rounding, int negligible)
{
	quantizer q = {.scale = oh_scales[qp], .negligible_sad = step_of(qp) * negligible / 16};
	for (int i = 0; i < 8; i++) {
		q.factor[i] = oh_factors[qp][i];
		q.rounding[i] = (rounding * 1024 + q.factor[i] / 2) / q.factor[i];
	}
	return q;
}

void choose_quantizers(frame *f)
{
	int chroma_qp = oh_chroma_qp[f->qp];
	f->step = step_of(f->qp);
	f->lambda = (f->step * 7 + 255) / 256; // 0.44 of a step, rounded up;
	f->inter = (quantizers){quantizer_of(f->qp, INTER_ROUNDING, NEGLIGIBLE_LUMA), quantizer_of(chroma_qp, INTER_ROUNDING, NEGLIGIBLE_CHROMA)};
	f->intra = (quantizers){quantizer_of(f->qp, INTRA_ROUNDING, 0), quantizer_of(chroma_qp, INTRA_ROUNDING, NEGLIGIBLE_INTRA_CHROMA)};
}

quantizers without_odd_frequencies(quantizers q)
{
	for (int i = 0; i < 8; i++) {
		if (i != 0 && i != 2)
			q.luma.factor[i] = q.chroma.factor[i] = 0;
	}
	return q;
}

// quantize_square turns a square's coefficients into levels, and returns their worth.
// That is -1 if there are none, and then nonzero is not set.
static int quantize_square(macroblock *m, int square, const quantizer *q)
{
	static const uint8_t worth_after_zeros[16] = {3, 2, 2, 1, 1, 1};
	_Alignas(16) int16_t greatest[8];
	oh_quantize(m->levels[square], q->rounding, q->factor, greatest);
	int any = greatest[0] | greatest[1] | greatest[2] | greatest[3];
	if (!any)
		return -1;
	for (int b = 0; b < 4; b++)
		m->nonzero[square][b] = nonzero_levels(m->levels[square][b]);
	if (any > 1)
		return ALWAYS_WORTHY;
	int worth = 0;
	for (int b = 0; b < 4; b++) {
		for (unsigned rest = m->nonzero[square][b]; rest;) {
			int zeros = __builtin_ctz(rest);
			worth += worth_after_zeros[zeros];
			rest >>= zeros + 1;
		}
	}
	return worth;
}

// dc_level quantizes a coefficient that has been through a further transform, whose
// gain is 2.
static int dc_level(int coefficient, const quantizer *q)
{
	int level = (abs(coefficient) + 2 * q->rounding[0]) * q->factor[0] >> 17;
	return coefficient < 0 ? -level : level;
}

// hadamard_4x4 is the transform of 8.5.10, which is its own inverse.
static void hadamard_4x4(int c[16])
{
	for (int step = 1; step <= 4; step += 3) {
#pragma GCC unroll 4
		for (int i = 0; i < 4; i++) {
			int *v = c + i * (4 / step);
			int a = v[0] + v[step], b = v[2 * step] + v[3 * step];
			int p = v[0] - v[step], q = v[2 * step] - v[3 * step];
			v[0] = a + b;
			v[step] = a - b;
			v[2 * step] = p - q;
			v[3 * step] = p + q;
		}
	}
}

// hadamard_2x2 is the transform of 8.5.11.1, which is its own inverse.
static void hadamard_2x2(int c[4])
{
	int a = c[0] + c[1], b = c[2] + c[3], p = c[0] - c[1], q = c[2] - c[3];
	c[0] = a + b;
	c[1] = p + q;
	c[2] = a - b;
	c[3] = p - q;
}

static intptr_t square_offset(int square, intptr_t stride) { return 8 * (square & 1) + 8 * (square >> 1) * stride; }

static void transform_luma(macroblock *m, int square, int stride)
{
	oh_transform(m->levels[square], m->luma + square_offset(square, 16), 16, m->plane[0] + square_offset(square, stride), stride);
}

static void quantize_intra_luma(macroblock *m, int stride, const quantizer *q)
{
	int dc[16], worth = 0;
	for (int square = 0; square < LUMA_SQUARES; square++) {
		transform_luma(m, square, stride);
		for (int b = 0; b < 4; b++) {
			dc[block_position(square, b)] = m->levels[square][b][0];
			m->levels[square][b][0] = 0;
		}
		int square_worth = quantize_square(m, square, q);
		if (square_worth >= 0) {
			worth += square_worth;
			m->coded_squares |= 1 << square;
		}
	}
	if (worth < WORTHY_MACROBLOCK)
		m->coded_squares = 0;
	hadamard_4x4(dc);
	for (int i = 0; i < 16; i++)
		m->luma_dc[i] = dc_level(dc[i] / 2, q);
}

static void quantize_inter_luma(macroblock *m, int stride, const quantizer *q)
{
	int worth = 0;
	for (int top = 0; top < LUMA_SQUARES; top += 2) {
		const uint8_t *prediction = m->plane[0] + square_offset(top, stride);
		sad_pair sad = sad_halves(m->luma + square_offset(top, 16), prediction, prediction + 8, stride);
		for (int square = top; square < top + 2; square++) {
			if ((square == top ? sad.left : sad.right) < q->negligible_sad)
				continue;
			transform_luma(m, square, stride);
			int square_worth = quantize_square(m, square, q);
			if (square_worth >= WORTHY_SQUARE) {
				worth += square_worth;
				m->coded_squares |= 1 << square;
			}
		}
	}
	if (worth < WORTHY_MACROBLOCK)
		m->coded_squares = 0;
}

static void quantize_chroma(macroblock *m, int stride, const quantizer *q)
{
	m->has_chroma_dc = false;
	memset(m->chroma_dc, 0, sizeof m->chroma_dc);
	for (int c = 0; c < 2; c++) {
		if ((c ? m->chroma_sad.right : m->chroma_sad.left) < q->negligible_sad)
			continue;
		int square = LUMA_SQUARES + c, dc[4];
		oh_transform(m->levels[square], m->chroma + 8 * c, 16, m->plane[1 + c], stride);
		for (int b = 0; b < 4; b++) {
			dc[b] = m->levels[square][b][0];
			m->levels[square][b][0] = 0;
		}
		hadamard_2x2(dc);
		for (int b = 0; b < 4; b++) {
			m->chroma_dc[c][b] = dc_level(dc[b], q);
			m->has_chroma_dc |= m->chroma_dc[c][b] != 0;
		}
		if (quantize_square(m, square, q) >= WORTHY_CHROMA)
			m->coded_squares |= 1 << square;
	}
}

void quantize(const frame *f, macroblock *m, const quantizers *q)
{
	const int *stride = f->coder->current.stride;
	m->coded_squares = 0;
	if (m->intra)
		quantize_intra_luma(m, stride[0], &q->luma);
	else if (m->sad >= 2 * q->luma.negligible_sad)
		quantize_inter_luma(m, stride[0], &q->luma);
	quantize_chroma(m, stride[1], &q->chroma);
}

// add_square adds a square's residual to its samples. If dc is not null, it has the
// blocks' first coefficients, already scaled.
static void add_square(macroblock *m, int square, const uint16_t *scale, const int dc[4], uint8_t *samples, int stride)
{
	if (m->coded_squares >> square & 1)
		oh_scale(m->levels[square], scale);
	else if (dc && (dc[0] | dc[1] | dc[2] | dc[3]))
		memset(m->levels[square], 0, sizeof m->levels[square]);
	else
		return;
	for (int b = 0; dc && b < 4; b++)
		m->levels[square][b][0] = dc[b];
	oh_add_residual(samples, stride, samples, stride, m->levels[square]);
}

void reconstruct(const frame *f, macroblock *m)
{
	const int *stride = f->coder->current.stride;
	const uint16_t *scale = f->inter.luma.scale;
	int luma_dc[16], dc[4];
	if (m->intra) {
		for (int i = 0; i < 16; i++)
			luma_dc[i] = m->luma_dc[i];
		hadamard_4x4(luma_dc);
	}
	for (int square = 0; square < LUMA_SQUARES; square++) {
		for (int b = 0; m->intra && b < 4; b++)
			dc[b] = (luma_dc[block_position(square, b)] * scale[0] + 2) >> 2;
		add_square(m, square, scale, m->intra ? dc : NULL, m->plane[0] + square_offset(square, stride[0]), stride[0]);
	}
	if (!chroma_pattern(m))
		return;
	scale = f->inter.chroma.scale;
	for (int c = 0; c < 2; c++) {
		for (int b = 0; b < 4; b++)
			dc[b] = m->chroma_dc[c][b];
		hadamard_2x2(dc);
		for (int b = 0; b < 4; b++)
			dc[b] = dc[b] * scale[0] >> 1;
		add_square(m, LUMA_SQUARES + c, scale, dc, m->plane[1 + c], stride[1]);
	}
}
