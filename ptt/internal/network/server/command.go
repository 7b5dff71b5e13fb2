package server

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/reload"
)

// Command is "mcvideod serve".
type Command struct {
	Config   string     `placeholder:"FILE" help:"${config_help} SIGHUP reads its users and groups again."`
	JSON     bool       `name:"json" help:"Log one JSON object per line."`
	LogLevel slog.Level `default:"info" placeholder:"LEVEL" help:"The least level logged: info logs every message, warn only trouble."`
}

// Run serves until ctx ends.
func (c *Command) Run(ctx context.Context) error {
	log := c.Logger()
	changes, conf, err := reload.Listen(c.Config, log)
	if err != nil {
		return err
	}
	defer changes.Close()
	s, stop, err := Start(conf, log)
	if err != nil {
		return err
	}
	defer stop()
	changes.Serve(ctx, s.Reload)
	return nil
}

// Logger returns the log that the flags ask for.
func (c *Command) Logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	if c.JSON {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// Start runs a server until stop is called, once. SIGUSR1 merges every group that
// has a controller, and SIGUSR2 splits them.
func Start(conf config.Config, log *slog.Logger) (s *Server, stop func(), err error) {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	if s, err = New(conf, log); err != nil {
		signal.Stop(signals)
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	running.Go(func() {
		for received := range signals {
			s.setMerged(received == syscall.SIGUSR1)
		}
	})
	return s, func() {
		cancel()
		signal.Stop(signals)
		close(signals)
		running.Wait()
	}, nil
}
