package app

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"bodycam/internal/durable"
	"bodycam/ptt"
)

// intent is what the wearer has asked for and not cancelled. It is stored, so that
// a crash does not lose it.
type intent struct {
	// Transmit is carried out again only in the same boot, and not after an
	// orderly stop: a camera that is switched on must not start sending.
	Transmit bool `json:"transmit"`
	// Urgency outlives everything, as the alert at the server does.
	Urgency ptt.Urgency `json:"urgency"`
	// Alert stays set after a cancellation until the server has taken it.
	Alert bool `json:"alert"`
}

// storedIntent is the file intent.json in the state directory.
type storedIntent struct {
	Version int    `json:"version"`
	Boot    string `json:"boot_id"`
	intent
}

const intentVersion = 1

// intents writes in a goroutine of its own, so that a press never waits for the disk.
type intents struct {
	path, boot string
	log        *slog.Logger
	// found is what the last run left.
	found intent
	// latest belongs to the caller of keep. pending holds it until it is written.
	latest  intent
	pending chan intent
}

func newIntents(stateDir string, log *slog.Logger) *intents {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	i := &intents{path: filepath.Join(stateDir, "intent.json"), boot: strings.TrimSpace(string(boot)), log: log, pending: make(chan intent, 1)}
	stored := storedIntent{Version: intentVersion, intent: intent{Urgency: ptt.Normal}}
	data, err := os.ReadFile(i.path)
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) || stored.Version != intentVersion {
		log.Warn("cannot read what was under way before the restart", "file", i.path, "version", stored.Version, "error", err)
		stored.intent = intent{Urgency: ptt.Normal}
	}
	i.latest, i.found = stored.intent, stored.intent
	i.found.Transmit = stored.Transmit && stored.Boot == i.boot
	return i
}

func (i *intents) keep(now intent) {
	if now == i.latest {
		return
	}
	select {
	case <-i.pending:
	default:
	}
	i.latest = now
	i.pending <- now
}

// run works until ctx ends. restarting says whether the agent will be straight back.
func (i *intents) run(ctx context.Context, restarting func() bool) {
	last := i.found
	for {
		select {
		case last = <-i.pending:
			i.write(last)
		case <-ctx.Done():
			unwritten := len(i.pending) > 0
			select {
			case last = <-i.pending:
			default:
			}
			if last.Transmit && !restarting() {
				last.Transmit, unwritten = false, true
			}
			if unwritten {
				i.write(last)
			}
			return
		}
	}
}

func (i *intents) write(now intent) {
	data, _ := json.Marshal(storedIntent{intentVersion, i.boot, now}) // It is always valid.
	if err := durable.WriteFile(i.path, data, 0o600); err != nil {
		i.log.Warn("a press would not survive a restart", "error", err)
	}
}

// resume carries on with what the last run left unfinished.
func (a *agent) resume() {
	switch found := a.intents.found; {
	case found.Urgency == ptt.Emergency:
		_ = a.operate("emergency", true, "restart")
	case found.Urgency == ptt.ImminentPeril:
		_ = a.operate("peril", true, "restart")
	case found.Transmit:
		_ = a.operate("transmit", true, "restart")
	}
}
