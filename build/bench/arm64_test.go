//go:build board

package main

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bodycam/build/internal/rig"
)

func TestARM64TakesItsNEONPaths(t *testing.T) {
	buildProbe(t)
	footage := strings.TrimSpace(rig.Run(t, filepath.Join(rig.Root(t), "build/footage.sh")))
	b := &bench{t: t, clip: openClip(t, footage)}
	for _, j := range jobs {
		if j.scalar {
			continue
		}
		if j.codesVideo() {
			j.length = 100 * time.Millisecond
		}
		for _, problem := range j.missingNEON(b.countOurs(j).profile) {
			t.Error(problem)
		}
	}

	// The check must notice a processor on which Go finds no AES or SHA instructions.
	t.Setenv("GODEBUG", "cpu.aes=off,cpu.sha2=off")
	for _, j := range jobs {
		if slices.Contains([]string{"srtp", "sha256"}, j.probe) && j.missingNEON(b.countOurs(j).profile) == nil {
			t.Errorf("%s passes without its instructions", j.name)
		}
	}
}
