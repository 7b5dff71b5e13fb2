package h264

import "fmt"

// levels is H.264 table A-1 from level 3.1, which every MCVideo client decodes,
// without the levels that differ from the one before in bit rate alone.
var levels = [...]struct {
	idc                 uint8
	perSecond, perFrame int // macroblocks
}{
	{31, 108000, 3600},
	{32, 216000, 5120},
	{40, 245760, 8192},
	{42, 522240, 8704},
	{50, 589824, 22080},
	{51, 983040, 36864},
	{52, 2073600, 36864},
}

// Level returns the level_idc, 31 or more, that covers a picture size and rate.
func Level(width, height, fps int) uint8 {
	across, down := (width+15)/16, (height+15)/16
	side := max(across, down)
	for _, l := range levels {
		// Clause A.3.1 also limits each side to the root of 8 frame sizes.
		if across*down <= l.perFrame && across*down*fps <= l.perSecond && side*side <= 8*l.perFrame {
			return l.idc
		}
	}
	return levels[len(levels)-1].idc
}

// ProfileLevelID returns the SDP profile-level-id (RFC 6184 section 8.1) of what
// the software encoder produces at this size and rate: Constrained Baseline.
func ProfileLevelID(width, height, fps int) string {
	return fmt.Sprintf("42c0%02x", Level(width, height, fps))
}
