package openh264

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bodycam/codec/internal/peer"
)

// knownBuilds are the builds of OpenH264 2.1.1 against whose source library.h, wrap.c
// and the slice header in inter.c were checked. A build has no headers for those
// parts, and a routine can change its meaning and keep its name, so only the same
// bytes will do.
var knownBuilds = []struct{ archive, compilerFlag, sha256 string }{
	{"libopenh264-linux-x64.a", "-D__x86_64__=1", "3f8eace5169e825e5914a40570c6de3162e167d98c53aa3a47b77cb55a978b98"},
	{"libopenh264-linux-arm64.a", "-U__x86_64__", "734eb9f4296cc92d0a0f5f223a9a80ece99652c3c517878741c2109212099f99"},
}

// libraryPath returns the path of a file that comes with mediadevices' OpenH264.
func libraryPath(t *testing.T, name string) string {
	dir, _ := peer.Run(t, nil, "go", "list", "-f", "{{.Dir}}", "github.com/pion/mediadevices/pkg/codec/openh264")
	return filepath.Join(strings.TrimSpace(string(dir)), name)
}

func readFile(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestLayoutsMatchOpenH264sHeaders(t *testing.T) {
	peer.Run(t, nil, "gcc", "-fsyntax-only", "-I", libraryPath(t, "include"), "testdata/layout.c")
}

func TestLibraryIsTheBuildWhoseInternalsAreKnown(t *testing.T) {
	dir := libraryPath(t, "lib")
	for _, build := range knownBuilds {
		sum := fmt.Sprintf("%x", sha256.Sum256(readFile(t, filepath.Join(dir, build.archive))))
		if sum != build.sha256 {
			t.Errorf("%s has changed. Check library.h, wrap.c and begin_slice against its source, "+
				"run these tests on amd64 and arm64, and then enter %s", build.archive, sum)
		}
	}
}

// The linker would not complain of a wrong name: the symbols are weak, and a wrapper
// that nothing calls is no error.
func TestLibraryHasEverySymbolThatIsUsed(t *testing.T) {
	dir := libraryPath(t, "lib")
	for _, build := range knownBuilds {
		symbols, _ := peer.Run(t, nil, "readelf", "--syms", "--wide", filepath.Join(dir, build.archive))
		expect := func(pattern string, source []byte, section string) {
			names := regexp.MustCompile(pattern).FindAllSubmatch(source, -1)
			if len(names) == 0 {
				t.Errorf("no name matches %s", pattern)
			}
			for _, name := range names {
				if !regexp.MustCompile(`GLOBAL +\w+ +` + section + ` ` + string(name[1]) + `\n`).Match(symbols) {
					t.Errorf("%s lacks %s", build.archive, name[1])
				}
			}
		}
		header, _ := peer.Run(t, nil, "gcc", "-E", "-ffreestanding", build.compilerFlag, "library.h")
		joined := strings.ReplaceAll(string(header), `" "`, "")
		expect(`__asm__\("(\w+)"\)`, []byte(joined), `\d+`)
		// Only a call from another object file can be wrapped.
		expect(`--wrap=(\w+)`, readFile(t, "wrap.go"), "UND")
	}
}
