//go:build !dynamic

package openh264

import "testing"

// The wrappers fall silent, and only the speed shows it, if the library's names change.
func TestPicturesAreFoundForPrefetching(t *testing.T) {
	b := newRig(t, 320, 240, at(500_000, 0)).engine.bridge
	if int(b.picture_count) != len(b.pictures) {
		t.Errorf("%d of %d pictures were seen to be allocated", b.picture_count, len(b.pictures))
	}
}
