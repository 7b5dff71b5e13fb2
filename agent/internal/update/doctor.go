package update

import (
	"context"
	"fmt"
	"time"

	"bodycam/agent/internal/update/overlay"
	"bodycam/agent/internal/update/progress"
	"bodycam/agent/internal/update/rauc"
)

// Finding is the result of one of Doctor's checks.
type Finding struct {
	Subject string
	Detail  string // what was found, or what is wrong
	Fix     string // empty when all is well
}

// Doctor tries what the section names. It polls the server, but takes no action.
func Doctor(ctx context.Context, cfg Config) []Finding {
	var found []Finding
	if cfg.Server != "" {
		found = append(found, tryServer(ctx, cfg))
	}
	if !cfg.ConfigOnly {
		found = append(found, tryRAUC(ctx))
	}
	if cfg.ConfigKeysFile != "" {
		keys, err := overlay.ReadKeys(cfg.ConfigKeysFile)
		f := Finding{Subject: "fleet configuration keys", Detail: fmt.Sprintf("%d trusted", len(keys))}
		if err != nil {
			f.Detail, f.Fix = err.Error(), "put the output of \"openssl pkey -in KEY -pubout\" in update.config_keys_file"
		}
		found = append(found, f)
	}
	return found
}

func tryServer(ctx context.Context, cfg Config) Finding {
	const subject = "update server"
	client, err := cfg.client()
	if err != nil {
		return Finding{subject, err.Error(), "correct the file, and let the agent's user read it"}
	}
	p, err := client.Poll(ctx)
	if err != nil {
		return Finding{subject, blameClock(err).Error(), "check the link, the clock, update.server, update.ca_file and the credentials"}
	}
	if skew := time.Since(p.ServerTime).Abs(); !p.ServerTime.IsZero() && skew > progress.MaxSkew {
		return Finding{subject, fmt.Sprintf("the camera's clock is %.0f h from the server's", skew.Hours()), "set the clock; updates wait until then"}
	}
	return Finding{Subject: subject, Detail: fmt.Sprintf("%s accepts %s and wants a poll every %s", cfg.Server, cfg.ID, p.Sleep)}
}

func tryRAUC(ctx context.Context) Finding {
	system, err := rauc.Service{}.System(ctx)
	if err != nil {
		return Finding{"RAUC", err.Error(), "check \"rauc status\"; on a system without A/B slots, set update.config_only = true"}
	}
	return Finding{Subject: "RAUC", Detail: fmt.Sprintf("%s runs from %s and updates %s", system.Compatible, system.Booted.Name, system.Other.Name)}
}
