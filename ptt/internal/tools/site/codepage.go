package site

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"bodycam/internal/conffile"
)

// easternLetters are letters in Windows-1250, such as Ł and ż, and signs in Windows-1252.
var easternLetters = []byte("\xa3\xa5\xaf\xb3\xb9\xbc\xbe\xbf")

// decodeWestern reads Windows-1252. It refuses what it can tell would then be garbled: Mac
// Roman, UTF-8 with a stray octet, words with a sign in them, and the code pages of other
// scripts, whose words have no ASCII letters.
func decodeWestern(data []byte) ([]byte, error) {
	const longestRun = 2 // as in "Größe"
	if bytes.Contains(data, []byte("\r")) && !bytes.Contains(data, []byte("\n")) {
		return nil, errors.New(`the file is in an old Macintosh format; save it as "CSV UTF-8"`)
	}
	letterAt := func(i int) bool { return i >= 0 && i < len(data) && 'a' <= data[i] && data[i] <= 'z' }
	run := 0
	for i, octet := range data {
		run++
		if octet < utf8.RuneSelf {
			run = 0
		}
		eastern := bytes.IndexByte(easternLetters, octet) >= 0 && (letterAt(i-1) || letterAt(i+1))
		if _, size := utf8.DecodeRune(data[i:]); size > 1 || run > longestRun || eastern {
			line := 1 + bytes.Count(data[:i], []byte("\n"))
			return nil, fmt.Errorf(`the file is not all UTF-8, and row %d is not Windows-1252; save it as "CSV UTF-8"`, line)
		}
	}
	data, _ = charmap.Windows1252.NewDecoder().Bytes(data) // Every octet has a meaning.
	return conffile.DecodeText(data)
}
