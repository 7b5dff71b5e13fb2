package board

import (
	"cmp"
	"context"
	"math"
	"time"

	"bodycam/hal/power"
	"bodycam/internal/wake"
)

const (
	// A state is left only this far past its threshold, so that it does not flap.
	lowMargin  = 3
	coolMargin = 5
	// emptyReadings in a row mean empty; one may be a sag under load.
	emptyReadings = 3
)

// Reading is the state of the battery and the temperature.
type Reading struct {
	// HasBattery and HasTemperature are false for a sensor absent or failing.
	HasBattery     bool `json:"has_battery"`
	Percent        int  `json:"percent"`
	Plugged        bool `json:"plugged"`
	HasTemperature bool `json:"has_temperature"`
	Celsius        int  `json:"celsius"`
	// Low asks for a warning to the wearer.
	Low bool `json:"low"`
	// Empty asks the agent to stop cleanly and then call PowerOff. It is final.
	Empty bool `json:"empty"`
	Hot   bool `json:"hot"`
	// RatePercent is how much of the configured live rate may be used.
	RatePercent int `json:"rate_percent"`
}

// policy turns measurements into decisions. A failed one changes no decision.
type policy struct {
	Power
	Reading
	drained int
}

func (p *policy) battery(b power.Battery, ok bool) {
	if p.HasBattery = ok; !ok {
		return
	}
	p.Percent, p.Plugged = b.Percent, b.Plugged
	p.Low = !b.Plugged && (b.Percent <= p.low() || p.Low && b.Percent < p.low()+lowMargin)
	if p.drained++; b.Plugged || b.Percent > p.empty() {
		p.drained = 0
	}
	p.Empty = p.Empty || p.drained >= emptyReadings
}

func (p *policy) temperature(celsius float64, ok bool) {
	if p.HasTemperature = ok; !ok {
		return
	}
	limit := cmp.Or(p.HotCelsius, 75)
	p.Celsius = int(math.Round(celsius))
	p.Hot = p.Celsius >= limit || p.Hot && p.Celsius > limit-coolMargin
	if p.RatePercent = 100; p.Hot {
		p.RatePercent = cmp.Or(p.HotRatePercent, 50)
	}
}

func (b *Board) watchPower(ctx context.Context) {
	p := policy{Power: b.config.Power, Reading: b.Health().Power}
	for p.Battery != "" || p.Temperature != "" {
		if p.Battery != "" {
			battery, err := power.ReadBattery(p.Battery)
			b.report("power.battery", err)
			p.battery(battery, err == nil)
		}
		if p.Temperature != "" {
			celsius, err := power.ReadTemperature(p.Temperature)
			b.report("power.temperature", err)
			p.temperature(celsius, err == nil)
		}
		b.publish(p.Reading)
		if !wake.Sleep(ctx, p.Interval.Or(10*time.Second)) {
			return
		}
	}
}

func (b *Board) publish(r Reading) {
	b.mu.Lock()
	before := b.reading
	b.reading = r
	b.mu.Unlock()
	if r.Low != before.Low || r.Empty != before.Empty || r.Hot != before.Hot {
		b.log.Warn("power state changed", "low", r.Low, "empty", r.Empty, "hot", r.Hot, "percent", r.Percent, "celsius", r.Celsius)
	}
	if r != before {
		b.changed.Raise()
	}
}

// PowerOff switches the machine off if the battery is empty and the
// configuration allows it. Call it last, once recordings are closed.
func (b *Board) PowerOff() error {
	if !b.Health().Power.Empty || b.config.Power.WhenEmpty == "exit" {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	return power.Off(ctx)
}
