package capture

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/codec/h264"
	"bodycam/codec/picture"
	"bodycam/hal/camera"
	"bodycam/internal/conffile"
)

// Config names the devices. One that is nil is absent.
type Config struct {
	Camera     *CameraConfig
	Microphone *MicrophoneConfig
}

// Values of CameraConfig.Encoder, besides a device's path.
const (
	encoderAuto     = "auto"
	encoderSoftware = "software"
)

// CameraConfig is the [camera] section.
type CameraConfig struct {
	// A V4L2 device, "libcamera", "command", a named pipe, "file:clip.y4m", "file:clip.h264",
	// "file:clip.yuv" or "pattern". Required.
	Source string `toml:"source"`
	// The program and its arguments, for the source "command".
	Command []string `toml:"command"`
	// An even number from 16 to 4096, before any rotation. A device delivers the nearest size that it
	// has. Default: 1280.
	Width int `toml:"width"`
	// Likewise. Give both or neither. Default: 720.
	Height int `toml:"height"`
	// Frames a second, up to 120. Default: 30.
	FPS int `toml:"fps"`
	// What the source delivers: "I420", "NV12", "YUYV", "H264" or "MJPEG". Of the formats that come
	// nearest to the size and rate, "auto" takes the first in that order. Default: "auto".
	Format string `toml:"format"`
	// "software", or the path of a V4L2 H.264 encoder. "auto" takes the first such encoder, if there
	// is one. Default: "auto".
	Encoder string `toml:"encoder"`
	// 90, 180 or 270 degrees clockwise. It is added to any turn that the sensor's driver asks for.
	// Default: 0.
	Rotation int `toml:"rotation"`
	// Swaps left and right, after the rotation.
	Mirror bool `toml:"mirror"`
	// Draws the time, camera and wearer in the picture. See docs/export.md#a-stamp-in-the-picture.
	Stamp bool `toml:"stamp"`
	// 50 or 60, to stop lamps from flickering. It reaches V4L2 devices and `rpicam-vid`. Default: the
	// camera's setting.
	MainsHz int `toml:"mains_hz"`
	// "bt601", "bt709" or "bt2020", if the source does not say or is wrong. Default: "auto".
	ColourMatrix string `toml:"colour_matrix"`
	// "limited" or "full", if the source does not say or is wrong. Default: "auto".
	ColourRange string `toml:"colour_range"`
}

// The values of the colour keys, in lower case.
var (
	matrices = map[string]picture.Matrix{"": 0, "auto": 0, "bt601": picture.BT601, "bt709": picture.BT709, "bt2020": picture.BT2020}
	ranges   = map[string]picture.Range{"": 0, "auto": 0, "limited": picture.Limited, "full": picture.Full}
)

// Validate reports every mistake in the section.
func (c CameraConfig) Validate() error {
	problems := []error{
		c.checkSource(),
		checkSide("width", c.Width, "height", c.Height),
		checkSide("height", c.Height, "width", c.Width),
	}
	problem := func(key, cause string) {
		problems = append(problems, conffile.Problem{Key: key, Cause: cause})
	}
	if c.FPS < 0 || c.FPS > 120 {
		problem("fps", fmt.Sprintf("%d is not from 1 to 120", c.FPS))
	}
	formats, ok := c.formats()
	if !ok {
		problem("format", fmt.Sprintf(`%q is not "auto", "I420", "NV12", "YUYV", "MJPEG" or "H264"`, c.Format))
	}
	if e := c.Encoder; e != "" && e != encoderAuto && e != encoderSoftware && !filepath.IsAbs(e) {
		problem("encoder", fmt.Sprintf(`%q is not "auto", "software" or a device such as "/dev/video11"`, e))
	}
	if !slices.Contains([]int{0, 90, 180, 270}, c.Rotation) {
		problem("rotation", fmt.Sprintf("%d is not 0, 90, 180 or 270", c.Rotation))
	}
	if slices.Contains(formats, picture.H264) && (c.Rotation != 0 || c.Mirror) {
		problem("format", "H264 cannot be rotated or mirrored")
	}
	if slices.Contains(formats, picture.H264) && c.Stamp {
		problem("format", "H264 cannot be stamped")
	}
	if !slices.Contains([]int{0, 50, 60}, c.MainsHz) {
		problem("mains_hz", fmt.Sprintf("%d is not 50 or 60", c.MainsHz))
	}
	if _, ok := matrices[strings.ToLower(c.ColourMatrix)]; !ok {
		problem("colour_matrix", fmt.Sprintf(`%q is not "auto", "bt601", "bt709" or "bt2020"`, c.ColourMatrix))
	}
	if _, ok := ranges[strings.ToLower(c.ColourRange)]; !ok {
		problem("colour_range", fmt.Sprintf(`%q is not "auto", "limited" or "full"`, c.ColourRange))
	}
	return errors.Join(problems...)
}

func (c CameraConfig) checkSource() error {
	isCommand := c.Source == camera.SourceCommand
	switch {
	case c.Source == "":
		return conffile.Problem{Key: "source", Cause: `is missing; give a device such as "/dev/video0", "libcamera", "command", "file:clip.y4m" or "pattern"`}
	case isCommand && (len(c.Command) == 0 || c.Command[0] == ""):
		return conffile.Problem{Key: "command", Cause: `is missing; give the program and each argument, as in ["rpicam-vid", "--timeout", "0"]`}
	case !isCommand && len(c.Command) > 0:
		return conffile.Problem{Key: "command", Cause: `is run only with source = "command"`}
	case len(c.Command) == 1 && strings.Contains(c.Command[0], " -"):
		return conffile.Problem{Key: "command", Cause: "no shell reads it, so give each argument as a string of its own"}
	}
	if err := camera.CheckSource(c.Source); err != nil {
		return conffile.Problem{Key: "source", Cause: err.Error()}
	}
	return nil
}

func checkSide(key string, pixels int, otherKey string, other int) error {
	switch {
	case pixels == 0 && other != 0:
		return conffile.Problem{Key: key, Cause: "is needed together with " + otherKey}
	case pixels != 0 && (pixels < 16 || pixels > 4096 || pixels%2 != 0):
		return conffile.Problem{Key: key, Cause: fmt.Sprintf("%d is not an even number from 16 to 4096", pixels)}
	}
	return nil
}

// Options says how to open the camera.
func (c CameraConfig) Options() camera.Options {
	formats, _ := c.formats()
	if formats == nil && c.Stamp {
		formats = stampFormats
	}
	return camera.Options{
		Source: c.Source, Command: c.Command, Width: c.Width, Height: c.Height, FPS: c.FPS, Formats: formats, MainsHz: c.MainsHz,
		Orientation: picture.Orientation{Rotation: c.Rotation, Mirror: c.Mirror},
		Colour:      picture.Colour{Matrix: matrices[strings.ToLower(c.ColourMatrix)], Range: ranges[strings.ToLower(c.ColourRange)]},
	}
}

// ProfileLevelID describes for SDP what the camera sends at up to a bit rate. It goes
// by the size that a clip has, or else by the one that is asked for.
func (c CameraConfig) ProfileLevelID(bitRate int) string {
	p := Picture{cmp.Or(c.Width, 1280), cmp.Or(c.Height, 720), float64(cmp.Or(c.FPS, usualFPS))}
	// A named pipe must not be opened for a look, as its writer would be cut off.
	path, isFile := strings.CutPrefix(c.Source, "file:")
	if file, err := os.Stat(path); isFile && err == nil && file.Mode().IsRegular() {
		if clip, err := camera.Open(c.Options()); err == nil {
			defer clip.Close()
			info := clip.Info()
			p = Picture{info.Width, info.Height, info.FPS}
		}
	}
	return h264.ProfileLevelIDAt(p.Width, p.Height, int(math.Ceil(p.FPS)), bitRate)
}

func (c CameraConfig) formats() (formats []picture.Format, ok bool) {
	for f := picture.I420; f <= picture.H264; f++ {
		if strings.EqualFold(c.Format, f.String()) {
			return []picture.Format{f}, true
		}
	}
	return nil, c.Format == "" || c.Format == "auto"
}
