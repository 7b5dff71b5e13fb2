package server

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"bodycam/ptt/internal/server/config"
)

// Command is "mcvideod serve".
type Command struct {
	Config   string     `required:"" placeholder:"FILE" help:"The configuration file."`
	JSON     bool       `name:"json" help:"Log one JSON object per line."`
	LogLevel slog.Level `default:"info" placeholder:"LEVEL" help:"The least level logged: info logs every message, warn only trouble."`
}

// Run serves until ctx ends. SIGUSR1 merges every group that has a controller,
// and SIGUSR2 splits them.
func (c *Command) Run(ctx context.Context) error {
	conf, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	options := &slog.HandlerOptions{Level: c.LogLevel}
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if c.JSON {
		handler = slog.NewJSONHandler(os.Stderr, options)
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	defer signal.Stop(signals)

	s, err := New(conf, slog.New(handler))
	if err != nil {
		return err
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.Run(ctx)
	}()
	for {
		select {
		case received := <-signals:
			s.SetMerged(received == syscall.SIGUSR1)
		case <-stopped:
			return nil
		}
	}
}
