package openh264

// These are the calls that wrap.c intercepts.

// #cgo LDFLAGS: -Wl,--wrap=ExpandReferencingPicture
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc12AllocPictureEPN10WelsCommon12CMemoryAlignEiibi
// #cgo LDFLAGS: -Wl,--wrap=_ZN7WelsEnc15CWelsPreProcess21UpdateSpatialPicturesEPNS_13TagWelsEncCtxEPNS_21TagWelsSvcCodingParamEai
// #cgo LDFLAGS: -Wl,--wrap=_ZN10WelsCommon12CMemoryAlign11WelsMalloczEjPKc
import "C"
