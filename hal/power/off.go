package power

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"

	"github.com/godbus/dbus/v5"
)

// Off asks for an orderly shutdown: through logind or, on a system without it,
// the poweroff command. It returns once the request has been accepted.
func Off(ctx context.Context) error {
	logindErr := askLogind(ctx)
	if logindErr == nil {
		return nil
	}
	if out, err := exec.CommandContext(ctx, "poweroff").CombinedOutput(); err != nil {
		return fmt.Errorf("power off: logind: %w; poweroff: %w %s", logindErr, err, bytes.TrimSpace(out))
	}
	return nil
}

func askLogind(ctx context.Context) error {
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	const interactive = false
	return bus.Object("org.freedesktop.login1", "/org/freedesktop/login1").
		CallWithContext(ctx, "org.freedesktop.login1.Manager.PowerOff", 0, interactive).Err
}
