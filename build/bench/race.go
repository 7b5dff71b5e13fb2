package main

import (
	"slices"
	"time"

	"bodycam/build/internal/rig"
)

// warmUp keeps start-up out of the figures.
const warmUp = 1500 * time.Millisecond

// contender is a running pipeline: the agent or a peer.
type contender struct {
	name    string
	process *rig.Process
	stop    func()
	// encodes reads what the stopped pipeline has coded. It is nil if there is nothing.
	encodes func() []encode
}

// costs is what one pipeline needs in each round, and what it makes.
type costs struct {
	name string
	// percent is of one core.
	percent samples
	// These are in MiB.
	resident, anonymous samples
	// These are for each second.
	wakeUps, switches, kilobytes samples
	encodes                      []encode
}

// race measures pipelines that run at the same time, so that whatever else the
// machine does falls on all alike. The rounds follow each other without a break.
func (b *bench) race(rounds int, round time.Duration, contenders ...contender) []costs {
	results := make([]costs, len(contenders))
	before := make([]usage, len(contenders))
	time.Sleep(warmUp)
	for i, k := range contenders {
		results[i].name = k.name
		before[i] = usageOf(b.t, k.process.PID())
	}
	for range rounds {
		time.Sleep(round)
		for i, k := range contenders {
			now := usageOf(b.t, k.process.PID())
			results[i].addRound(before[i], now)
			before[i] = now
		}
	}
	// Decoding takes both cores, so all are stopped first.
	for _, k := range slices.Backward(contenders) {
		k.stop()
	}
	for i, k := range contenders {
		if k.encodes != nil {
			results[i].encodes = k.encodes()
		}
	}
	return results
}

func (c *costs) addRound(start, end usage) {
	seconds := end.at.Sub(start.at).Seconds()
	c.percent = append(c.percent, 100*(end.cpu-start.cpu).Seconds()/seconds)
	c.resident = append(c.resident, end.resident)
	c.anonymous = append(c.anonymous, end.anonymous)
	c.wakeUps = append(c.wakeUps, (end.wakeUps-start.wakeUps)/seconds)
	c.switches = append(c.switches, (end.switches-start.switches)/seconds)
	c.kilobytes = append(c.kilobytes, (end.written-start.written)/1000/seconds)
}
