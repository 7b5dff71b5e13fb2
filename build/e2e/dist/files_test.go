// Package dist tests the files and scripts in build/dist, which install and package the programs.
package dist

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
)

// sh runs shell with the given variables, and returns its output and errors together.
func sh(t *testing.T, script string, variables ...string) string {
	t.Helper()
	cmd := exec.Command("bash", "-ec", script)
	cmd.Env = append(append(os.Environ(), "DESTDIR=", "PREFIX=", "MAKEFLAGS="), variables...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func TestInstalledFiles(t *testing.T) {
	prefix := filepath.Join(t.TempDir(), "body cam")
	sh(t, "../../dist/install.sh", "PREFIX="+prefix, "BIN="+filepath.Dir(rig.Binary(t, "bodycam")))
	agent, unit := prefix+"/bin/bodycam", prefix+"/lib/systemd/system/bodycam.service"

	t.Run("systemd accepts the unit, also with the image's additions", func(t *testing.T) {
		verify := `systemd-analyze verify --recursive-errors=no --man=no "$UNIT"
			systemd-analyze security --offline=yes --threshold=30 "$UNIT" >/dev/null
			install -D -m 644 ../../../yocto/meta-bodycam/recipes-core/bodycam-system/files/bodycam-slots.conf "$UNIT.d/slots.conf"
			sed -i "s|=/usr/bin/bodycam|=\"$AGENT\"|" "$UNIT.d/slots.conf"`
		if out := sh(t, verify+"\n"+verify, "UNIT="+unit, "AGENT="+agent); out != "" {
			t.Error(out)
		}
	})
	t.Run("on the image, the clock's unit needs chrony's socket but no configuration", func(t *testing.T) {
		conditions := sh(t, `recipe=../../../yocto/meta-bodycam/recipes-core/bodycam-system
			S=$recipe/files systemd_system_unitdir=/units
			eval "$(grep 'install -D.*bodycam-clock' $recipe/bodycam-system.bb)"
			cp ../../dist/bodycam-clock.service "$D/units"
			SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no "$D/units/bodycam-clock.service" 2>/dev/null |
				grep -o 'ConditionPathExists: [^ ]*'`, "D="+t.TempDir())
		if conditions != "ConditionPathExists: /run/chrony.bodycam.sock\n" {
			t.Error(conditions)
		}
	})
	t.Run("provision says whether the camera records", func(t *testing.T) {
		for section, want := range map[string]string{"": "recording   off; add [evidence]", "[evidence]": "recording   on\n"} {
			bundle := rig.WriteFile(t, t.TempDir(), "unit7.toml", rig.SmallSources+"\n"+section)
			out := sh(t, `"$AGENT" provision "$B" --config "$D/bodycam.toml"`, "AGENT="+agent, "B="+bundle, "D="+t.TempDir())
			if !strings.Contains(out, want) {
				t.Errorf("no %q in:\n%s", want, out)
			}
		}
	})
	t.Run("systemd accepts the server's unit", func(t *testing.T) {
		verify := `systemd-analyze verify --recursive-errors=no --man=no "$UNIT"
			systemd-analyze security --offline=yes --threshold=20 "$UNIT" >/dev/null`
		if out := sh(t, verify, "UNIT="+prefix+"/lib/systemd/system/mcvideod.service"); out != "" {
			t.Error(out)
		}
	})
	t.Run("the example passes the check, also with every section switched on", func(t *testing.T) {
		example := prefix + "/share/bodycam/bodycam.example.toml"
		rig.Run(t, agent, "check", "--config", example)
		rig.Run(t, agent, "check", "--config", rig.WriteFile(t, t.TempDir(), "all.toml", sh(t, `sed -E 's/^#([^ ])/\1/' "$F"`, "F="+example)))
	})
	t.Run("each board's example passes the check", func(t *testing.T) {
		for _, board := range []string{"raspberry-pi-4", "raspberry-pi-5", "usb-webcam"} {
			rig.Run(t, agent, "check", "--config", prefix+"/share/bodycam/examples/"+board+".toml")
		}
	})
	t.Run("the manual page has each command's flags", func(t *testing.T) {
		page := sh(t, `../../dist/manpage.sh "$B"`, "B="+agent)
		for _, want := range []string{`bodycam \- The MCVideo agent`, ".SS bodycam evidence verify\n", `.SS bodycam sign\-config`, `\-\-camera=FILE`} {
			if !strings.Contains(page, want) {
				t.Errorf("no %q in:\n%s", want, page)
			}
		}
	})
	t.Run("bash completes", func(t *testing.T) {
		controls := regexp.MustCompile(`One of ([a-z,]+)\.`).FindStringSubmatch(rig.Run(t, agent, "ctl", "--help"))[1]
		for line, want := range map[string]string{
			"bodycam c":                           "check ctl",
			"bodycam evidence ve":                 "verify",
			"bodycam status --j":                  "--json",
			"bodycam ctl ''":                      strings.ReplaceAll(controls, ",", " "),
			"bodycam ctl --config f x sta":        "start",
			"bodycam run --config ''":             "",
			"bodycam sig":                         "sign-config",
			"mcvideod dispatch --emergency --ins": "--insecure",
			"mcvideod se":                         "serve",
		} {
			script := `. "$P/share/bash-completion/completions/bodycam"; PATH=$P/bin:$PATH; COMP_WORDS=(` + line + `)
				COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _bodycam; echo -n "${COMPREPLY[@]}"`
			if got := sh(t, script, "P="+prefix); got != want {
				t.Errorf("%s: got %q, want %q", line, got, want)
			}
		}
	})
}
