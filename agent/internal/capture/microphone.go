package capture

import (
	"errors"

	"bodycam/hal/audio"
	"bodycam/internal/conffile"
)

// MicrophoneConfig is the [microphone] section.
type MicrophoneConfig struct {
	// "alsa:NAME", "file:speech.wav" or "tone". Required.
	Source string `toml:"source"`
	// The channel to take. 1 is the left of a pair. Default: the first, until another is 9 dB louder.
	Channel int `toml:"channel"`
	// A fixed gain from -60 to 60, for the recording and for live speech. Default: 0.
	GainDB float64 `toml:"gain_db"`
	// Levels live speech. It never affects the recording. Default: true.
	AutoGain *bool `toml:"auto_gain"`
}

// Validate reports every mistake in the section.
func (c MicrophoneConfig) Validate() error {
	var problems []error
	check := func(key string, err error) {
		if err != nil {
			problems = append(problems, conffile.Problem{Key: key, Cause: err.Error()})
		}
	}
	if c.Source == "" {
		check("source", errors.New(`is missing; give "alsa:default", "file:speech.wav" or "tone"`))
	} else {
		check("source", audio.CheckSource(c.Source))
	}
	check("channel", audio.CheckChannel(c.Channel))
	check("gain_db", audio.CheckGain(c.GainDB))
	return errors.Join(problems...)
}

// Options says how to open the microphone.
func (c MicrophoneConfig) Options() audio.Options {
	return audio.Options{Source: c.Source, Channel: c.Channel, GainDB: c.GainDB}
}

func (c MicrophoneConfig) autoGain() bool { return c.AutoGain == nil || *c.AutoGain }
