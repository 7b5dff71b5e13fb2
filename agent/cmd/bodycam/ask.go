package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/status"
)

func (c configFlag) ask(request control.Request) (text json.RawMessage, s status.Status, err error) {
	stateDir, err := config.StateDir(c.Config)
	err = badConfig(err)
	if err == nil {
		text, err = control.Ask(stateDir, request)
	}
	if err != nil && request.Control == "" {
		if text, s := c.askStandby(); s.Standby {
			return text, s, nil
		}
	}
	if err != nil {
		return nil, s, err
	}
	return text, s, json.Unmarshal(text, &s)
}

// askStandby looks for an agent that is waiting because it cannot use this file.
func (c configFlag) askStandby() (text json.RawMessage, s status.Status) {
	text, err := control.Ask(config.ReadRemains(c.Config).StateDir, control.Request{})
	if err != nil && c.Config == config.DefaultPath { // Its state_dir may be the mistake.
		text, _ = control.Ask(config.DefaultStateDir, control.Request{})
	}
	_ = json.Unmarshal(text, &s) // No answer is no standby.
	return text, s
}

type statusCommand struct {
	configFlag
	JSON bool `name:"json" help:"Print JSON."`
}

func (c *statusCommand) Run() error {
	text, s, err := c.ask(control.Request{})
	if err != nil {
		return err
	}
	if !c.JSON {
		return s.WriteText(os.Stdout)
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, text, "", "  "); err != nil {
		return err
	}
	_, err = fmt.Println(indented.String())
	return err
}

type ctlCommand struct {
	configFlag
	Control string `arg:"" enum:"transmit,receive,record,emergency,peril,mute,marker" help:"One of ${enum}."`
	Action  string `arg:"" optional:"" help:"start or stop. A marker needs neither."`
}

// Validate is called by kong.
func (c *ctlCommand) Validate() error {
	switch {
	case c.Control == "marker" && c.Action != "" && c.Action != "start":
		return errors.New("a marker takes no action")
	case c.Control != "" && c.Control != "marker" && c.Action != "start" && c.Action != "stop":
		return errors.New(`<action> must be one of "start","stop"`)
	}
	return nil
}

func (c *ctlCommand) Run() error {
	_, _, err := c.ask(control.Request{Control: c.Control, Action: cmp.Or(c.Action, "start")})
	return err
}
