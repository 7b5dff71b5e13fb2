package capture

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestAStalledLinkPausesCodingAndNeedsNoKeyUnit(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		var stalled atomic.Bool
		_, recorded := b.record(4_000_000)
		sent := &viewer{t: b.t}
		b.Live(LiveSpec{BitRate: 900_000, Video: sent.video, Congested: stalled.Load})
		b.pass(500 * time.Millisecond)
		sent.take()
		recorded.take()
		stalled.Store(true)
		b.pass(4 * time.Second)
		recorded.want("100 units, 2 keys, 1280 wide at 4000000")
		stalled.Store(false)
		b.pass(time.Second)
		sent.want("25 units, 0 keys, 1280 wide at 900000")
	})
}

func TestDipsInTheRateCostNoKeyUnit(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		live, sent := b.goLive(900_000)
		b.pass(100 * time.Millisecond)
		sent.take()
		for range 2 {
			live.SetBitRate(64_000)
			b.pass(400 * time.Millisecond)
			live.SetBitRate(900_000)
			b.pass(400 * time.Millisecond)
		}
		if units, keys := sent.take(); len(units) != 40 || keys != 0 {
			b.t.Errorf("%d units, %d keys", len(units), keys)
		}
	})
}
