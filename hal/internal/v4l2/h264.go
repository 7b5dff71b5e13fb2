package v4l2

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

// PreferH264Level asks for the lowest level that allows the size and rate
// (ITU-T H.264 table A-1). Some drivers refuse to start below it; those that
// lack the control choose their own.
func (d *Device) PreferH264Level(width, height int, fps float64) {
	blocks := (width + 15) / 16 * ((height + 15) / 16)
	for _, level := range []struct{ value, blocks, perSecond int }{
		{9, 3600, 108000},   // 3.1
		{10, 5120, 216000},  // 3.2
		{11, 8192, 245760},  // 4
		{13, 8704, 522240},  // 4.2
		{15, 36864, 983040}, // 5.1
	} {
		if blocks <= level.blocks && float64(blocks)*fps <= float64(level.perSecond) {
			_ = d.Set(h264Level, level.value)
			return
		}
	}
}
