// The linker's --wrap (see wrap.go) sends some of OpenH264's internal calls to
// WRAP(name), from where REAL(name) goes on to the library. With a shared library
// nothing is wrapped.
#include <sys/mman.h>
#include <unistd.h>

#include "bridge.h"

#define PASTE(prefix, name) prefix##name
#define WRAP(name) PASTE(__wrap_, name)
#define REAL(name) PASTE(__real_, name)
#define DECLARE_REAL __attribute__((weak))

// The library allocates the pictures that it codes into, with room for their motion,
// and then those for copies of the input, of which it uses the last. As key frames
// refer to nothing, they can all be coded into one picture. The input's is free
// between them. So two pictures become resident, and serve predicted frames too.
#define ALLOCATE_PICTURE _ZN7WelsEnc12AllocPictureEPN10WelsCommon12CMemoryAlignEiibi
DECLARE_REAL oh_stored_picture *REAL(ALLOCATE_PICTURE)(void *, int, int, bool, int);

oh_stored_picture *WRAP(ALLOCATE_PICTURE)(void *allocator, int width, int height, bool with_motion, int features)
{
	oh_stored_picture *stored = REAL(ALLOCATE_PICTURE)(allocator, width, height, with_motion, features);
	bridge *b = bridge_at_work;
	if (!b || !stored)
		return stored;
	if (!with_motion)
		b->spare = stored->picture;
	else if (b->allocating_keys)
		stored->picture = b->key;
	else
		b->key = stored->picture;
	b->allocating_keys = with_motion;
	return stored;
}

// These serve only the library's own predicted frames. The first two keep the last
// input and compare the next with it, which takes another picture. The third fills
// half a megabyte with the costs of motion vectors.
#define KEEP_INPUT _ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
#define COMPARE_INPUT _ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi
#define PRICE_MOTION _ZN7WelsEnc11MvdCostInitEPti
DECLARE_REAL int REAL(KEEP_INPUT)(void *, void *, void *, int8_t, int);
DECLARE_REAL int REAL(COMPARE_INPUT)(void *, void *, int);
DECLARE_REAL void REAL(PRICE_MOTION)(uint16_t *, int);

int WRAP(KEEP_INPUT)(void *self, void *context, void *params, int8_t temporal, int spatial)
{
	return bridge_at_work ? 0 : REAL(KEEP_INPUT)(self, context, params, temporal, spatial);
}

int WRAP(COMPARE_INPUT)(void *self, void *context, int spatial)
{
	return bridge_at_work ? 0 : REAL(COMPARE_INPUT)(self, context, spatial);
}

void WRAP(PRICE_MOTION)(uint16_t *costs, int size)
{
	if (!bridge_at_work)
		REAL(PRICE_MOTION)(costs, size);
}

// This clears, and so makes resident, buffers that are sized for the worst frame.
// Pages handed back read as zeros too, and cost nothing until they are written.
#define ALLOCATE_ZEROS _ZN10WelsCommon12CMemoryAlign11WelsMalloczEjPKc
DECLARE_REAL void *REAL(ALLOCATE_ZEROS)(void *, uint32_t, const char *);

void *WRAP(ALLOCATE_ZEROS)(void *self, uint32_t size, const char *tag)
{
	char *zeros = REAL(ALLOCATE_ZEROS)(self, size, tag);
	size_t page = getpagesize(), head = -(uintptr_t)zeros % page;
	if (zeros && size >= 1 << 17)
		madvise(zeros + head, (size - head) / page * page, MADV_DONTNEED);
	return zeros;
}
