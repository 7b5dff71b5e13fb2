// What the coder of predicted frames takes from inside OpenH264 2.1.1: its AVX2 and
// NEON routines, and its tables. None of it is public, so internals_test.go pins the
// builds of the library for which these declarations hold. The symbols are weak,
// since a shared library may hide them.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SYMBOL(name) __asm__(name) __attribute__((weak))
#if defined(__x86_64__)
#define ROUTINE(name, amd64) SYMBOL(name "_" amd64)
#else
#define ROUTINE(name, amd64) SYMBOL(name "_AArch64_neon")
#endif

// A picture covers whole macroblocks, and has a border that repeats its edges.
// Its rows of luma are aligned to 16 bytes, as the routines need.
enum { BORDER = 32 };

typedef struct {
	uint8_t *plane[3];
	int stride[3];
} picture;

// The start of the library's SPicture. It frees only the memory.
typedef struct {
	void *memory;
	picture picture;
} oh_stored_picture;

// Borders.

typedef void oh_extender(uint8_t *plane, int stride, int width, int height);
typedef struct {
	oh_extender *luma, *chroma[2];
} oh_extenders;

uint32_t oh_processor(int *cores) SYMBOL("WelsCPUFeatureDetect");
void oh_choose_extenders(oh_extenders *, uint32_t processor) SYMBOL("InitExpandPictureFunc");
void oh_extend(uint8_t *plane[3], int width, int height, int stride[3], oh_extender *luma, oh_extender *chroma[2])
	SYMBOL("ExpandReferencingPicture");

// Motion compensation. It takes only the fraction from x and y.

typedef void oh_interpolator(const uint8_t *from, int from_stride, uint8_t *to, int to_stride,
			     int16_t x, int16_t y, int width, int height);
typedef struct {
	void *half_samples[3];
	oh_interpolator *chroma, *luma;
	void *average;
} oh_interpolators;

void oh_choose_interpolators(oh_interpolators *, uint32_t processor) SYMBOL("_ZN10WelsCommon10InitMcFuncEP9TagMcFuncj");

// Intra prediction, from the samples around a block into rows without padding.

typedef void oh_predictor(uint8_t *to, const uint8_t *block, int stride);

oh_predictor oh_luma_vertical ROUTINE("WelsI16x16LumaPredV", "sse2");
oh_predictor oh_luma_horizontal ROUTINE("WelsI16x16LumaPredH", "sse2");
oh_predictor oh_luma_dc ROUTINE("WelsI16x16LumaPredDc", "sse2");
oh_predictor oh_luma_plane ROUTINE("WelsI16x16LumaPredPlane", "sse2");
oh_predictor oh_chroma_vertical ROUTINE("WelsIChromaPredV", "sse2");
oh_predictor oh_chroma_horizontal ROUTINE("WelsIChromaPredH", "mmx");
oh_predictor oh_chroma_dc ROUTINE("WelsIChromaPredDc", "sse2");
oh_predictor oh_chroma_plane ROUTINE("WelsIChromaPredPlane", "sse2");

// The residual of 8x8 samples, as four blocks of 4x4 coefficients. A table of eight
// factors serves the upper half of a block, and again the lower.

void oh_transform(int16_t blocks[4][16], const uint8_t *source, int source_stride, const uint8_t *prediction, int stride)
	ROUTINE("WelsDctFourT4", "avx2");
// A level is (|coefficient| + rounding) * factor >> 16.
void oh_quantize(int16_t blocks[4][16], const int16_t rounding[8], const int16_t factor[8], int16_t greatest[4])
	ROUTINE("WelsQuantFour4x4Max", "avx2");
void oh_scale(int16_t blocks[4][16], const uint16_t scale[8]) ROUTINE("WelsDequantFour4x4", "sse2");
void oh_add_residual(uint8_t *to, int to_stride, const uint8_t *prediction, int stride, int16_t blocks[4][16])
	ROUTINE("WelsIDctFourT4Rec", "avx2");

extern const int16_t oh_factors[52][8] SYMBOL("_ZN7WelsEnc11g_kiQuantMFE");
extern const uint16_t oh_scales[52][8] SYMBOL("_ZN10WelsCommon17g_kuiDequantCoeffE");
extern const uint8_t oh_chroma_qp[52] SYMBOL("_ZN10WelsCommon18g_kuiChromaQpTableE");

// CAVLC: Tables 9-5 and 9-7 to 9-10 of H.264.

typedef struct {
	uint8_t value, length;
} codeword;

extern const codeword oh_coeff_token[5][17][4] SYMBOL("_ZN7WelsEnc18g_kuiVlcCoeffTokenE");
extern const codeword oh_total_zeros[16][16] SYMBOL("_ZN7WelsEnc18g_kuiVlcTotalZerosE");
extern const codeword oh_total_zeros_chroma_dc[4][4] SYMBOL("_ZN7WelsEnc26g_kuiVlcTotalZerosChromaDcE");
extern const codeword oh_run_before[8][15] SYMBOL("_ZN7WelsEnc17g_kuiVlcRunBeforeE");

// Deblocking of the edge to the left of, or above, some samples. The strong filter
// is for a boundary strength of 4. The normal one takes a limit for each quarter of
// the edge: tC0 for luma or -1 to leave it alone, and one more for chroma.

typedef void oh_luma_filter(uint8_t *, int stride, int alpha, int beta, const int8_t limit[4]);
typedef void oh_strong_luma_filter(uint8_t *, int stride, int alpha, int beta);
typedef void oh_chroma_filter(uint8_t *cb, uint8_t *cr, int stride, int alpha, int beta, const int8_t limit[4]);
typedef void oh_strong_chroma_filter(uint8_t *cb, uint8_t *cr, int stride, int alpha, int beta);

oh_luma_filter oh_filter_luma_left ROUTINE("DeblockLumaLt4H", "ssse3");
oh_luma_filter oh_filter_luma_above ROUTINE("DeblockLumaLt4V", "ssse3");
oh_strong_luma_filter oh_strong_luma_left ROUTINE("DeblockLumaEq4H", "ssse3");
oh_strong_luma_filter oh_strong_luma_above ROUTINE("DeblockLumaEq4V", "ssse3");
oh_chroma_filter oh_filter_chroma_left ROUTINE("DeblockChromaLt4H", "ssse3");
oh_chroma_filter oh_filter_chroma_above ROUTINE("DeblockChromaLt4V", "ssse3");
oh_strong_chroma_filter oh_strong_chroma_left ROUTINE("DeblockChromaEq4H", "ssse3");
oh_strong_chroma_filter oh_strong_chroma_above ROUTINE("DeblockChromaEq4V", "ssse3");
