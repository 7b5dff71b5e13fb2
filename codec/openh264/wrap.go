package openh264

// These are the calls that wrap.c intercepts.

// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc12AllocPictureEPN10WelsCommon12CMemoryAlignEiibi
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc15CWelsPreProcess17AnalyzeSpatialPicEPNS_13TagWelsEncCtxEi
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc11MvdCostInitEPti
// #cgo LDFLAGS: -Wl,--wrap=_ZN10WelsCommon12CMemoryAlign11WelsMalloczEjPKc
import "C"
