package conffile

import "testing"

type anyKeys map[string]any

func (*anyKeys) Validate() error { return nil }

func FuzzSalvage(f *testing.F) {
	f.Add([]byte("a = 1\n[b\nc = “d\n"))
	f.Add([]byte("\ufeffa = 1\r\n[b]\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		refused := Parse("fuzz", data, &anyKeys{})
		if _, damaged := salvage[anyKeys](data); damaged != (refused != nil) {
			t.Errorf("damaged is %v, and Parse says %v", damaged, refused)
		}
	})
}
