package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/provision"
)

type provisionCommand struct {
	configFlag
	Bundle     string `arg:"" help:"A folder with bodycam.toml and the files that it names, a .zip or .tar.gz of one, or a TOML file."`
	Data       string `placeholder:"DIR" help:"Install on the data partition of the Yocto image that is mounted here, instead of on this machine."`
	Board      string `placeholder:"FILE" help:"Take the devices, buttons and modem from this configuration, instead of keeping the camera's."`
	Camera     string `placeholder:"SOURCE" help:"Such as /dev/video0, libcamera, pattern or none. A new camera takes the first that is found."`
	Microphone string `placeholder:"SOURCE" help:"Such as alsa:default, tone or none. A new camera takes the first that is found."`
	Replace    bool   `help:"Give the camera another identity than it has. Its signing key and recordings stay."`
}

// Validate is called by kong.
func (c *provisionCommand) Validate() error {
	if c.Data != "" && c.Config != config.DefaultPath {
		return errors.New("give --data or --config, not both")
	}
	return nil
}

func (c *provisionCommand) Run() error {
	request, err := c.request()
	if err != nil {
		return badConfig(err)
	}
	result, err := provision.Run(request)
	if _, refused := errors.AsType[provision.Refusal](err); refused {
		return badConfig(fmt.Errorf("%s is refused, and nothing was changed:\n%w", c.Bundle, err))
	}
	if err != nil {
		return err
	}
	return report(result)
}

func (c *provisionCommand) request() (r provision.Request, err error) {
	r = provision.Request{Bundle: c.Bundle, Board: c.Board, Camera: c.Camera, Microphone: c.Microphone, Replace: c.Replace}
	if c.Data != "" {
		r.Target, err = provision.OnPartition(c.Data)
		return r, err
	}
	r.Camera = fromHere(c.Camera)
	r.Microphone = fromHere(c.Microphone)
	r.Find = func() (camera, microphone string) { return doctor.TakeInventory().FirstSources() }
	r.Target, err = provision.OnThisMachine(c.Config)
	return r, err
}

// fromHere makes a file on the command line start at the working folder, where in a
// configuration it would start at that file's.
func fromHere(source string) string {
	name, isFile := strings.CutPrefix(source, "file:")
	path, err := filepath.Abs(name)
	if !isFile || name == "" || err != nil {
		return source
	}
	return "file:" + path
}

// report prints only the key on standard output, so that it can be saved as it is.
func report(r provision.Result) error {
	say := func(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
	say("Installed %s.", r.File)
	say("  identity    %s", cmp.Or(r.Identity, "none"))
	say("  camera      %s", cmp.Or(r.Camera, "none; choose one with --camera"))
	say("  microphone  %s", cmp.Or(r.Microphone, "none; choose one with --microphone"))
	recording := "off; add [evidence] or use --board"
	if r.Records {
		recording = "on"
	}
	say("  recording   %s", recording)
	for _, note := range r.Notes {
		say("%s", note)
	}
	origin := "keeps its"
	if r.NewKey {
		origin = "has a new"
	}
	say("\nThe camera %s evidence signing key, %s. This is the public half, for the agency's register:", origin, chain.Fingerprint(r.PublicKey))
	if _, err := os.Stdout.Write(chain.EncodePublicKey(r.PublicKey)); err != nil {
		return err
	}
	say("\n%s", r.Next)
	return nil
}
