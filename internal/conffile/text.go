package conffile

import (
	"bytes"
	"cmp"
	"errors"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decodeText returns data as UTF-8 with LF line ends, or the line that is not
// text. A legacy code page is refused: guessing one could change a password.
func decodeText(data []byte) (text []byte, line int, err error) {
	if enc := wideEncoding(data); enc != nil {
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return nil, 1, err
		}
	}
	text = bytes.TrimLeft(data, "\ufeff")
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	text = bytes.TrimSuffix(text, []byte("\x1a")) // The end mark of old Windows tools.
	for l := range bytes.Lines(text) {
		line++
		if !utf8.Valid(l) {
			return nil, line, cmp.Or(Foreign(data), errors.New("this is not UTF-8 or UTF-16 text; save the file as UTF-8"))
		}
	}
	return text, 0, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark or, since TOML starts
// with an ASCII character and holds no NUL, by where the zero octets lie.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) < 2:
		return nil
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// DecodeText is for other text that people save, such as a list: it returns UTF-8 with LF
// line ends, or an error if data is in a legacy code page.
func DecodeText(data []byte) ([]byte, error) {
	text, _, err := decodeText(data)
	return text, err
}
