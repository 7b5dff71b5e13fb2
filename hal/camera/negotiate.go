package camera

import (
	"cmp"
	"fmt"
	"slices"

	"bodycam/codec/picture"
	"bodycam/hal/internal/v4l2"
)

// defaultFormats puts raw pictures first, since they let the live stream and
// the recording have their own rates, and MJPEG last, since it must be decoded.
var defaultFormats = []picture.Format{picture.I420, picture.NV12, picture.YUYV, picture.H264, picture.MJPEG}

// catalogue is what a device can say about its formats.
type catalogue interface {
	Formats() []v4l2.FourCC
	TryFormat(v4l2.Format) (v4l2.Format, error)
	TopRate(v4l2.Format) float64
}

// choose returns the format that comes nearest to the size and rate asked for.
func choose(c catalogue, o Options) (kind picture.Format, best v4l2.Format, err error) {
	wanted, offered := o.Formats, c.Formats()
	if len(wanted) == 0 {
		wanted = defaultFormats
	}
	bestScore := -1.0
	for _, candidate := range wanted {
		for _, code := range v4l2.Codes[candidate] {
			if !slices.Contains(offered, code) {
				continue
			}
			f := v4l2.Format{FourCC: code, Width: o.Width, Height: o.Height}
			if tried, err := c.TryFormat(f); err == nil { // drivers need not support trying
				f.Width, f.Height = tried.Width, tried.Height
			}
			area, asked, fps := float64(f.Width*f.Height), float64(o.Width*o.Height), float64(o.FPS)
			score := min(area, asked) / max(area, asked) * min(1, cmp.Or(c.TopRate(f), fps)/fps)
			if score > bestScore+0.01 { // 29.97 frames/s is as good as 30
				kind, best, bestScore = candidate, f, score
			}
		}
	}
	if bestScore < 0 {
		return kind, best, fmt.Errorf("it delivers %v, and none of %v", offered, wanted)
	}
	return kind, best, nil
}
