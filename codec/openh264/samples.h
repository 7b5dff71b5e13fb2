// The few loops over samples that OpenH264 lacks in the form that is needed.
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// The sums of absolute differences (SAD) in the two halves of 16x8 samples.
typedef struct {
	int left, right;
} sad_pair;

// The source has rows of 16 bytes. The halves of the other block may lie apart.
static inline sad_pair sad_halves(const uint8_t *source, const uint8_t *left, const uint8_t *right, intptr_t stride)
{
#if defined(__x86_64__)
	__m128i sum = _mm_setzero_si128();
#pragma GCC unroll 8
	for (int y = 0; y < 8; y++) {
		__m128i row = _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)(left + y * stride)),
						 _mm_loadl_epi64((const __m128i *)(right + y * stride)));
		sum = _mm_add_epi32(sum, _mm_sad_epu8(row, ((const __m128i *)source)[y]));
	}
	return (sad_pair){_mm_cvtsi128_si32(sum), _mm_extract_epi16(sum, 4)};
#elif defined(__aarch64__)
	uint16x8_t sum[2] = {0};
#pragma GCC unroll 8
	for (int y = 0; y < 8; y++) {
		sum[0] = vabal_u8(sum[0], vld1_u8(source + 16 * y), vld1_u8(left + y * stride));
		sum[1] = vabal_u8(sum[1], vld1_u8(source + 16 * y + 8), vld1_u8(right + y * stride));
	}
	return (sad_pair){vaddvq_u16(sum[0]), vaddvq_u16(sum[1])};
#else
	abort(); // inter_supported is false
#endif
}

// sad_rows compares every step-th row of a macroblock's luma to another block.
static inline __attribute__((always_inline)) int sad_rows(const uint8_t *luma, const uint8_t *block, intptr_t stride, int step)
{
#if defined(__x86_64__)
	__m128i sum = _mm_setzero_si128();
#pragma GCC unroll 16
	for (int y = 0; y < 16; y += step) {
		__m128i row = _mm_loadu_si128((const __m128i *)(block + y * stride));
		sum = _mm_add_epi32(sum, _mm_sad_epu8(row, ((const __m128i *)luma)[y]));
	}
	return _mm_cvtsi128_si32(sum) + _mm_extract_epi16(sum, 4);
#elif defined(__aarch64__)
	uint16x8_t sum = vdupq_n_u16(0);
#pragma GCC unroll 16
	for (int y = 0; y < 16; y += step)
		sum = vpadalq_u8(sum, vabdq_u8(vld1q_u8(luma + 16 * y), vld1q_u8(block + y * stride)));
	return vaddvq_u16(sum);
#else
	abort(); // inter_supported is false
#endif
}

static inline int sad_16x16(const uint8_t *luma, const uint8_t *block, intptr_t stride) { return sad_rows(luma, block, stride, 1); }

// copy_square takes a constant side, so that a row is one load and one store.
static inline __attribute__((always_inline)) void copy_square(uint8_t *to, intptr_t to_stride, const uint8_t *from,
							      intptr_t from_stride, int side)
{
#pragma GCC unroll 16
	for (int y = 0; y < side; y++)
		memcpy(to + y * to_stride, from + y * from_stride, side);
}

// nonzero_levels sets bit i if the level that is i-th in zig-zag order is not 0.
static inline unsigned nonzero_levels(const int16_t block[16])
{
	typedef uint16_t lanes __attribute__((vector_size(16), may_alias));
	typedef uint64_t halves __attribute__((vector_size(16)));
	const lanes upper = {1 << 0, 1 << 1, 1 << 5, 1 << 6, 1 << 2, 1 << 4, 1 << 7, 1 << 12};
	const lanes lower = {1 << 3, 1 << 8, 1 << 11, 1 << 13, 1 << 9, 1 << 10, 1 << 14, 1 << 15};
	const lanes *levels = (const lanes *)block;
	halves bits = (halves)(((lanes)(levels[0] != 0) & upper) | ((lanes)(levels[1] != 0) & lower));
	// The product adds four lanes, of which no two have the same bit.
	return (bits[0] | bits[1]) * 0x0001000100010001 >> 48;
}
