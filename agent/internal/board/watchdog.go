package board

import (
	"context"
	"errors"
	"time"

	"bodycam/hal/watchdog"
	"bodycam/internal/wake"
)

const (
	systemdKey = "watchdog"
	deviceKey  = "watchdog.device"
)

func (b *Board) feedSystemd(ctx context.Context) error {
	w, err := watchdog.OpenSystemd()
	if errors.Is(err, watchdog.ErrNotWatched) {
		return nil
	} else if err != nil {
		return err
	}
	return b.feed(ctx, systemdKey, w)
}

func (b *Board) feedDevice(ctx context.Context) error {
	c := b.config.Watchdog
	if c.Device == "" {
		return nil
	}
	w, err := watchdog.OpenDevice(c.Device, c.Timeout.Or(30*time.Second))
	if err != nil {
		return err
	}
	return b.feed(ctx, deviceKey, w)
}

// feed asks about progress four times in each timeout, so that one slow moment
// does not restart the camera.
func (b *Board) feed(ctx context.Context, key string, w watchdog.Watchdog) error {
	defer w.Close()
	b.report(key, nil)
	for {
		if b.hooks.Progress() {
			if err := w.Feed(); err != nil {
				return err
			}
		} else if ctx.Err() == nil {
			b.log.Warn("no progress; the watchdog is not fed", "timeout", w.Timeout())
		}
		if !wake.Sleep(ctx, w.Timeout()/4) {
			return nil
		}
	}
}
