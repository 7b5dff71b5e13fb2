package feedback

import (
	"math"
	"time"

	"bodycam/hal/audio"
)

// pitches are in hertz, in the band that a small speaker carries well.
var pitches = [...]float64{523, 659, 784, 1047, 1319}

// render returns a tune as sound. Each note fades in and out, against clicks.
func render(tune rhythm) []int16 {
	const perBeat, fade, level = int(audio.SampleRate * beat / time.Second), 80, 10000
	pcm := make([]int16, len(tune)*perBeat)
	for start, end := 0, 0; start < len(tune); start = end {
		for end < len(tune) && tune[end] == tune[start] {
			end++
		}
		if tune[start] == '.' {
			continue
		}
		note, step := pcm[start*perBeat:end*perBeat], 2*math.Pi*pitches[tune[start]-'1']/audio.SampleRate
		for i := range note {
			note[i] = int16(level * float64(min(i, len(note)-1-i, fade)) / fade * math.Sin(step*float64(i)))
		}
	}
	return pcm
}
