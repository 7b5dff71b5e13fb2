// What the parts of the coder of predicted frames share. Clauses are of H.264.
#pragma once

#include "inter.h"

#if defined(__x86_64__) && !defined(__clang__)
#pragma GCC target("avx2,bmi,bmi2,lzcnt") // as inter_supported has made sure
#endif

#include "bits.h"
#include "samples.h"

// A motion vector, in quarters of a luma sample.
typedef struct {
	int16_t x, y;
} vector;

static inline bool same_vector(vector a, vector b) { return !memcmp(&a, &b, sizeof a); }

// A macroblock has six squares of 8x8 samples: four of luma, then Cb and Cr. Each
// square has four blocks of 4x4.
enum { LUMA_SQUARES = 4, SQUARES = 6 };

// What a macroblock leaves for its neighbours, the deblocking filter and the next frame.
typedef struct summary {
	vector motion; // of an intra macroblock, the best that was found
	uint16_t sad, chroma_sad; // of the prediction
	uint16_t coded_blocks; // a bit for each luma block with levels, row by row
	bool intra, skipped;
	// TotalCoeff of each block, row by row.
	uint8_t luma_counts[16], chroma_counts[2][4];
} summary;

static inline bool stands_still(const summary *s) { return !s->intra && same_vector(s->motion, (vector){0, 0}); }

// The tables of oh_quantize and oh_scale.
typedef struct {
	_Alignas(16) int16_t rounding[8];
	_Alignas(16) int16_t factor[8];
	const uint16_t *scale;
	int negligible_sad; // a square with less is not worth transforming
} quantizer;

typedef struct {
	quantizer luma, chroma;
} quantizers;

// What holds for a whole frame.
typedef struct {
	inter_coder *coder;
	int qp;
	int step;   // of the quantizer, in sixteenths
	int lambda; // the SAD that a bit is worth
	quantizers inter, intra;
} frame;

// Intra16x16PredMode.
typedef enum { VERTICAL, HORIZONTAL, DC, PLANE } intra_mode;

// The macroblock being coded.
typedef struct {
	_Alignas(32) uint8_t luma[16 * 16];
	_Alignas(32) uint8_t chroma[16 * 8]; // Cb and Cr side by side
	_Alignas(32) int16_t levels[SQUARES][4][16];
	_Alignas(32) int16_t luma_dc[16]; // of an intra macroblock
	int16_t chroma_dc[2][4];
	uint16_t nonzero[SQUARES][4]; // as from nonzero_levels

	int column, row;
	// Its place in the current picture, which holds first the prediction and then the
	// reconstruction.
	uint8_t *plane[3];
	summary *summary;
	// Its neighbours in the slice, or null.
	const summary *left, *above, *above_left, *above_right;

	vector predicted, skip_motion; // 8.4.1.3 and 8.4.1.1
	vector motion;
	int sad;
	sad_pair chroma_sad;
	bool intra;
	intra_mode mode;
	unsigned coded_squares; // a bit for each that has levels, apart from luma_dc and chroma_dc
	bool has_chroma_dc;
} macroblock;

// locate finds a macroblock in a picture.
static inline void locate(uint8_t *plane[3], const picture *p, intptr_t column, intptr_t row)
{
	plane[0] = p->plane[0] + 16 * (row * p->stride[0] + column);
	plane[1] = p->plane[1] + 8 * (row * p->stride[1] + column);
	plane[2] = p->plane[2] + 8 * (row * p->stride[2] + column);
}

// block_position returns where a block of a luma square is, counting row by row.
static inline int block_position(int square, int block) { return (square & 2) * 4 + (block & 2) * 2 + (square & 1) * 2 + (block & 1); }

// chroma_pattern returns CodedBlockPatternChroma.
static inline int chroma_pattern(const macroblock *m) { return m->coded_squares >> LUMA_SQUARES ? 2 : m->has_chroma_dc; }

// predict.c

// predict chooses between motion and an intra mode, and leaves the prediction in the
// picture. It returns false if the macroblock is to be skipped without further ado.
bool predict(const frame *, macroblock *);

// residual.c

void choose_quantizers(frame *);
// without_odd_frequencies returns quantizers that leave at most four levels in a block.
quantizers without_odd_frequencies(quantizers);
// quantize finds the levels of the difference between the source and the prediction.
void quantize(const frame *, macroblock *, const quantizers *);
// reconstruct adds the residual to the prediction, and uses up the levels.
void reconstruct(const frame *, macroblock *);

// cavlc.c

// write_macroblock writes macroblock_layer, and sets the counts in the summary.
void write_macroblock(bit_writer *, const macroblock *);

// deblock.c

void deblock_row(const frame *, int row);
