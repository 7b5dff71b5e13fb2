// A macroblock spans 32 rows in each of three pictures, which is more streams than
// a processor's own prefetcher follows. So while one row of macroblocks is coded,
// the next is fetched in the order of its addresses. That changes no output, and a
// wrong address would cost only time.
#include <string.h>

#include "wrap.h"

// OpenH264 puts a border around a picture, and its planes one after another.
enum { BORDER = 32, MACROBLOCK = 16, CACHE_LINE = 64 };

// The first pictures allocated are the two that take turns as reference and
// reconstruction, and the copy of the input.
#define ALLOCATE _ZN10WelsCommon12CMemoryAlign10WelsMallocEjPKc
DECLARE_REAL void *REAL(ALLOCATE)(void *, uint32_t, const char *);

void *WRAP(ALLOCATE)(void *self, uint32_t size, const char *tag)
{
	void *memory = REAL(ALLOCATE)(self, size, tag);
	bridge *b = bridge_at_work;
	if (b && b->picture_count < BRIDGE_PICTURES && tag && !strcmp(tag, "pPic->pBuffer"))
		b->pictures[b->picture_count++] = (uintptr_t)memory;
	return memory;
}

static inline __attribute__((always_inline)) void fetch(uintptr_t address, unsigned size)
{
	for (unsigned i = 0; i < size; i += CACHE_LINE)
		__builtin_prefetch((const void *)(address + i), 0, 2);
}

// This is called after each macroblock, with its number.
#define NEXT_MACROBLOCK _ZN7WelsEnc20WelsGetNextMbOfSliceEPNS_10TagDqLayerEi
DECLARE_REAL int REAL(NEXT_MACROBLOCK)(void *, int);

int WRAP(NEXT_MACROBLOCK)(void *layer, int number)
{
	const bridge *b = bridge_at_work;
	if (b) {
		unsigned columns = (b->params.width + MACROBLOCK - 1) / MACROBLOCK;
		unsigned rows = (b->params.height + MACROBLOCK - 1) / MACROBLOCK;
		unsigned stride = (columns * MACROBLOCK + 2 * BORDER + 31) & ~31u;
		size_t luma = (size_t)stride * (rows * MACROBLOCK + 2 * BORDER);
		// Each macroblock fetches an equal share of the next row's bytes.
		unsigned share = stride * MACROBLOCK / columns;
		size_t at = (size_t)stride * (BORDER + MACROBLOCK) + (size_t)stride * MACROBLOCK * number / columns;
		for (int i = 0; i < b->picture_count; i++) {
			fetch(b->pictures[i] + at, share);
			fetch(b->pictures[i] + luma + at / 4, share / 4);
			fetch(b->pictures[i] + luma + luma / 4 + at / 4, share / 4);
		}
	}
	return REAL(NEXT_MACROBLOCK)(layer, number);
}
