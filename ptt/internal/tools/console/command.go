package console

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"

	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/reload"
	"bodycam/ptt/internal/network/server"
)

// Command is "mcvideod console", which has the flags and signals of "serve" too.
type Command struct {
	server.Command
	Listen string   `default:":8080" placeholder:"ADDRESS" help:"Where the page is served: :PORT is loopback (default :8080). Any other address gets TLS and a token, from MCVIDEO_CONSOLE_TOKEN or made at the start."`
	Camera []string `sep:"none" placeholder:"FILE" help:"The configuration of a bodycam on this machine, whose file: buttons and LEDs the page shows. May be repeated."`
}

// Run serves until ctx ends.
func (c *Command) Run(ctx context.Context) error {
	return c.run(ctx, os.Getenv(tokenVariable), os.Stdout, c.Logger())
}

func (c *Command) run(ctx context.Context, token string, out io.Writer, log *slog.Logger) error {
	changes, conf, err := reload.Listen(c.Config, log)
	if err != nil {
		return err
	}
	defer changes.Close()
	cameras, err := loadCameras(c.Camera)
	if err != nil {
		return err
	}
	door, err := openDoor(c.Listen, token, conf.SIP)
	if err != nil {
		return err
	}
	defer door.listener.Close()
	users := enrol(&conf, rand.Text())
	s, stopServer, err := server.Start(conf, log)
	if err != nil {
		return err
	}
	defer stopServer() // Last, so that the desks can log off.

	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	console, messages := newConsole(s, cameras), s.Subscribe(ctx)
	if err := console.openDesks(conf, users, log); err != nil {
		return err
	}
	running.Go(func() { console.run(ctx, messages) })
	running.Go(func() {
		changes.Serve(ctx, func(changed config.Config) error {
			seat(&changed, users)
			return s.Reload(changed)
		})
	})
	fmt.Fprintln(out, door.greeting)
	return door.serve(ctx, console.handler(door.token), log)
}
