// OpenH264 does some work that no setting turns off, and that buys too little
// quality for its time or memory. It is left out of the bridge's frames.
#include <sys/mman.h>
#include <unistd.h>

#include "wrap.h"

// This tries 16x8, 8x16 and 8x8 motion. The 16x16 result stands without it.
#define SPLIT_MOTION _ZN7WelsEnc27WelsMdInterFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_8TagSliceEPNS_5TagMBEi
DECLARE_REAL void REAL(SPLIT_MOTION)(void *, void *, void *, void *, int);

void WRAP(SPLIT_MOTION)(void *context, void *decision, void *slice, void *macroblock, int cost)
{
	if (!bridge_at_work)
		REAL(SPLIT_MOTION)(context, decision, slice, macroblock, cost);
}

// This tries 4x4 intra prediction, which key frames keep for the sake of fine
// detail. The 16x16 result stands without it, and callers ignore what it returns.
#define SPLIT_INTRA _ZN7WelsEnc27WelsMdIntraFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
DECLARE_REAL int REAL(SPLIT_INTRA)(void *, void *, void *, void *);

int WRAP(SPLIT_INTRA)(void *context, void *decision, void *macroblock, void *cache)
{
	return bridge_at_work && !bridge_at_work->key ? 0 : REAL(SPLIT_INTRA)(context, decision, macroblock, cache);
}

// A macroblock that is good enough to skip gets no motion search, but may still
// get a trial of intra prediction. That seldom wins unless it has just won nearby.
#define SEARCH_MOTION _ZN7WelsEnc24WelsMotionEstimateSearchEPNS_22TagWelsFuncPointerListEPNS_10TagDqLayerEPNS_9TagWelsMEEPNS_8TagSliceE
#define TRY_INTRA _ZN7WelsEnc20WelsMdFirstIntraModeEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
DECLARE_REAL void REAL(SEARCH_MOTION)(void *, void *, void *, void *);
DECLARE_REAL bool REAL(TRY_INTRA)(void *, void *, void *, void *);

enum { TRIALS_AFTER_A_WIN = 4 };

void WRAP(SEARCH_MOTION)(void *functions, void *layer, void *search, void *slice)
{
	if (bridge_at_work && !bridge_at_work->intra_trials)
		bridge_at_work->intra_trials = 1;
	REAL(SEARCH_MOTION)(functions, layer, search, slice);
}

bool WRAP(TRY_INTRA)(void *context, void *decision, void *macroblock, void *cache)
{
	bridge *b = bridge_at_work;
	if (b && !b->intra_trials)
		return false;
	bool won = REAL(TRY_INTRA)(context, decision, macroblock, cache);
	if (b)
		b->intra_trials = won ? TRIALS_AFTER_A_WIN : b->intra_trials - 1;
	return won;
}

// These keep the last input picture and compare the next with it. With the
// bridge's settings, only SPLIT_MOTION would read the result.
#define KEEP_INPUT _ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
#define COMPARE_INPUT _ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi
DECLARE_REAL int REAL(KEEP_INPUT)(void *, void *, void *, int8_t, int);
DECLARE_REAL int REAL(COMPARE_INPUT)(void *, void *, int);

int WRAP(KEEP_INPUT)(void *self, void *context, void *params, int8_t temporal, int spatial)
{
	return bridge_at_work ? 0 : REAL(KEEP_INPUT)(self, context, params, temporal, spatial);
}

int WRAP(COMPARE_INPUT)(void *self, void *context, int spatial)
{
	return bridge_at_work ? 0 : REAL(COMPARE_INPUT)(self, context, spatial);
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
