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

// This gives a coded picture its border, so it shows where the key frame is.
void WRAP(ExpandReferencingPicture)(uint8_t *plane[3], int width, int height, int stride[3], oh_extender *luma, oh_extender *chroma[2])
{
	oh_extend(plane, width, height, stride, luma, chroma);
	if (bridge_at_work)
		bridge_at_work->key = (picture){{plane[0], plane[1], plane[2]}, {stride[0], stride[1], stride[2]}};
}

// The last picture that is allocated without room for motion takes the copy of the
// input. Between key frames it is free, which saves the memory of another.
#define ALLOCATE_PICTURE _ZN7WelsEnc12AllocPictureEPN10WelsCommon12CMemoryAlignEiibi
DECLARE_REAL oh_stored_picture *REAL(ALLOCATE_PICTURE)(void *, int, int, bool, int);

oh_stored_picture *WRAP(ALLOCATE_PICTURE)(void *allocator, int width, int height, bool with_motion, int features)
{
	oh_stored_picture *stored = REAL(ALLOCATE_PICTURE)(allocator, width, height, with_motion, features);
	if (bridge_at_work && stored && !with_motion)
		bridge_at_work->spare = stored->picture;
	return stored;
}

// This keeps the last input, at the cost of one more picture, for predicted frames.
#define KEEP_INPUT _ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
DECLARE_REAL int REAL(KEEP_INPUT)(void *, void *, void *, int8_t, int);

int WRAP(KEEP_INPUT)(void *self, void *context, void *params, int8_t temporal, int spatial)
{
	return bridge_at_work ? 0 : REAL(KEEP_INPUT)(self, context, params, temporal, spatial);
}

// This clears, and so makes resident, buffers that are sized for the worst frame.
// Pages handed back read as zeros too, and cost nothing until they are written.
#define ALLOCATE_ZEROS _ZN10WelsCommon12CMemoryAlign11WelsMalloczEjPKc
DECLARE_REAL void *REAL(ALLOCATE_ZEROS)(void *, uint32_t, const char *);

void *WRAP(ALLOCATE_ZEROS)(void *self, uint32_t size, const char *tag)
{
	char *zeros = REAL(ALLOCATE_ZEROS)(self, size, tag);
	size_t page = getpagesize(), head = -(uintptr_t)zeros % page;
	if (zeros && size >= 1 << 20)
		madvise(zeros + head, (size - head) / page * page, MADV_DONTNEED);
	return zeros;
}
