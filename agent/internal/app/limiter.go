package app

import (
	"cmp"
	"sync"

	"bodycam/agent/internal/capture"
	"bodycam/ptt"
)

// limiter holds the live rate at the lower of what the link and the temperature allow.
type limiter struct {
	mu         sync.Mutex
	live       *capture.Live // The latest; it may have stopped.
	link, heat int           // In bit/s. heat is 0 before the first reading.
}

type limitedEncoder struct {
	*capture.Live
	limiter *limiter
}

func (l *limiter) rate() int { return min(l.link, cmp.Or(l.heat, l.link)) }

func (l *limiter) start(hub *capture.Hub, spec capture.LiveSpec) ptt.Encoder {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.link = spec.BitRate
	spec.BitRate = l.rate()
	l.live = hub.Live(spec)
	return limitedEncoder{l.live, l}
}

func (l *limiter) set(bound *int, bitsPerSecond int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.rate()
	if *bound = bitsPerSecond; l.live != nil && l.rate() != before {
		l.live.SetBitRate(l.rate())
	}
}

func (l *limiter) limit(bitsPerSecond int)            { l.set(&l.heat, bitsPerSecond) }
func (e limitedEncoder) SetBitRate(bitsPerSecond int) { e.limiter.set(&e.limiter.link, bitsPerSecond) }
