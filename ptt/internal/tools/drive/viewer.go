package drive

import (
	"slices"
	"time"
)

// Figures are what a viewer got.
type Figures struct {
	// Stale is the share of time in which the newest picture was over a second old.
	Stale float64
	// Age95 is the age that the newest picture stayed within for 95% of the time.
	Age95 time.Duration
	// Kbps counts the pictures that arrived within a second, and FPS all pictures.
	Kbps, FPS float64
	// Speech is the share of its packets that crossed within 0.4 s.
	Speech float64
}

type picture struct{ captured, arrived, size int }

// viewer takes a dropped packet for repaired at no cost.
type viewer struct {
	pictures []picture
	partial  int
	timely   int // Packets of speech.
}

func (v *viewer) hear(sent, arrived, end int) {
	if sent >= 0 && sent < end && arrived-sent <= 400 {
		v.timely++
	}
}

func (v *viewer) see(f fragment, at int) {
	v.partial += f.size
	if f.last {
		v.pictures = append(v.pictures, picture{f.captured, at, v.partial})
		v.partial = 0
	}
}

func (v *viewer) figures(end int) (f Figures) {
	seconds := float64(end) / 1000
	for _, p := range v.pictures {
		if p.captured < 0 || p.captured >= end {
			continue
		}
		f.FPS += 1 / seconds
		if p.arrived-p.captured <= 1000 {
			f.Kbps += float64(p.size) * 8 / 1000 / seconds
		}
	}
	var ages []int
	newest := 0
	unseen := v.pictures
	for ms := 0; ms < end; ms += 10 {
		for ; len(unseen) > 0 && unseen[0].arrived <= ms; unseen = unseen[1:] {
			newest = unseen[0].captured
		}
		ages = append(ages, ms-newest)
	}
	slices.Sort(ages)
	fresh, _ := slices.BinarySearch(ages, 1001)
	f.Stale = 1 - float64(fresh)/float64(len(ages))
	f.Age95 = time.Duration(ages[len(ages)*95/100]) * time.Millisecond
	f.Speech = min(1, float64(v.timely)/(seconds*50))
	return f
}
