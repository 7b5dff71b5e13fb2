package main

import (
	"context"
	"encoding/json"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"bodycam/agent/internal/capture"
	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/snapshot"
)

type snapshotCommand struct {
	configFlag
	Out string `default:"snapshot.jpg" placeholder:"FILE" help:"Where the JPEG goes (default ${default}), or - for standard output."`
}

func (c *snapshotCommand) Run() error {
	path, err := filepath.Abs(c.Out) // Opening the devices changes the directory.
	if err != nil {
		return err
	}
	report := os.Stdout
	if c.Out == "-" {
		path = c.Out
		report = os.Stderr
	} else if err := snapshot.CheckOutput(c.Out); err != nil {
		return err
	}
	take := c.fromDevices
	if _, _, err := c.ask(control.Request{}); err == nil {
		take = c.fromAgent
	}
	sample, err := take()
	if err != nil {
		return err
	}
	return snapshot.Save(sample, path, os.Stdout, report)
}

func (c *snapshotCommand) fromAgent() (sample capture.Sample, err error) {
	stateDir, err := config.StateDir(c.Config)
	if err != nil {
		return sample, badConfig(err)
	}
	text, err := control.Ask(stateDir, control.Request{Control: control.Snapshot})
	if err != nil {
		return sample, err
	}
	err = json.Unmarshal(text, &sample)
	return sample, err
}

func (c *snapshotCommand) fromDevices() (capture.Sample, error) {
	cfg, err := config.LoadInUse(c.Config)
	if err != nil {
		return capture.Sample{}, badConfig(err)
	}
	if err := os.Chdir(cfg.Dir); err != nil { // Relative paths start there.
		return capture.Sample{}, err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends even a hung driver's wait.
	sample := snapshot.Take(ctx, capture.Config{Camera: cfg.Camera, Microphone: cfg.Microphone})
	return sample, ctx.Err()
}
