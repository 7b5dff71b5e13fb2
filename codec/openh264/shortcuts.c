// OpenH264 does some work that no setting turns off. The linker's --wrap (see
// shortcuts.go) sends those internal calls here, where they are left out of the
// bridge's frames. That saves a tenth of the time and a quarter of the memory, for
// 0.2 dB. Nothing here looks into the library's data, and where the names do not
// match, as with a shared library, nothing is wrapped and all the work is done.
#include <sys/mman.h>
#include <unistd.h>

#include "bridge.h"

__thread enum bridge_frame bridge_frame;

#define PASTE(prefix, name) prefix##name
#define WRAP(name) PASTE(__wrap_, name)
#define REAL(name) PASTE(__real_, name)
#define DECLARE_REAL __attribute__((weak))

// This tries 16x8, 8x16 and 8x8 motion. The 16x16 result stands without it.
#define SPLIT_MOTION _ZN7WelsEnc27WelsMdInterFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_8TagSliceEPNS_5TagMBEi
DECLARE_REAL void REAL(SPLIT_MOTION)(void *, void *, void *, void *, int);

void WRAP(SPLIT_MOTION)(void *context, void *decision, void *slice, void *macroblock, int cost)
{
	if (bridge_frame == FRAME_NONE)
		REAL(SPLIT_MOTION)(context, decision, slice, macroblock, cost);
}

// This tries 4x4 intra prediction, which key frames keep for the sake of fine
// detail. The 16x16 result stands without it, and callers ignore what it returns.
#define SPLIT_INTRA _ZN7WelsEnc27WelsMdIntraFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
DECLARE_REAL int REAL(SPLIT_INTRA)(void *, void *, void *, void *);

int WRAP(SPLIT_INTRA)(void *context, void *decision, void *macroblock, void *cache)
{
	return bridge_frame == FRAME_PREDICTED ? 0 : REAL(SPLIT_INTRA)(context, decision, macroblock, cache);
}

// These keep the last input picture and compare the next with it. With the
// bridge's settings, only SPLIT_MOTION would read the result.
#define KEEP_INPUT _ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
#define COMPARE_INPUT _ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi
DECLARE_REAL int REAL(KEEP_INPUT)(void *, void *, void *, int8_t, int);
DECLARE_REAL int REAL(COMPARE_INPUT)(void *, void *, int);

int WRAP(KEEP_INPUT)(void *self, void *context, void *params, int8_t temporal, int spatial)
{
	return bridge_frame == FRAME_NONE ? REAL(KEEP_INPUT)(self, context, params, temporal, spatial) : 0;
}

int WRAP(COMPARE_INPUT)(void *self, void *context, int spatial)
{
	return bridge_frame == FRAME_NONE ? REAL(COMPARE_INPUT)(self, context, spatial) : 0;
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
