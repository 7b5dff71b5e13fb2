package main

import (
	"bytes"
	"fmt"
	"image"
	"path/filepath"

	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"

	"bodycam/build/internal/rig"
	"bodycam/codec/openh264"
	"bodycam/codec/picture"
)

// passthrough sends a camera's own H.264, in the clear and without sound.
func (b *bench) passthrough() {
	// It takes so little time that the machine's wake-ups make each round vary widely.
	rounds := b.rounds + b.rounds/2
	// The frame rate goes into the SPS, from which both pipelines take their pace.
	plain := rig.WriteFile(b.t, b.t.TempDir(), "plain.h264", string(bytes.Repeat(b.codedClip(), rounds+2)))
	path := filepath.Join(b.t.TempDir(), "clip.h264")
	rig.Run(b.t, "ffmpeg", "-v", "error", "-i", plain, "-c", "copy", "-bsf:v", fmt.Sprintf("h264_metadata=tick_rate=%d", 2*fps), path)

	c := startCall(b.t, cameraSection(path))
	c.goLive()
	agent := contender{"Agent", c.Process, c.end, func() []encode {
		return []encode{{name: liveEncode, units: savedVideo(b.t, c.seen)}}
	}}
	r := startReceiver(b.t)
	p := startPeer(b.t, []string{"filesrc location=" + path, "h264parse", videoPayloader, r.sink()})
	gstreamer := contender{"GStreamer", p.Process, p.stop, func() []encode {
		return []encode{p.encode(liveEncode, numbered(r.video()))}
	}}

	results := b.race(rounds, b.clip.duration(), agent, gstreamer)
	for _, c := range results {
		b.judge(&c.encodes[0], b.clip, rounds)
		b.report.costs("live, H.264", c)
	}
	b.report.ratio("CPU, live from H.264, % of a core", results[0].percent, results[1].percent, 2, 1)
	agentDropped := results[0].encodes[0].dropped
	b.report.budgets.add("Its frames dropped", fmt.Sprint(agentDropped), fmt.Sprint(results[1].encodes[0].dropped), "", "none", verdict(agentDropped == 0))
}

// codedClip returns the clip as the agent's encoder codes it.
func (b *bench) codedClip() (stream []byte) {
	frame, img := picture.NewI420(width, height), new(image.YCbCr)
	frame.View(img)
	params := openh264.Params{BaseParams: codec.BaseParams{BitRate: liveRate, KeyFrameInterval: 2 * fps}}
	encoder, err := params.BuildVideoEncoder(video.ReaderFunc(func() (image.Image, func(), error) { return img, nil, nil }),
		prop.Media{Video: prop.Video{Width: width, Height: height, FrameRate: fps}})
	must(b.t, err)
	defer encoder.Close()
	for i := range b.clip.frames {
		b.clip.load(frame, i)
		data, _, err := encoder.Read()
		must(b.t, err)
		stream = append(stream, data...)
	}
	return stream
}
