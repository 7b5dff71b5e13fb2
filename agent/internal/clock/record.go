package clock

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"bodycam/internal/durable"
)

const (
	recordName    = "clock.json"
	recordVersion = 1
	maxRecord     = 4 << 10 // bytes; a record has under 100
)

// record is the last known time. Its JSON is a stored format.
type record struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	// Guessed is set if the system clock rested on an earlier record or on an estimate.
	Guessed bool `json:"guessed,omitempty"`
}

// readRecord returns the zero record if there is none, or with an error.
func readRecord(path string) (record, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return record{}, nil
	}
	if err != nil {
		return record{}, err
	}
	defer file.Close()
	return parseRecord(file)
}

func parseRecord(in io.Reader) (record, error) {
	var r record
	if err := json.NewDecoder(io.LimitReader(in, maxRecord)).Decode(&r); err != nil {
		return record{}, fmt.Errorf("the file is damaged: %w", err)
	}
	if r.Version != recordVersion {
		return record{}, fmt.Errorf("the file has version %d, not %d", r.Version, recordVersion)
	}
	return r, nil
}

func (r record) write(path string) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(data, '\n'), 0o600)
}
