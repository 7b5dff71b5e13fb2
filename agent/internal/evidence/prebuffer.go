package evidence

import (
	"slices"
	"time"
)

// item is an access unit, a block of sound or an event. Its data never changes,
// so the pre-event buffer and a recording may share it.
type item struct {
	at    time.Time
	video []byte
	key   bool
	pcm   []int16
	event *Event
}

// size includes a round figure for the bookkeeping.
func (it item) size() int64 {
	n := 128 + len(it.video) + 2*len(it.pcm)
	if it.event != nil {
		n += 128 + len(it.event.Detail) + len(it.event.User)
	}
	return int64(n)
}

const (
	// Events are kept this long even without a pre-event time, so that the press
	// that starts a recording is in it.
	eventMemory = 5 * time.Second
	maxEvents   = 512
)

// prebuffer holds the recent past. Its video always begins with a key unit: the
// latest that is at least length old, as far as limit allows.
type prebuffer struct {
	length time.Duration
	limit  int64

	groups [][]item // each a key unit and what depends on it
	sound  []item
	bytes  int64
	events []item
	// The last word on these stays true however old it is.
	position, clockSource item
}

func (b *prebuffer) add(it item) {
	switch last := len(b.groups) - 1; {
	case it.event != nil:
		b.addEvent(it)
		return
	case b.length == 0:
		return
	case it.pcm != nil:
		b.sound = append(b.sound, it)
	case it.key:
		b.groups = append(b.groups, []item{it})
	case last >= 0:
		b.groups[last] = append(b.groups[last], it)
	default:
		return
	}
	b.bytes += it.size()
	b.trim(it.at)
}

func (b *prebuffer) addEvent(it item) {
	if len(b.events) == maxEvents {
		b.forgetEvent()
	}
	b.events = append(b.events, it)
}

func (b *prebuffer) forgetEvent() {
	switch it := pop(&b.events); it.event.Kind {
	case EventPosition:
		b.position = it
	case EventClockSource:
		b.clockSource = it
	}
}

func (b *prebuffer) trim(now time.Time) {
	cutoff := now.Add(-b.length)
	for len(b.groups) > 0 {
		first := b.groups[0]
		spare := len(b.groups) > 1 && !b.groups[1][0].at.After(cutoff)
		// The newest group may go on after a pause, so it stays a little longer.
		stale := first[len(first)-1].at.Before(cutoff.Add(-videoGap))
		if !spare && !stale && b.bytes <= b.limit {
			break
		}
		for _, it := range pop(&b.groups) {
			b.bytes -= it.size()
		}
	}
	if len(b.groups) > 0 && b.groups[0][0].at.Before(cutoff) {
		cutoff = b.groups[0][0].at
	}
	for len(b.sound) > 0 && (b.sound[0].at.Before(cutoff) || b.bytes > b.limit) {
		b.bytes -= pop(&b.sound).size()
	}
}

// snapshot returns what a recording triggered now begins with, in time order.
func (b *prebuffer) snapshot(now time.Time) []item {
	b.trim(now)
	for len(b.events) > 0 && now.Sub(b.events[0].at) > max(b.length, eventMemory) {
		b.forgetEvent()
	}
	items := slices.Concat(slices.Concat(b.groups...), b.sound, b.events)
	for _, it := range []item{b.position, b.clockSource} {
		if it.event != nil {
			items = append(items, it)
		}
	}
	slices.SortStableFunc(items, func(a, b item) int { return a.at.Compare(b.at) })
	return items
}

// pop removes the first element and lets go of what it refers to.
func pop[T item | []item | *take](queue *[]T) T {
	var zero T
	first := (*queue)[0]
	(*queue)[0] = zero
	*queue = (*queue)[1:]
	return first
}
