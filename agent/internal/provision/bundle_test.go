package provision

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func zipOf(t testing.TB, entries ...string) string {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i := 0; i < len(entries); i += 2 {
		f, err := w.Create(entries[i])
		must(t, err)
		_, err = f.Write([]byte(entries[i+1]))
		must(t, err)
	}
	must(t, w.Close())
	return out.String()
}

func tarOf(t testing.TB, entries ...string) string {
	var out bytes.Buffer
	packer := gzip.NewWriter(&out)
	w := tar.NewWriter(packer)
	for i := 0; i < len(entries); i += 2 {
		must(t, w.WriteHeader(&tar.Header{Name: entries[i], Size: int64(len(entries[i+1]))}))
		_, err := w.Write([]byte(entries[i+1]))
		must(t, err)
	}
	must(t, w.Close())
	must(t, packer.Close())
	return out.String()
}

func TestArchivesAsUsualToolsMakeThem(t *testing.T) {
	text := strings.Replace(network("unit7"), "pass word.txt", "secrets/password", 1)
	for name, content := range map[string]string{
		"bare":    zipOf(t, configName, text, "secrets/password", "open sesame"),
		"macOS":   zipOf(t, "u 7/", "", "u 7/"+configName, text, "u 7/secrets/password", "open sesame", "__MACOSX/u 7/._"+configName, "\x00\x05", "__MACOSX/u 7/"+configName, ""),
		"Windows": zipOf(t, `u7\`, "", `u7\`+configName, "\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"), `u7\secrets\password`, "open sesame\r\n"),
		"tar":     tarOf(t, "./out/u7/"+configName, text, "./out/u7/._"+configName, "\x00", "./out/u7/secrets/password", "open sesame"),
	} {
		t.Run(name, func(t *testing.T) {
			c := newCamera(t)
			c.provision(Request{Bundle: write(t, t.TempDir(), "download", content)})
			if got := c.password(); got != "open sesame" {
				t.Errorf("the password is %q", got)
			}
		})
	}
}

func TestBadArchivesAreNamedAndChangeNothing(t *testing.T) {
	text := network("unit7")
	var many []string
	for i := range maxEntries + 1 {
		many = append(many, fmt.Sprint(i), "")
	}
	whole := tarOf(t, configName, text, "pass word.txt", "x")
	for want, content := range map[string]string{
		`"../x" leads out`:      zipOf(t, configName, text, "../x", ""),
		`"/etc/x" leads out`:    tarOf(t, configName, text, "/etc/x", ""),
		`"a\\..\\..\\x" leads`:  zipOf(t, configName, text, `a\..\..\x`, ""),
		"holds 2 bundles":       zipOf(t, "a/"+configName, text, "b/"+configName, text),
		"holds no bodycam.toml": zipOf(t, "readme", ""),
		"twice":                 tarOf(t, configName, text, "./"+configName, text),
		"more than 1000":        zipOf(t, many...),
		"larger than 64 MiB":    zipOf(t, configName, text, "a", strings.Repeat("\x00", maxBytes)),
		"unexpected EOF":        whole[:len(whole)-4],
		"this is a 7-Zip file":  "7z\xbc\xaf\x27\x1c",
		`holds no file "pass`:   zipOf(t, "a/"+configName, text, "pass word.txt", "x"),
		"holds no settings":     "",
	} {
		newCamera(t).refuse(Request{Bundle: write(t, t.TempDir(), "bundle", content)}, want)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add([]byte(zipOf(f, "a/"+configName, network("unit7"))))
	f.Add([]byte(tarOf(f, "./"+configName, network("unit7"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		files, _ := unpack(data)
		for name := range files {
			if !filepath.IsLocal(name) {
				t.Errorf("%q leads out", name)
			}
		}
	})
}
