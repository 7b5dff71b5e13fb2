package app

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
)

func TestTheClientIDIsKept(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	if first := clientID(dir, log); clientID(dir, log) != first || clientID(t.TempDir(), log) == first {
		t.Error("the ID changed, or two cameras share it")
	}
	const id = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
	if err := os.WriteFile(filepath.Join(dir, "client.json"), []byte(`{"version":1,"id":"`+id+`"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := clientID(dir, log); got != "urn:uuid:"+id {
		t.Errorf("version 1 was read as %s", got)
	}
}

func TestOnlyADamagedClientIDIsReplaced(t *testing.T) {
	for content, replaced := range map[string]bool{"": true, "{}": true, `{"version":1,"id":"x"}`: true, `{"version":2}`: false} {
		dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
		if err := os.WriteFile(filepath.Join(dir, "client.json"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if first := clientID(dir, log); (clientID(dir, log) == first) != replaced {
			t.Errorf("%q: want replaced = %v", content, replaced)
		}
	}
}
