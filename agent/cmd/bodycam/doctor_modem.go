package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/control"
	"bodycam/agent/internal/lte"
	"bodycam/internal/durable"
)

// saveAT takes the running agent's exchange, which has the data call in it, or
// else one look at the module.
func (c *doctorCommand) saveAT() error {
	cfg, err := config.LoadInUse(c.Config)
	switch {
	case err != nil:
		return badConfig(err)
	case cfg.Modem == nil || !cfg.Modem.SpeaksAT():
		return errors.New(`there is no AT exchange without a [modem] section whose backend is "at"`)
	}
	if _, err := os.Lstat(c.SaveAT); err == nil {
		return fmt.Errorf("--save-at: %s exists; name a new file", c.SaveAT)
	}
	if err := durable.CheckWritable(c.SaveAT); err != nil {
		return fmt.Errorf("--save-at: %w", err)
	}
	var text string
	if encoded, askErr := control.Ask(cfg.StateDir, control.Request{Control: control.Exchange}); askErr == nil {
		err = json.Unmarshal(encoded, &text)
	} else {
		text, err = lte.SurveyExchange(context.Background(), *cfg.Modem, cfg.StateDir)
	}
	if err != nil {
		return err
	}
	file, err := os.OpenFile(c.SaveAT, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	fmt.Printf("Saved %s. It shows the APN, the operator and IP addresses, but no PIN, password or position.\n", c.SaveAT)
	return nil
}
