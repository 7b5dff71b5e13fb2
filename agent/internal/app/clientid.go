package app

import (
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/google/uuid"

	"bodycam/internal/durable"
)

// storedClient is the file client.json in the state directory.
type storedClient struct {
	Version int       `json:"version"`
	ID      uuid.UUID `json:"id"`
}

// clientID returns the MCVideo client ID, which is made once.
// If it cannot be kept, a new one serves for this run.
func clientID(stateDir string, log *slog.Logger) string {
	path := filepath.Join(stateDir, "client.json")
	client := storedClient{Version: 1, ID: uuid.New()}
	data, err := os.ReadFile(path)
	switch {
	case err == nil:
		err = json.Unmarshal(data, &client)
	case errors.Is(err, fs.ErrNotExist):
		data, _ = json.Marshal(client) // It is always valid.
		err = durable.WriteFile(path, data, 0o600)
	}
	if err != nil {
		log.Warn("the client ID will change at the next start", "file", path, "error", err)
	}
	return client.ID.URN()
}
