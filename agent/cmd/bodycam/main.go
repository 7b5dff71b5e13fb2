// Command bodycam is the firmware agent of a body-worn camera.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/evidence/command"
)

// version is set by the linker.
var version = "development"

type commands struct {
	Run       runCommand       `cmd:"" help:"Run the agent."`
	Provision provisionCommand `cmd:"" help:"Check a camera's bundle of settings and credentials, install it, and print the public half of the signing key."`
	Check     checkCommand     `cmd:"" help:"Validate the configuration, and do nothing else."`
	Status    statusCommand    `cmd:"" help:"Ask the running agent how it is."`
	Ctl       ctlCommand       `cmd:"" help:"Do what a button does."`
	Doctor    doctorCommand    `cmd:"" help:"Try each configured device and service, and say what to fix. With no configuration, list the devices."`
	Snapshot  snapshotCommand  `cmd:"" help:"Save a picture from the camera, and show the level of the microphone."`
	Evidence  command.Evidence `cmd:"" help:"List, verify and export recordings."`
	Sign      signCommand      `cmd:"" name:"sign-config" help:"Validate a fleet configuration, and sign it."`
	Version   versionCommand   `cmd:"" help:"Print the version."`
}

type configFlag struct {
	Config string `default:"${config}" placeholder:"FILE" help:"The configuration file (default ${default})."`
}

// exitError ends the process with a status other than 1. Its error may be nil.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string { return fmt.Sprintf("exit status %d", e.status) }

// badConfig makes a configuration's mistakes, if there are any, exit with status 2.
func badConfig(err error) error {
	if err == nil {
		return nil
	}
	return exitError{2, err}
}

type checkCommand struct{ configFlag }

func (c *checkCommand) Run() error {
	if _, err := config.Load(c.Config); err != nil {
		return badConfig(err)
	}
	_, err := fmt.Println(c.Config + ": ok")
	return err
}

type versionCommand struct{}

func (versionCommand) Run() error {
	_, err := fmt.Println("bodycam", version)
	return err
}

func locateEvidence(path string) (folders []string, keyFile string, err error) {
	cfg, err := config.LoadInUse(path)
	if err != nil {
		return nil, "", badConfig(err)
	}
	if cfg.Evidence == nil {
		return nil, "", fmt.Errorf("%s has no [evidence] section", path)
	}
	return cfg.Evidence.Folders(cfg.StateDir), cfg.Evidence.KeyFile(cfg.StateDir), nil
}

func main() {
	parser := kong.Must(&commands{}, kong.Name("bodycam"), kong.Description("The MCVideo agent of a body-worn camera."),
		kong.Vars{"config": config.DefaultPath}, kong.Bind(command.Env{Locate: locateEvidence, Stdout: os.Stdout, Stderr: os.Stderr}))
	parsed, err := parser.Parse(os.Args[1:])
	if err != nil {
		parser.Errorf("%v; see bodycam --help", err)
		os.Exit(2)
	}
	err = parsed.Run()
	if exit, ok := errors.AsType[exitError](err); ok {
		if exit.err != nil {
			fmt.Fprintln(os.Stderr, exit.err)
		}
		os.Exit(exit.status)
	}
	parser.FatalIfErrorf(err)
}
