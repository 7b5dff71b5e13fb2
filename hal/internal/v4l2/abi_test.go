package v4l2

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"unsafe"
)

// Request numbers hold the sizes of their structures, so these cover both.
func TestLayoutsAndNumbersMatchTheKernelsHeader(t *testing.T) {
	const cid = "V4L2_CID_MPEG_VIDEO_"
	source := "#include <stddef.h>\n#include <time.h>\n#include <linux/videodev2.h>\n#define AT(s, f) offsetof(struct v4l2_##s, f)\n"
	for expression, ours := range map[string]uintptr{
		"VIDIOC_QUERYCAP": queryCapability, "VIDIOC_ENUM_FMT": enumFormat, "VIDIOC_S_FMT": setFormat,
		"VIDIOC_REQBUFS": requestBuffers, "VIDIOC_QUERYBUF": queryBuffer, "VIDIOC_QBUF": queueBuffer,
		"VIDIOC_EXPBUF": exportBuffer, "VIDIOC_DQBUF": dequeueBuffer, "VIDIOC_STREAMON": streamOn,
		"VIDIOC_STREAMOFF": streamOff, "VIDIOC_G_PARM": getParameters, "VIDIOC_S_PARM": setParameters,
		"VIDIOC_S_CTRL": setControl, "VIDIOC_TRY_FMT": tryFormat, "VIDIOC_ENUM_FRAMEINTERVALS": enumIntervals,
		"VIDIOC_S_SELECTION": setSelection,

		cid + "B_FRAMES": uintptr(bFrames), cid + "GOP_SIZE": uintptr(gopSize), cid + "BITRATE_MODE": uintptr(bitRateMode),
		cid + "BITRATE": uintptr(BitRate), cid + "FRAME_RC_ENABLE": uintptr(rateControl), cid + "HEADER_MODE": uintptr(headerMode),
		cid + "MULTI_SLICE_MAX_BYTES": uintptr(maxSliceBytes), cid + "MULTI_SLICE_MODE": uintptr(sliceMode),
		cid + "FORCE_KEY_FRAME": uintptr(ForceKeyFrame), cid + "H264_ENTROPY_MODE": uintptr(h264EntropyMode),
		cid + "H264_I_PERIOD": uintptr(h264IPeriod), cid + "H264_LEVEL": uintptr(h264Level), cid + "H264_PROFILE": uintptr(h264Profile),
		"V4L2_MPEG_VIDEO_MULTI_SLICE_MODE_MAX_BYTES": 2,

		"sizeof(struct v4l2_plane)":                unsafe.Sizeof(plane{}),
		"AT(plane, data_offset)":                   unsafe.Offsetof(plane{}.dataOffset),
		"AT(buffer, timestamp)":                    unsafe.Offsetof(buffer{}.timestamp),
		"AT(buffer, m)":                            unsafe.Offsetof(buffer{}.location),
		"AT(format, fmt)":                          unsafe.Offsetof(format{}.union),
		"AT(pix_format_mplane, num_planes)":        unsafe.Offsetof(planarFormat{}.count),
		"AT(streamparm, parm.output.timeperframe)": unsafe.Offsetof(streamParameters{}.interval),
	} {
		source += fmt.Sprintf("_Static_assert(%s == %#x, \"\");\n", expression, ours)
	}
	for idc, ours := range h264Levels {
		source += fmt.Sprintf("_Static_assert(V4L2_MPEG_VIDEO_H264_LEVEL_%d_%d == %d, \"\");\n", idc/10, idc%10, ours)
	}
	gcc := exec.Command("gcc", "-fsyntax-only", "-x", "c", "-")
	gcc.Stdin = strings.NewReader(source)
	if out, err := gcc.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}
