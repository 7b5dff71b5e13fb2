// The coder of predicted frames. It makes P slices that follow a key frame of
// OpenH264's, out of the library's own vector routines. Knowing only three kinds of
// macroblock (P_Skip, P_L0_16x16 and Intra_16x16), one reference and one quantizer
// a frame, it is spared most of the library's bookkeeping.
#pragma once

#include <stddef.h>

#include "library.h"

// DEBLOCK_OFFSET is slice_alpha_c0_offset_div2 and slice_beta_offset_div2. A little
// more deblocking than the default gains 0.1 dB at live rates.
enum { DEBLOCK_OFFSET = 2 };

typedef struct {
	int width, height;
	int columns, rows; // of macroblocks
	unsigned max_nal;  // or 0 for one slice a picture
	oh_interpolators interpolate;
	oh_extenders extenders;

	// The caller provides the two pictures, with inter_follow_key.
	picture reference, current;
	unsigned frame_num;
	int still; // macroblocks without motion in the last predicted frame
	// Of this frame up to the macroblock being coded, and of the last from there on.
	struct summary *summaries;

	uint8_t *unit;
	size_t capacity;
} inter_coder;

// inter_supported reports whether the library's routines are there and can run.
// If not, nothing else here may be called.
static inline bool inter_supported(void)
{
#if defined(__x86_64__)
	return oh_transform && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
#else
	return oh_transform;
#endif
}

// inter_open prepares a zeroed coder, which needs inter_close even on failure.
bool inter_open(inter_coder *, int width, int height, unsigned max_nal);
// inter_follow_key takes a key frame as it decodes, and another picture to write in.
void inter_follow_key(inter_coder *, picture key, picture spare);
// inter_encode returns the size of the access unit, or 0 if that would be larger
// than the raw picture. Then a key frame must follow.
size_t inter_encode(inter_coder *, const picture *source, int qp);
void inter_close(inter_coder *);
