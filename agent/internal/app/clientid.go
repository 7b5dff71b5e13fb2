package app

import (
	"encoding/json"
	"errors"
	"fmt"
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

// clientID returns the MCVideo client ID, which is made once, and again if its file
// is damaged. If it cannot be kept, a new one serves for this run.
func clientID(stateDir string, log *slog.Logger) string {
	path := filepath.Join(stateDir, "client.json")
	var client storedClient
	data, err := os.ReadFile(path)
	switch {
	case err == nil && json.Unmarshal(data, &client) == nil && client.ID != uuid.Nil:
		return client.ID.URN()
	case client.Version > 1:
		err = fmt.Errorf("a later release wrote version %d", client.Version)
	case err == nil:
		log.Warn("replacing the damaged client ID", "file", path)
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	}
	client = storedClient{Version: 1, ID: uuid.New()}
	if err == nil {
		data, _ = json.Marshal(client) // It is always valid.
		err = durable.WriteFile(path, data, 0o600)
	}
	if err != nil {
		log.Warn("the client ID will change at the next start", "file", path, "error", err)
	}
	return client.ID.URN()
}
