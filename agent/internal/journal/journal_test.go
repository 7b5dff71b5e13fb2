package journal

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func logged(t *testing.T, inodeOffset uint64) string {
	path := filepath.Join(t.TempDir(), "stream")
	f, err := os.Create(path)
	var stat syscall.Stat_t
	if err != nil || syscall.Stat(path, &stat) != nil {
		t.Fatal(err)
	}
	defer f.Close()
	t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino+inodeOffset))
	log := slog.New(NewHandler(f, slog.LevelInfo)).With("unit", 7)
	log.Debug("hidden")
	log.Info("battery", "level", 40)
	log.WithGroup("call").Warn("joined", "user", "a\n<0>forged")
	log.Error("lost")
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestJournalGetsPrioritiesAndNoTimes(t *testing.T) {
	want := `<6>msg=battery unit=7 level=40
<4>msg=joined unit=7 call.user="a\n<0>forged"
<3>msg=lost unit=7
`
	if got := logged(t, 0); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestRedirectedOutputKeepsTimesAndLevels(t *testing.T) {
	if got := logged(t, 1); !strings.HasPrefix(got, "time=") || !strings.Contains(got, "level=ERROR msg=lost") {
		t.Error(got)
	}
}
