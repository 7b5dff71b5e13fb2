package dispatcher

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestOutputsAreRefusedAtTheStart(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct{ out, stateDir, want string }{
		{"call.mp4", "new/state/", "<nil>"},
		{"absent/call.mp4", "", "--out: cannot write"},
		{"-", "", "--out: each stream"},
		{os.DevNull, "", "--out: each stream"},
		{"call.mp4", "/proc", "--state-dir: cannot write"},
	} {
		command := Command{Out: c.out, StateDir: c.stateDir}
		if err := command.checkOutputs(); !strings.HasPrefix(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
