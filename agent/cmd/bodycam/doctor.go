package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/status"
	"bodycam/agent/internal/update"
)

type doctorCommand struct {
	configFlag
	List        bool   `xor:"mode" help:"List the devices that this machine has, and try none."`
	PrintConfig bool   `xor:"mode" help:"Print a configuration for the devices that this machine has."`
	SaveAT      string `xor:"mode" name:"save-at" placeholder:"FILE" help:"Save the modem's AT exchange, without secrets, in a new file, and try nothing."`
	SaveSIP     string `name:"save-sip" placeholder:"FILE" help:"Save the exchange with the MCVideo server, without secrets, in a new file."`
}

func (c *doctorCommand) Run() error {
	_, err := os.Stat(c.Config)
	switch {
	case c.PrintConfig:
		return doctor.TakeInventory().WriteConfig(os.Stdout)
	case c.SaveAT != "":
		return c.saveAT()
	case c.List:
		return doctor.TakeInventory().WriteList(os.Stdout)
	case c.Config == config.DefaultPath && errors.Is(err, fs.ErrNotExist):
		fmt.Printf("There is no %s yet. \"bodycam provision\" installs one, and \"bodycam doctor --print-config\" prints one for these devices.\n\n", c.Config)
		return doctor.TakeInventory().WriteList(os.Stdout)
	}
	return c.try()
}

// try checks what the configuration names.
func (c *doctorCommand) try() error {
	cfg, err := config.LoadInUse(c.Config)
	if err != nil {
		return badConfig(err)
	}
	var running *status.Status
	if _, s, err := c.ask(control.Request{}); err == nil {
		running = &s
	}
	exchange, err := c.createExchange(cfg, running)
	if err != nil {
		return err
	}
	defer exchange.Close()
	if err := os.Chdir(cfg.Dir); err != nil { // Relative paths start there.
		return err
	}
	if !doctor.Run(context.Background(), os.Stdout, checks(cfg, running, exchange)) {
		return exitError{status: 1}
	}
	return nil
}

// checks lists what to try. running is the status of the agent, if one runs.
func checks(cfg *config.Config, running *status.Status, exchange *os.File) []doctor.Check {
	devices := doctor.Devices{Capture: capture.Config{Camera: cfg.Camera, Microphone: cfg.Microphone}, Board: cfg.Config, AgentRuns: running != nil}
	if cfg.Speaker != nil {
		devices.Speaker = cfg.Speaker.Sink
	}
	all := devices.Checks()
	add := func(wanted bool, name string, run func(context.Context) []doctor.Finding) {
		if wanted {
			all = append(all, doctor.Check{Name: name, Run: run})
		}
	}
	add(running != nil, "agent", func(context.Context) []doctor.Finding { return agentFindings(running) })
	add(true, "clock", func(context.Context) []doctor.Finding {
		var known clock.Status
		if running != nil {
			known = running.Clock
		}
		return clock.Doctor(clock.Socket, cfg.Modem != nil, known)
	})
	add(cfg.Modem != nil, "modem", func(ctx context.Context) []doctor.Finding {
		var known *lte.Status
		if running != nil {
			known = running.Modem
		}
		return lte.Doctor(ctx, *cfg.Modem, cfg.StateDir, known)
	})
	add(cfg.MCVideo != nil, "mcvideo", func(ctx context.Context) []doctor.Finding { return networkFindings(ctx, cfg, running, exchange) })
	add(cfg.Evidence != nil, "evidence", func(ctx context.Context) []doctor.Finding {
		var known *evidence.Status
		if running != nil {
			known = running.Evidence
		}
		return evidence.Doctor(ctx, *cfg.Evidence, cfg.StateDir, known)
	})
	add(cfg.Update != nil, "update", func(ctx context.Context) []doctor.Finding { return update.Doctor(ctx, *cfg.Update) })
	return all
}

func agentFindings(s *status.Status) []doctor.Finding {
	findings := []doctor.Finding{{Detail: "version " + s.Version + " is running"}}
	for _, fault := range s.Faults {
		findings = append(findings, doctor.Finding{Level: doctor.Fail, Detail: fault, Fix: "stop the agent and run doctor again, so that it can try the device itself"})
	}
	return findings
}
