// Package snapshot shows an integrator what the camera sees and how loud the
// microphone is. The picture is a key unit from the agent's own encoder, decoded
// again, so it is turned and coloured as a recording would be.
package snapshot

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"sync"
	"time"

	"bodycam/agent/internal/capture"
	"bodycam/hal/audio"
	"bodycam/internal/durable"
	"bodycam/internal/wake"
)

const (
	// settling is how long a camera that has just started gets to set its exposure.
	settling = time.Second
	// Peaks below tooQuiet, in dBFS, are too low for speech.
	tooQuiet = -45
)

// Take opens the devices, which no agent may be using, and samples them.
func Take(ctx context.Context, c capture.Config) capture.Sample {
	hub := capture.New(c, slog.New(slog.DiscardHandler))
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = hub.Run(ctx) }) // It returns only nil.
	for hub.Health().Camera.State == capture.Starting && ctx.Err() == nil {
		wake.Sleep(ctx, 50*time.Millisecond)
	}
	if hub.Health().Camera.State == capture.Working {
		wake.Sleep(ctx, settling)
	}
	return hub.Sample(ctx)
}

// Save writes a sample's picture to path as a JPEG, or with "-" to stdout, and a
// line for each device to report. It does what it can before it returns an error.
func Save(s capture.Sample, path string, stdout, report io.Writer) error {
	if s.Camera.State == capture.Absent && s.Microphone.State == capture.Absent {
		return errors.New("the configuration has no [camera] and no [microphone]")
	}
	var problems []error
	show := func(kind string, d capture.Device, use func() (string, error)) {
		result := "none is configured"
		var err error
		if d.Problem != "" {
			err = errors.New(d.Problem)
		} else if d.State != capture.Absent {
			result, err = use()
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", kind, err))
			return
		}
		fmt.Fprintf(report, "%s: %s\n", kind, result)
	}
	show("camera", s.Camera, func() (string, error) {
		return fmt.Sprintf("%s\n  saved in %s", s.Camera.Name, path), savePicture(s.KeyUnit, path, stdout)
	})
	show("microphone", s.Microphone, func() (string, error) {
		return fmt.Sprintf("%s\n  %s", s.Microphone.Name, describeLevel(s.Sound)), nil
	})
	return errors.Join(problems...)
}

func savePicture(unit []byte, path string, stdout io.Writer) error {
	file, err := toJPEG(unit)
	if err != nil {
		return err
	}
	if path == "-" {
		_, err = stdout.Write(file)
		return err
	}
	if err := CheckOutput(path); err != nil {
		return err
	}
	return os.WriteFile(path, file, 0o600)
}

// CheckOutput says why Save would not write a picture to the file at path.
func CheckOutput(path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return durable.CheckWritable(path)
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	start := make([]byte, 2)
	n, _ := io.ReadFull(f, start) // What cannot be read is no JPEG.
	if info.Size() > 0 && !bytes.Equal(start[:n], []byte{0xff, 0xd8}) {
		return fmt.Errorf("%s exists and is not a JPEG; name another file", path)
	}
	return nil
}

func describeLevel(pcm []int16) string {
	var peak int
	for _, sample := range pcm {
		peak = max(peak, int(sample), -int(sample))
	}
	if peak == 0 {
		return "pure silence; check the wiring, the mixer and microphone.channel"
	}
	peakDB := 20 * math.Log10(float64(peak)/32768)
	text := fmt.Sprintf("level %.0f dBFS, peak %.0f dBFS", audio.Level(pcm), peakDB)
	switch {
	case peak >= math.MaxInt16:
		text += "; it clips, so lower microphone.gain_db or the mixer's gain"
	case peakDB < tooQuiet:
		text += "; if somebody was speaking, raise microphone.gain_db"
	}
	return text
}
