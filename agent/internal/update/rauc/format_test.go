package rauc

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"bodycam/internal/fleettest"
)

func FuzzFormat(f *testing.F) {
	signer := fleettest.NewIdentity(f, "release", time.Now())
	for _, format := range []string{"verity", "plain"} {
		data := fleettest.Bundle{Compatible: "cam", Version: "1", Format: format, Image: bytes.Repeat([]byte("x"), 8192)}.Sign(f, signer).Data
		if err := checkFormat(bytes.NewReader(data), int64(len(data))); (err == nil) != (format == "verity") {
			f.Errorf("a %s bundle: %v", format, err)
		}
		f.Add(data[len(data)-2000:])
	}
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := checkFormat(bytes.NewReader(data), int64(len(data)))
		if _, ok := errors.AsType[Refusal](err); err != nil && !ok {
			t.Errorf("%v is no verdict, so the update would be retried for ever", err)
		}
	})
}
