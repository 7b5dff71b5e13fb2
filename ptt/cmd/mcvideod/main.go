// Command mcvideod is the network side of MCVideo, for small sites, benches and tests.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"bodycam/ptt/internal/network/authority"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/server"
	"bodycam/ptt/internal/tools/console"
	"bodycam/ptt/internal/tools/decode"
	"bodycam/ptt/internal/tools/dispatcher"
	"bodycam/ptt/internal/tools/site"
)

// version is set by the linker.
var version = "development"

type commands struct {
	Init      site.Init          `cmd:"" help:"Make a protected site: its certificates, a group, a dispatcher and its configuration."`
	Add       site.Add           `cmd:"" help:"Add cameras to a site, and write each one's bundle."`
	Withdraw  site.Withdraw      `cmd:"" help:"Shut a lost camera out of a site, and renew its groups' keys."`
	List      site.List          `cmd:"" help:"List a site's cameras and dispatchers."`
	Serve     server.Command     `cmd:"" help:"Run the server."`
	Console   console.Command    `cmd:"" help:"Run the server, and a web page to watch and control it."`
	Authority authority.Command  `cmd:"" help:"Run the log-in, key and group services apart from the server."`
	Dispatch  dispatcher.Command `cmd:"" help:"Join a group and save what its members transmit."`
	Decode    decode.Command     `cmd:"" help:"Name each field of MCVideo control messages, or open a MIKEY message."`
	Version   versionCommand     `cmd:"" help:"Print the version."`
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Println("mcvideod", version)
	return err
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	parsed := kong.Parse(&commands{}, kong.Name("mcvideod"), kong.Description("An MCVideo server, dispatcher and decoder for small sites and benches."),
		kong.Vars{"config_help": config.FlagHelp}, kong.BindTo(ctx, (*context.Context)(nil)))
	if parsed.Selected().Name == "decode" {
		stop() // It has nothing to clean up, and may be waiting for input.
	}
	err := parsed.Run()
	stop()
	parsed.FatalIfErrorf(err)
}
