package conffile

import (
	"bytes"
	"fmt"
)

// foreignForms are wrappings and documents that people give in place of the file itself.
var foreignForms = []struct {
	magic string
	form
}{
	{"\x1f\x8b\x08", form{"compressed with gzip", `unpack it with "gunzip FILE"`}},
	{"\xfd7zXZ\x00", form{"compressed with xz", `unpack it with "unxz FILE"`}},
	{"BZh91AY", form{"compressed with bzip2", `unpack it with "bunzip2 FILE"`}},
	{"\x28\xb5\x2f\xfd", form{"compressed with Zstandard", `unpack it with "unzstd FILE"`}},
	{"\x04\x22\x4d\x18", form{"compressed with LZ4", `unpack it with "unlz4 FILE"`}},
	{"7z\xbc\xaf\x27\x1c", form{"a 7-Zip archive", `unpack it with "7z x FILE"`}},
	{"PK\x03\x04", form{"a ZIP archive or an office document", `unpack an archive with "unzip FILE", and save a document as plain text`}},
	{`{\rtf`, form{"rich text (RTF)", "save it as plain text"}},
	{"%PDF-", form{"a PDF document", "copy its text into a plain text file"}},
	{"<!DOCTYPE html", webPage},
	{"<!doctype html", webPage},
	{"<html", webPage},
	{"age-encryption.org/", ageFile},
	{"-----BEGIN AGE ENCRYPTED FILE", ageFile},
}

var (
	webPage = form{"a web page", "download the file itself, and not the page that shows it or asks for a log-in"}
	ageFile = form{"encrypted with age", `decrypt it with "age -d FILE"`}
)

// Foreign says what a file that begins with head is, and how to get at its content.
// It returns nil unless the file is an archive, a document or the like.
func Foreign(head []byte) error {
	head = bytes.TrimLeft(head, "\r\n")
	for _, f := range foreignForms {
		if bytes.HasPrefix(head, []byte(f.magic)) {
			return fmt.Errorf("this is %s; %s", f.name, f.cure)
		}
	}
	return nil
}
