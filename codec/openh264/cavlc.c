// Writes a macroblock's syntax (7.3.5) and its levels (9.2).
#include "macroblock.h"

static const uint8_t zig_zag[16] = {0, 1, 4, 8, 5, 2, 3, 6, 9, 12, 13, 10, 7, 11, 14, 15};
static const uint8_t chroma_dc_order[4] = {0, 1, 2, 3};

// The codeNum of each coded_block_pattern of an inter macroblock (Table 9-4).
static const uint8_t pattern_codes[48] = {
	0, 2,  3,  7,  4,  8,  17, 13, 5,  18, 9,  14, 10, 15, 16, 11,
	1, 32, 33, 36, 34, 37, 44, 40, 35, 45, 38, 41, 39, 42, 43, 19,
	6, 24, 25, 20, 26, 21, 46, 28, 27, 47, 22, 29, 23, 30, 31, 12,
};

enum { ABSENT = -1, CHROMA_DC_TABLE = 4 };

// token_table returns the column of Table 9-5 for the counts of the blocks to the
// left and above (9.2.1).
static int token_table(int left, int above)
{
	int n = left == ABSENT ? above : above == ABSENT ? left : (left + above + 1) >> 1;
	return (n >= 2) + (n >= 4) + (n >= 8);
}

// table_at is token_table for a block in a grid of counts, given the grids of the
// neighbouring macroblocks or null.
static inline int table_at(int position, int side, const uint8_t *here, const uint8_t *left, const uint8_t *above)
{
	int a = position % side ? here[position - 1] : left ? left[position + side - 1] : ABSENT;
	int b = position >= side ? here[position - side] : above ? above[position + side * (side - 1)] : ABSENT;
	return token_table(a, b);
}

static inline void put_codeword(bit_writer *w, codeword c) { put_bits(w, c.value, c.length); }

// put_level writes level_prefix and level_suffix. From a quantizer of 10 up, no
// level needs a prefix over 15, which the Baseline profile forbids.
static inline void put_level(bit_writer *w, int code, int suffix_length)
{
	int prefix = code >> suffix_length;
	if (prefix < (suffix_length ? 15 : 14))
		put_bits(w, 1 << suffix_length | (code & ((1 << suffix_length) - 1)), prefix + 1 + suffix_length);
	else if (!suffix_length && code < 30)
		put_bits(w, 1 << 4 | (code - 14), 15 + 4);
	else
		put_bits(w, 1 << 12 | (code - (suffix_length ? 15 << suffix_length : 30)), 16 + 12);
}

// put_levels writes residual_block_cavlc for a block that has levels, and returns
// TotalCoeff. Bit i of nonzero stands for block[order[i]], of which there are size.
static int put_levels(bit_writer *out, const int16_t *block, const uint8_t *order, int size, unsigned nonzero, int table)
{
	int levels[16], places[16], count = 0;
	do {
		places[count] = 31 - __builtin_clz(nonzero);
		levels[count] = block[order[places[count]]];
		nonzero ^= 1 << places[count];
		count++;
	} while (nonzero);

	int ones = 0, signs = 0;
	for (; ones < 3 && ones < count && abs(levels[ones]) == 1; ones++)
		signs = signs << 1 | (levels[ones] < 0);
	bit_writer w = *out; // so that it can stay in registers
	codeword token = oh_coeff_token[table][count][ones];
	put_bits(&w, token.value << ones | signs, token.length + ones);

	int suffix_length = count > 10 && ones < 3;
	for (int i = ones; i < count; i++) {
		int magnitude = abs(levels[i]);
		int code = 2 * magnitude - 2 + (levels[i] < 0);
		put_level(&w, i == ones && ones < 3 ? code - 2 : code, suffix_length);
		suffix_length += !suffix_length;
		suffix_length += magnitude > 3 << (suffix_length - 1) && suffix_length < 6;
	}

	int zeros = places[0] + 1 - count;
	if (count < size)
		put_codeword(&w, table == CHROMA_DC_TABLE ? oh_total_zeros_chroma_dc[count][zeros] : oh_total_zeros[count][zeros]);
	for (int i = 1; i < count && zeros > 0; i++) {
		int run = places[i - 1] - places[i] - 1;
		put_codeword(&w, oh_run_before[zeros < 7 ? zeros : 7][run]);
		zeros -= run;
	}
	*out = w;
	return count;
}

static inline int put_block(bit_writer *w, const int16_t *block, const uint8_t *order, int size, unsigned nonzero, int table)
{
	if (nonzero)
		return put_levels(w, block, order, size, nonzero, table);
	put_codeword(w, oh_coeff_token[table][0][0]);
	return 0;
}

// put_square_block writes a block from its level number first on.
static inline int put_square_block(bit_writer *w, const macroblock *m, int square, int b, int first, int table)
{
	unsigned nonzero = m->coded_squares >> square & 1 ? m->nonzero[square][b] : 0;
	return put_block(w, m->levels[square][b], zig_zag + first, 16 - first, nonzero >> first, table);
}

static void put_luma(bit_writer *w, const macroblock *m, unsigned pattern)
{
	summary *s = m->summary;
	const uint8_t *left = m->left ? m->left->luma_counts : NULL, *above = m->above ? m->above->luma_counts : NULL;
	if (m->intra)
		put_block(w, m->luma_dc, zig_zag, 16, nonzero_levels(m->luma_dc), table_at(0, 4, s->luma_counts, left, above));
	for (; pattern; pattern &= pattern - 1) {
		int square = __builtin_ctz(pattern);
#pragma GCC unroll 4
		for (int b = 0; b < 4; b++) {
			int position = block_position(square, b);
			int count = put_square_block(w, m, square, b, m->intra, table_at(position, 4, s->luma_counts, left, above));
			s->luma_counts[position] = count;
			s->coded_blocks |= (count > 0) << position;
		}
	}
}

static void put_chroma(bit_writer *w, const macroblock *m, int pattern)
{
	for (int c = 0; pattern > 0 && c < 2; c++) {
		const int16_t *dc = m->chroma_dc[c];
		unsigned nonzero = (dc[0] != 0) | (dc[1] != 0) << 1 | (dc[2] != 0) << 2 | (dc[3] != 0) << 3;
		put_block(w, dc, chroma_dc_order, 4, nonzero, CHROMA_DC_TABLE);
	}
	for (int c = 0; pattern > 1 && c < 2; c++) {
		uint8_t *counts = m->summary->chroma_counts[c];
		const uint8_t *left = m->left ? m->left->chroma_counts[c] : NULL, *above = m->above ? m->above->chroma_counts[c] : NULL;
		for (int b = 0; b < 4; b++)
			counts[b] = put_square_block(w, m, LUMA_SQUARES + c, b, 1, table_at(b, 2, counts, left, above));
	}
}

void write_macroblock(bit_writer *w, const macroblock *m)
{
	enum { P_L0_16X16 = 0, FIRST_INTRA_16X16 = 6, ALL_SQUARES = 15 };
	static const uint8_t chroma_modes[] = {[DC] = 0, [HORIZONTAL] = 1, [VERTICAL] = 2, [PLANE] = 3};
	unsigned luma = m->coded_squares & ALL_SQUARES;
	int chroma = chroma_pattern(m);
	if (m->intra) {
		luma = luma ? ALL_SQUARES : 0;
		put_ue(w, FIRST_INTRA_16X16 + m->mode + 4 * chroma + (luma ? 12 : 0)); // Tables 7-11 and 7-13
		put_ue(w, chroma_modes[m->mode]);
	} else {
		put_ue(w, P_L0_16X16);
		put_se(w, m->motion.x - m->predicted.x);
		put_se(w, m->motion.y - m->predicted.y);
		put_ue(w, pattern_codes[chroma << 4 | luma]);
		if (!luma && !chroma)
			return;
	}
	put_se(w, 0); // mb_qp_delta
	put_luma(w, m, luma);
	put_chroma(w, m, chroma);
}
