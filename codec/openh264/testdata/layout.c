// Compiles only if abi.h agrees with OpenH264's own headers.
#include <stddef.h>
#include "../abi.h"
#include <openh264/codec_api.h>

#define SAME(a, b) _Static_assert((long)(a) == (long)(b), #a)
#define FIELD(ours, a, theirs, b) \
	SAME(offsetof(ours, a), offsetof(theirs, b)); \
	SAME(sizeof(((ours *)0)->a), sizeof(((theirs *)0)->b))
#define PARAM(a, b) FIELD(oh_params, a, SEncParamExt, b)
#define LAYER(a, b) FIELD(oh_layer_params, a, SSpatialLayerConfig, b)
#define PICTURE(a, b) FIELD(oh_picture, a, SSourcePicture, b)
#define METHOD(a, b) FIELD(struct oh_methods, a, ISVCEncoderVtbl, b)

SAME(OH_OPTION_PARAMS, ENCODER_OPTION_SVC_ENCODE_PARAM_EXT);
SAME(OH_OPTION_TRACE_LEVEL, ENCODER_OPTION_TRACE_LEVEL);
SAME(OH_RATE_CONTROL_OFF, RC_OFF_MODE);
SAME(OH_COMPLEXITY_LOW, LOW_COMPLEXITY);
SAME(OH_CONSTANT_SET_IDS, CONSTANT_ID);
SAME(OH_PROFILE_BASELINE, PRO_BASELINE);
SAME(OH_SLICE_SIZE_LIMITED, SM_SIZELIMITED_SLICE);
SAME(OH_FORMAT_I420, videoFormatI420);
SAME(OH_OUT_OF_MEMORY, cmMallocMemeError);

_Static_assert(sizeof(oh_params) >= sizeof(SEncParamExt), "oh_params");
PARAM(width, iPicWidth);
PARAM(height, iPicHeight);
PARAM(rate_control, iRCMode);
PARAM(fps, fMaxFrameRate);
PARAM(temporal_layers, iTemporalLayerNum);
PARAM(layer, sSpatialLayers);
PARAM(complexity, iComplexityMode);
PARAM(intra_period, uiIntraPeriod);
PARAM(set_ids, eSpsPpsIdStrategy);
PARAM(skip_frames, bEnableFrameSkip);
PARAM(max_nal, uiMaxNalSize);
PARAM(threads, iMultipleThreadIdc);
PARAM(deblock_alpha, iLoopFilterAlphaC0Offset);
PARAM(deblock_beta, iLoopFilterBetaOffset);
PARAM(detect_background, bEnableBackgroundDetection);
PARAM(adaptive_quant, bEnableAdaptiveQuant);
PARAM(detect_scene_change, bEnableSceneChangeDetect);

LAYER(width, iVideoWidth);
LAYER(height, iVideoHeight);
LAYER(fps, fFrameRate);
LAYER(profile, uiProfileIdc);
LAYER(level, uiLevelIdc);
LAYER(qp, iDLayerQp);
LAYER(slice_mode, sSliceArgument.uiSliceMode);
LAYER(slice_bytes, sSliceArgument.uiSliceSizeConstraint);

SAME(sizeof(oh_picture), sizeof(SSourcePicture));
PICTURE(format, iColorFormat);
PICTURE(stride, iStride);
PICTURE(plane, pData);
PICTURE(width, iPicWidth);
PICTURE(height, iPicHeight);

SAME(sizeof(oh_output), sizeof(SFrameBSInfo));
FIELD(oh_output, bytes, SFrameBSInfo, iFrameSizeInBytes);
FIELD(oh_output, layer, SFrameBSInfo, sLayerInfo);
FIELD(oh_layer_output, data, SLayerBSInfo, pBsBuf);

SAME(sizeof(oh_version), sizeof(OpenH264Version));
METHOD(initialize, InitializeExt);
METHOD(default_params, GetDefaultParams);
METHOD(uninitialize, Uninitialize);
METHOD(encode, EncodeFrame);
METHOD(force_intra, ForceIntraFrame);
METHOD(set_option, SetOption);
