// Package openh264 encodes H.264 Constrained Baseline in software, with the OpenH264
// that pion/mediadevices ships, behind mediadevices' encoder interface.
//
// Fill in [Params] and call [Params.BuildVideoEncoder] with a reader of pictures.
// The encoder pulls: each Read takes one picture from that reader and returns its
// access unit. The first is a key unit. Between reads, the encoder's Controller can
// force another key unit or change the bit rate. A new picture size needs a new
// encoder.
//
// It stands in for mediadevices' own binding, which allocates for every frame and
// reaches neither the settings that decide CPU time nor the size of key frames.
//
// OpenH264 makes the parameter sets and key frames. Predicted frames are made by a
// leaner coder (inter.h) out of the library's vector routines (library.h), in about
// half the time. That needs the static OpenH264 2.1.1, and NEON or AVX2. Otherwise the
// library makes every frame.
package openh264
