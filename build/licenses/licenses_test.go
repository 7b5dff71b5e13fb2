package main

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

func TestGeneratedFilesAreCurrent(t *testing.T) {
	files, err := generate()
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range files {
		if got, _ := os.ReadFile(path); !bytes.Equal(got, want) {
			t.Errorf("%s is stale; run: go run ./build/licenses", path)
		}
	}
}

// The texts are those of Debian's base-files.
func TestLicencesAreToldApart(t *testing.T) {
	for file, want := range map[string]string{
		"Apache-2.0": "Apache-2.0", "BSD": "BSD-3-Clause", "MPL-2.0": "MPL-2.0",
		"GPL-2": "", "GPL-3": "", "LGPL-2.1": "", "Artistic": "",
	} {
		text, err := os.ReadFile("/usr/share/common-licenses/" + file)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := identify(string(text)); strings.Join(got, " ") != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %v, %v; want %q", file, got, err, want)
		}
	}
}
