package h264

import (
	"bytes"
	"math/bits"

	"bodycam/codec/picture"
)

// A colourWriter puts a range and a matrix into the video usability information
// (VUI) of an SPS, and leaves every other bit as it is (H.264 clauses 7.3.2.1.1
// and E.1.1). Encoders differ in whether they can be told to. It reuses its memory.
type colourWriter struct{ raw, changed, escaped []byte }

// rewrite returns sps with what c knows, valid until the next call. An SPS that
// cannot be read is returned as it is.
func (cw *colourWriter) rewrite(sps []byte, c picture.Colour) []byte {
	if c == (picture.Colour{}) {
		return sps
	}
	cw.raw = bytes.TrimRight(appendUnescaped(cw.raw[:0], sps), "\x00") // Padding may follow the stop bit.
	r := bitReader{data: cw.raw}
	skipToVUI(&r)
	vuiAt := r.at
	hasVUI := r.flag()
	signal := videoSignal{format: unspecifiedFormat, primaries: unspecified, transfer: unspecified, matrix: unspecified}
	signalAt := r.at
	if hasVUI {
		skipToVideoSignal(&r)
		signalAt = r.at
		signal.read(&r)
	}
	end := 8*len(cw.raw) - bits.TrailingZeros8(cw.raw[len(cw.raw)-1]) // after rbsp_stop_one_bit
	if r.short || r.at >= end {
		return sps
	}
	signal.set(c)

	w := bitWriter{data: cw.changed[:0]}
	if hasVUI {
		w.copyBits(cw.raw, 0, signalAt)
		signal.write(&w)
	} else {
		w.copyBits(cw.raw, 0, vuiAt)
		w.bits(3, 0b100) // a VUI, with no aspect ratio and no overscan
		signal.write(&w)
		w.bits(6, 0) // no chroma location, timing, HRDs, picture structure or restrictions
	}
	w.copyBits(cw.raw, r.at, end)
	cw.changed = w.data
	cw.escaped = appendEscaped(cw.escaped[:0], w.data)
	return cw.escaped
}

// The values of tables E-2 to E-5 that say nothing.
const (
	unspecifiedFormat = 5
	unspecified       = 2
)

// videoSignal is what video_signal_type_present_flag introduces.
type videoSignal struct{ format, fullRange, primaries, transfer, matrix uint32 }

func (s *videoSignal) read(r *bitReader) {
	if !r.flag() {
		return
	}
	s.format = r.bits(3)
	s.fullRange = r.bits(1)
	if r.flag() {
		s.primaries = r.bits(8)
		s.transfer = r.bits(8)
		s.matrix = r.bits(8)
	}
}

func (s *videoSignal) set(c picture.Colour) {
	switch c.Range {
	case picture.Limited:
		s.fullRange = 0
	case picture.Full:
		s.fullRange = 1
	}
	if c.Matrix != 0 {
		s.matrix = uint32(c.Matrix)
	}
}

func (s *videoSignal) write(w *bitWriter) {
	w.bits(1, 1)
	w.bits(3, s.format)
	w.bits(1, s.fullRange)
	w.bits(1, 1)
	w.bits(8, s.primaries)
	w.bits(8, s.transfer)
	w.bits(8, s.matrix)
}

// skipToVUI reads an SPS up to vui_parameters_present_flag.
func skipToVUI(r *bitReader) {
	r.bits(8) // the NAL unit's header
	profile := r.bits(8)
	r.bits(16) // constraint flags, level_idc
	r.golomb() // seq_parameter_set_id
	switch profile {
	case 44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244:
		skipHighProfileFields(r)
	}
	r.golomb()          // log2_max_frame_num_minus4
	switch r.golomb() { // pic_order_cnt_type
	case 0:
		r.golomb()
	case 1:
		r.flag()
		r.skipGolombs(2)
		r.skipGolombs(int(r.golomb()))
	}
	r.golomb()       // max_num_ref_frames
	r.flag()         // gaps_in_frame_num_value_allowed_flag
	r.skipGolombs(2) // the size
	if !r.flag() {   // frame_mbs_only_flag
		r.flag()
	}
	r.flag()      // direct_8x8_inference_flag
	if r.flag() { // frame_cropping_flag
		r.skipGolombs(4)
	}
}

func skipHighProfileFields(r *bitReader) {
	lists := 8
	if r.golomb() == 3 { // chroma_format_idc
		r.flag()
		lists = 12
	}
	r.skipGolombs(2) // the bit depths
	r.flag()         // qpprime_y_zero_transform_bypass_flag
	if !r.flag() {   // seq_scaling_matrix_present_flag
		return
	}
	for i := range lists {
		size := 16
		if i >= 6 {
			size = 64
		}
		if r.flag() {
			skipScalingList(r, size)
		}
	}
}

// skipScalingList follows clause 7.3.2.1.1.1, where a scale of 0 ends the list.
func skipScalingList(r *bitReader, size int) {
	scale := uint8(8)
	for i := 0; i < size && scale != 0; i++ {
		if code := r.golomb(); code%2 == 1 {
			scale += uint8((code + 1) / 2)
		} else {
			scale -= uint8(code / 2)
		}
	}
}

// skipToVideoSignal reads a VUI up to video_signal_type_present_flag.
func skipToVideoSignal(r *bitReader) {
	const extendedAspectRatio = 255
	if r.flag() && r.bits(8) == extendedAspectRatio {
		r.bits(32)
	}
	if r.flag() { // overscan_info_present_flag
		r.flag()
	}
}
