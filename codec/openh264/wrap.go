package openh264

// These are the calls that shortcuts.c and prefetch.c intercept.

// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc27WelsMdInterFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_8TagSliceEPNS_5TagMBEi
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc27WelsMdIntraFinePartitionVaaEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi
// #cgo LDFLAGS: -Wl,--wrap=_ZN10WelsCommon12CMemoryAlign11WelsMalloczEjPKc
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc24WelsMotionEstimateSearchEPNS_22TagWelsFuncPointerListEPNS_10TagDqLayerEPNS_9TagWelsMEEPNS_8TagSliceE
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc20WelsMdFirstIntraModeEPNS_13TagWelsEncCtxEPNS_9TagWelsMDEPNS_5TagMBEPNS_10TagMbCacheE
// #cgo LDFLAGS: -Wl,--wrap=_ZN10WelsCommon12CMemoryAlign10WelsMallocEjPKc
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc20WelsGetNextMbOfSliceEPNS_10TagDqLayerEi
import "C"
