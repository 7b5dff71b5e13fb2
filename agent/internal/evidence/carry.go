package evidence

import (
	"slices"
	"time"
)

// carryLength bounds how much stored footage a recording that takes over repeats.
const carryLength = 10 * time.Second

// carry is what the next recording needs if this one cannot go on: what is not
// yet stored, and the pictures back to the key unit on which the next depend.
type carry struct {
	events, media        []item
	lastVideo, lastSound time.Time // of each track before media
}

func (c *carry) add(it item) {
	if it.event != nil {
		c.events = append(c.events, it)
	} else {
		c.media = append(c.media, it)
	}
}

// stored lets go of media once the file is on the disk up to end. A key unit
// ends a fragment, so all before the latest is in it. Past the limits, only
// what the muxer may still hold is kept.
func (c *carry) stored(end time.Time, limit int64) {
	from, size := len(c.media)-1, int64(0)
	for ; from >= 0 && !c.media[from].key; from-- {
		size += c.media[from].size()
	}
	if from < 0 || size > limit || end.Sub(c.media[from].at) > carryLength {
		from = len(c.media)
		for from > 0 && end.Sub(c.media[from-1].at) < holdLimit {
			from--
		}
	}
	for _, it := range c.media[:from] {
		if it.pcm != nil {
			c.lastSound = it.at
		} else {
			c.lastVideo = it.at
		}
	}
	c.media = slices.Delete(c.media, 0, from)
}

// handOver puts the carry back at the head of its take's queue.
func (r *Recorder) handOver(t *take, c *carry) {
	t.lastVideo, t.lastSound = c.lastVideo, c.lastSound
	items := slices.Concat(c.events, c.media)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, it := range items {
		r.queued += it.size()
	}
	t.items = append(items, t.items...)
}
