package modem

import (
	"context"
	"time"

	"bodycam/internal/wake"
	"bodycam/modem/internal/gnss"
	"bodycam/modem/internal/link"
)

const nmeaReopenEvery = 2 * time.Second

// followNMEA turns the NMEA port's sentences into events. The port comes and goes
// with the modem, so it is reopened until ctx ends.
func (r *runner) followNMEA(ctx context.Context) {
	for warned := false; ctx.Err() == nil; {
		port, err := r.host.open(r.options.GNSSPort)
		if err == nil {
			var sentences gnss.NMEA
			err = readLines(ctx, port, func(lines []string) {
				warned = false
				for _, line := range lines {
					if fix, ok := sentences.Accept(line); ok {
						r.deliver(ctx, link.Located{Fix: fix})
					}
				}
			})
		}
		if !warned && ctx.Err() == nil {
			r.warn("read the NMEA port", err)
			warned = true
		}
		wake.Sleep(ctx, nmeaReopenEvery)
	}
}
