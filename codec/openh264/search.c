// OpenH264 has no setting for how hard it searches below the size of a macroblock.
// Leaving that search out of predicted frames saves a tenth of its time for 0.2 dB,
// so the linker's --wrap (see search.go) sends three of its internal calls here.
// Nothing here looks into the library's data. Where the names do not match, as
// with a shared library, nothing is wrapped and the full search runs.
#include "bridge.h"

__thread bool bridge_whole_macroblocks;

#define PASTE(prefix, name) prefix##name
#define WRAP(name) PASTE(__wrap_, name)
#define REAL(name) PASTE(__real_, name)

// Tries 16x8, 8x16 and 8x8 motion. The 16x16 result stands without it.
#define SPLIT_MOTION \
	_ZN7WelsEnc27WelsMdInterFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_8TagSliceEPNS_5TagMBEi
// Tries 4x4 intra prediction. The 16x16 result stands, and callers ignore the cost.
#define SPLIT_INTRA \
	_ZN7WelsEnc27WelsMdIntraFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
// Compares the picture with the last. With the bridge's settings, only SPLIT_MOTION
// reads the result.
#define COMPARE_PICTURES _ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi

__attribute__((weak)) void REAL(SPLIT_MOTION)(void *, void *, void *, void *, int);
__attribute__((weak)) int REAL(SPLIT_INTRA)(void *, void *, void *, void *);
__attribute__((weak)) int REAL(COMPARE_PICTURES)(void *, void *, int);

void WRAP(SPLIT_MOTION)(void *context, void *decision, void *slice, void *macroblock, int cost)
{
	if (!bridge_whole_macroblocks)
		REAL(SPLIT_MOTION)(context, decision, slice, macroblock, cost);
}

int WRAP(SPLIT_INTRA)(void *context, void *decision, void *macroblock, void *cache)
{
	return bridge_whole_macroblocks ? 0 : REAL(SPLIT_INTRA)(context, decision, macroblock, cache);
}

int WRAP(COMPARE_PICTURES)(void *preprocessor, void *context, int layer)
{
	return bridge_whole_macroblocks ? 0 : REAL(COMPARE_PICTURES)(preprocessor, context, layer);
}
