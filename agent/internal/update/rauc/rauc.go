// Package rauc drives the RAUC service over D-Bus, using only what RAUC 1.8 has.
package rauc

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	busName   = "de.pengutronix.rauc"
	installer = busName + ".Installer"

	callTimeout    = 2 * time.Minute // the first call starts the service
	installTimeout = 2 * time.Hour   // a large image, written at idle priority
)

// Refusal is RAUC's verdict on a bundle, as opposed to a failure to reach RAUC.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Service is RAUC on the system bus. Each method connects anew, so a restart of
// the bus or of RAUC needs no recovery, and an idle agent holds no connection.
type Service struct{}

// Slot is one copy of the system.
type Slot struct {
	Name    string // such as "rootfs.1"
	Version string // empty on a slot written at the factory
	Content string // changes whenever the slot is written
}

// System is RAUC's view of the device.
type System struct {
	Compatible string
	Booted     Slot
	Other      Slot
}

type session struct {
	ctx  context.Context
	conn *dbus.Conn
}

// idle runs do on a fresh connection, unless RAUC is installing.
func idle(ctx context.Context, timeout time.Duration, do func(session) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := dbus.ConnectSystemBus(dbus.WithContext(ctx), dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return fmt.Errorf("connect to the system bus: %w", err)
	}
	defer conn.Close()
	s := session{ctx, conn}
	operation, err := s.property("Operation")
	if err != nil {
		return err
	}
	if operation != "idle" {
		return errors.New("RAUC is busy with an installation")
	}
	return do(s)
}

func (s session) object() dbus.BusObject { return s.conn.Object(busName, "/") }

func (s session) property(name string) (string, error) {
	var value string
	if err := s.object().CallWithContext(s.ctx, "org.freedesktop.DBus.Properties.Get", 0, installer, name).Store(&value); err != nil {
		return "", fmt.Errorf("ask RAUC: %w", err)
	}
	return value, nil
}

// System reads the slots.
func (Service) System(ctx context.Context) (sys System, err error) {
	err = idle(ctx, callTimeout, func(s session) error {
		var slots []slotStatus
		if err := s.object().CallWithContext(s.ctx, installer+".GetSlotStatus", 0).Store(&slots); err != nil {
			return fmt.Errorf("read RAUC's slots: %w", err)
		}
		if sys, err = pair(slots); err == nil {
			sys.Compatible, err = s.property("Compatible")
		}
		return err
	})
	return sys, err
}

type slotStatus struct {
	Name string
	Keys map[string]dbus.Variant
}

func (s slotStatus) text(key string) string {
	text, _ := s.Keys[key].Value().(string)
	return text
}

// pair finds the booted slot and its twin.
func pair(slots []slotStatus) (System, error) {
	var sys System
	class := ""
	slot := func(s slotStatus) Slot {
		return Slot{s.Name, s.text("bundle.version"), s.Name + " " + s.text("sha256") + " " + s.text("installed.timestamp")}
	}
	for _, s := range slots {
		if s.text("state") == "booted" {
			sys.Booted, class = slot(s), s.text("class")
		}
	}
	twins := 0
	for _, s := range slots {
		if s.text("class") == class && s.Name != sys.Booted.Name && s.text("bootname") != "" {
			sys.Other = slot(s)
			twins++
		}
	}
	if class == "" || twins != 1 {
		return System{}, errors.New("RAUC does not have one booted slot and one other of its class")
	}
	return sys, nil
}

// Inspect verifies a bundle's signature and returns what its manifest says.
func (Service) Inspect(ctx context.Context, path string) (compatible, version string, err error) {
	err = idle(ctx, callTimeout, func(s session) error {
		err := s.object().CallWithContext(s.ctx, installer+".Info", 0, path).Store(&compatible, &version)
		// The bus's own errors, such as that of a service that died, are no verdict.
		if e, ok := errors.AsType[dbus.Error](err); ok && !strings.HasPrefix(e.Name, "org.freedesktop.DBus.Error.") {
			return Refusal("RAUC cannot verify the bundle: it is damaged, or its signature is not trusted")
		}
		return err
	})
	return compatible, version, err
}

// Install writes a bundle to the other slot and waits for the result. RAUC
// cannot be stopped: when ctx ends, it carries on alone.
func (Service) Install(ctx context.Context, path string) error {
	return idle(ctx, installTimeout, func(s session) error {
		signals := make(chan *dbus.Signal, 8)
		s.conn.Signal(signals)
		err := errors.Join(
			s.conn.AddMatchSignalContext(s.ctx, dbus.WithMatchSender(busName), dbus.WithMatchInterface(installer), dbus.WithMatchMember("Completed")),
			s.conn.AddMatchSignalContext(s.ctx, dbus.WithMatchSender("org.freedesktop.DBus"), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, busName)))
		if err == nil {
			err = s.object().CallWithContext(s.ctx, installer+".InstallBundle", 0, path, map[string]dbus.Variant{}).Err
		}
		if err != nil {
			return fmt.Errorf("start the installation: %w", err)
		}
		return s.awaitCompletion(signals)
	})
}

func (s session) awaitCompletion(signals <-chan *dbus.Signal) error {
	for signal := range signals { // It is closed with the connection, which ends with the context.
		switch signal.Name {
		case "org.freedesktop.DBus.NameOwnerChanged":
			return errors.New("RAUC stopped during the installation")
		case installer + ".Completed":
			var result int32
			if err := dbus.Store(signal.Body, &result); err != nil || result == 0 {
				return err
			}
			cause, err := s.property("LastError")
			if err != nil {
				return err
			}
			return Refusal("RAUC did not install the bundle: " + cause)
		}
	}
	return errors.Join(errors.New("lost the system bus during the installation"), s.ctx.Err())
}

// Verdict is what Mark tells the boot loader about a slot.
type Verdict string

// The verdicts of RAUC's Mark method.
const (
	Good   Verdict = "good"   // refill its boot attempts
	Bad    Verdict = "bad"    // never boot it
	Active Verdict = "active" // boot it next
)

// Mark passes a verdict on a slot to the boot loader.
func (Service) Mark(ctx context.Context, verdict Verdict, slot string) error {
	return idle(ctx, callTimeout, func(s session) error {
		if err := s.object().CallWithContext(s.ctx, installer+".Mark", 0, string(verdict), slot).Err; err != nil {
			return fmt.Errorf("mark slot %s %s: %w", slot, verdict, err)
		}
		return nil
	})
}
