package at

import (
	"strings"
	"unicode"
)

// maxLine is the longest line kept, in bytes. The longest real one, an IPv6
// +CGCONTRDP in dotted form, has about 550.
const maxLine = 2048

// Lines cuts a byte stream into lines at CR or LF. The zero value is ready.
type Lines struct {
	partial  []byte
	overlong bool
}

// Feed returns the lines that data completes. Empty and overlong lines are
// dropped, and so are the unprintable bytes that a starting UART produces.
func (l *Lines) Feed(data []byte) []string {
	var lines []string
	for _, b := range data {
		switch {
		case b == '\r' || b == '\n':
			if line := printable(l.partial); line != "" && !l.overlong {
				lines = append(lines, line)
			}
			l.partial, l.overlong = l.partial[:0], false
		case len(l.partial) == maxLine:
			l.overlong = true
		default:
			l.partial = append(l.partial, b)
		}
	}
	return lines
}

func printable(raw []byte) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if r == unicode.ReplacementChar || !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, string(raw)))
}
