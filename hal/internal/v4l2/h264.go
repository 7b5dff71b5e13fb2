package v4l2

import "bodycam/codec/h264"

// PreferLiveH264 asks a device for the stream that MCVideo peers expect:
// Constrained Baseline at a constant rate, with a key unit every gop frames.
// Drivers differ in the controls they have, so any of them may be refused.
func (d *Device) PreferLiveH264(gop int) {
	const baseline, constrainedBaseline, cavlc, constantRate, joinedWithFrame = 0, 1, 0, 1, 1
	if d.Set(h264Profile, constrainedBaseline) != nil {
		_ = d.Set(h264Profile, baseline)
	}
	for _, c := range []control{
		{h264EntropyMode, cavlc},
		{bFrames, 0},
		{rateControl, 1},
		{bitRateMode, constantRate},
		{headerMode, joinedWithFrame},
		{gopSize, int32(gop)},
		{h264IPeriod, int32(gop)},
	} {
		_ = d.Set(c.id, int(c.value))
	}
}

// LimitSlices keeps each slice within the given number of bytes.
func (d *Device) LimitSlices(bytes int) error {
	const byBytes = 2
	if err := d.Set(sliceMode, byBytes); err != nil {
		return err
	}
	return d.Set(maxSliceBytes, bytes)
}

// h264Levels gives the control's value for each level_idc that h264.Level returns.
var h264Levels = map[uint8]int{31: 9, 32: 10, 40: 11, 42: 13, 50: 14, 51: 15, 52: 16}

// PreferH264Level asks for the level that SDP announces for the size and rate.
// Some drivers refuse to start below it; those that lack the control choose
// their own.
func (d *Device) PreferH264Level(width, height int, fps float64) {
	_ = d.Set(h264Level, h264Levels[h264.Level(width, height, int(fps+0.5))])
}
