package playout

import (
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"

	"bodycam/hal/audio"
	"bodycam/internal/conffile"
)

// Config names the sinks. An empty name means that there is no such device.
type Config struct {
	Speaker string // SpeakerSection.Sink
	Video   string // DisplaySection.Sink
}

// SpeakerSection is [speaker] in the configuration file.
type SpeakerSection struct {
	// "alsa:NAME" or "file:heard.wav". Required.
	Sink string `toml:"sink"`
}

// Validate checks the sink's name, without opening it.
func (s SpeakerSection) Validate() error { return sinkProblem(audio.CheckSink(s.Sink)) }

// DisplaySection is [display] in the configuration file.
type DisplaySection struct {
	// "file:seen.h264" or "rtp://127.0.0.1:5004". Required.
	Sink string `toml:"sink"`
}

// Validate checks the sink's name, without opening it.
func (s DisplaySection) Validate() error {
	_, err := parseDisplay(s.Sink)
	return sinkProblem(err)
}

func sinkProblem(err error) error {
	if err == nil {
		return nil
	}
	return conffile.Problem{Key: "sink", Cause: err.Error()}
}

// parseDisplay returns the function that opens a video sink.
func parseDisplay(name string) (func() (screen, error), error) {
	if path, ok := strings.CutPrefix(name, "file:"); ok {
		if ext := strings.ToLower(filepath.Ext(path)); ext != ".h264" && ext != ".264" {
			return nil, fmt.Errorf("%q: the file holds raw H.264, so its name must end in .h264", name)
		}
		return func() (screen, error) { return openFileScreen(path) }, nil
	}
	rest, ok := strings.CutPrefix(name, "rtp://")
	if !ok {
		return nil, fmt.Errorf(`%q is neither "file:seen.h264" nor "rtp://127.0.0.1:5004"`, name)
	}
	if port, ok := strings.CutPrefix(rest, "localhost:"); ok {
		rest = "127.0.0.1:" + port
	}
	to, err := netip.ParseAddrPort(rest)
	if err != nil || to.Port() == 0 {
		return nil, fmt.Errorf(`%q needs an address and a port, as in "rtp://127.0.0.1:5004"`, name)
	}
	if !to.Addr().IsLoopback() {
		return nil, errors.New("the display's video is not encrypted, so it may only go to a loopback address")
	}
	return func() (screen, error) { return openRTPScreen(to) }, nil
}
