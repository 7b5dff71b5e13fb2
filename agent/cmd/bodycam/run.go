package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"bodycam/agent/internal/app"
	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/journal"
	"bodycam/agent/internal/standby"
	"bodycam/agent/internal/update"
)

type runCommand struct {
	configFlag
	Standby bool `help:"Without a configuration that can be used, show the fault and wait for one. Firmware on trial exits all the same."`
}

func (c *runCommand) Run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // A log reader that has gone must not take the camera with it.
	cfg, err := c.load(ctx)
	if ctx.Err() != nil {
		return nil // Being stopped while waiting is no failure.
	}
	if err != nil {
		return badConfig(err)
	}
	if err := os.Chdir(cfg.Dir); err != nil { // Relative paths start there.
		return err
	}
	home, err := control.Claim(cfg.StateDir)
	if err != nil {
		return err
	}
	defer home.Close()
	var level slog.LevelVar
	logs := journal.NewHandler(os.Stderr, &level)
	logs.KeepAudit(cfg.StateDir)
	defer logs.Close()
	options := app.Options{Home: home, Version: version, Log: slog.New(logs)}
	slog.SetDefault(options.Log) // A library's line must not wait for the output either.
	if cfg.Update != nil {
		own := filepath.Join(cfg.Dir, filepath.Base(c.Config))
		options.Choice = update.Choose(own, cfg.StateDir, func(path string) error {
			_, err := config.LoadAs(path, own)
			return err
		}, options.Log)
		if cfg, err = config.LoadAs(options.Choice.Path, own); err != nil {
			return badConfig(err)
		}
	}
	level.Set(cfg.LogLevel)
	status, err := app.Run(ctx, cfg, options)
	if status != 0 {
		return exitError{status, err}
	}
	return err
}

// load reads the configuration. With --standby it waits until there is one to run
// on, or until ctx ends.
func (c *runCommand) load(ctx context.Context) (cfg *config.Config, err error) {
	if !c.Standby {
		return config.Load(c.Config)
	}
	path, err := filepath.Abs(c.Config)
	if err != nil {
		return nil, err
	}
	try := func() (err error) {
		cfg, err = config.Load(path)
		if err != nil {
			return err
		}
		if err := os.MkdirAll(cfg.StateDir, 0o700); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
		return nil
	}
	problem := try()
	if problem == nil {
		return cfg, nil
	}
	logs := journal.NewHandler(os.Stderr, new(slog.LevelVar))
	defer logs.Close()
	err = standby.Wait(ctx, problem, standby.Options{Config: path, Try: try, Version: version, Log: slog.New(logs)})
	if err != nil {
		return nil, errors.Join(problem, err)
	}
	return cfg, nil
}
