package rauc

import (
	"encoding/asn1"
	"encoding/binary"
	"io"
	"os"
)

const maxSignature = 64 << 10 // RAUC's own default limit

// CheckFormat returns a Refusal unless the file is a verity bundle or an
// encrypted one, which is a verity bundle inside. It holds even where RAUC's
// configuration admits the plain format, whose signature has had holes.
func (Service) CheckFormat(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return checkFormat(f, info.Size())
}

// A bundle ends with a CMS structure (RFC 5652) and its length in 8 octets. In
// the verity format the structure holds the manifest; in the plain one it is a
// detached signature.
func checkFormat(bundle io.ReaderAt, size int64) error {
	const notBundle = Refusal("the file is not a RAUC bundle")
	var tail [8]byte
	if size < int64(len(tail)) {
		return notBundle
	}
	size -= int64(len(tail))
	if _, err := bundle.ReadAt(tail[:], size); err != nil {
		return err
	}
	length := binary.BigEndian.Uint64(tail[:])
	if length > uint64(min(size, maxSignature)) {
		return notBundle
	}
	der := make([]byte, length)
	if _, err := bundle.ReadAt(der, size-int64(length)); err != nil {
		return err
	}
	var outer struct {
		Type    asn1.ObjectIdentifier
		Content asn1.RawValue `asn1:"explicit,tag:0"`
	}
	if _, err := asn1.Unmarshal(der, &outer); err != nil {
		return notBundle
	}
	if outer.Type.Equal(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 3}) { // enveloped data
		return nil
	}
	var signed struct {
		Version int
		Digests asn1.RawValue
		Inner   struct {
			Type     asn1.ObjectIdentifier
			Manifest []byte `asn1:"optional,explicit,tag:0"`
		}
	}
	if _, err := asn1.Unmarshal(outer.Content.Bytes, &signed); err != nil {
		return notBundle
	}
	if len(signed.Inner.Manifest) == 0 {
		return Refusal("the bundle has the plain format; only verity bundles are installed")
	}
	return nil
}
