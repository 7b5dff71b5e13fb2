package decode

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	separators = strings.NewReplacer(`\x`, " ", "0x", " ", "0X", " ", ":", " ", "-", " ", ",", " ", ";", " ",
		"{", " ", "}", " ", "[", " ", "]", " ", `"`, " ", "'", " ", "\ufeff", " ")
	// A line of a dump: an offset, then hex, then perhaps the same as text.
	dumpLine = regexp.MustCompile(`^(?:0x)?([[:xdigit:]]{4,8})(?::\s+|\s+|$)(.*)$`)
	// Columns are two spaces apart or more, but so are the halves of some rows.
	dumpRow = regexp.MustCompile(`^(?:(?:[[:xdigit:]]{2} ){8} ?(?:[[:xdigit:]]{2}(?: |$)){1,8}|(?:(?:[[:xdigit:]]{2}){1,2}(?: |$))+)`)
	// Bare hexdump, and od -x, print words in the order of a little-endian machine.
	littleEndianLine = regexp.MustCompile(`^[[:xdigit:]]{7} [[:xdigit:]]{4}(?: |$)`)
	// tcpdump and tshark -P name the packet, with its time, above its dump.
	summaryLine = regexp.MustCompile(`^.*\d\.\d{6}.* (?:>|→) .*\n`)
	// A declaration, as xxd -i and Wireshark write it.
	cArray = regexp.MustCompile(`char \w+\[\d*\] = \{([^}]*)\}`)
)

// parseHex reads octets as people paste them: plain or in groups, with colons,
// as a C array or string, as a dump by Wireshark, tcpdump, xxd, hexdump or od, or
// in base64.
func parseHex(text string) ([]byte, error) {
	text = strings.TrimSpace(text)
	for _, base := range []int{16, 8} { // od counts in octal.
		if data, ok := parseDump(summaryLine.ReplaceAllString(text, ""), base); ok {
			return data, nil
		}
	}
	if data, err := base64.StdEncoding.DecodeString(text); err == nil && claimsMCVideo(data) {
		return data, nil
	}
	if array := cArray.FindStringSubmatch(text); array != nil {
		text = array[1]
	}
	var digits strings.Builder
	for word := range strings.FieldsSeq(separators.Replace(text)) {
		if strings.Trim(word, "0123456789abcdefABCDEF") != "" {
			return nil, fmt.Errorf(`%.40q is not hex; for a capture use --pcap FILE, and for hex in a file "- <FILE"`, word)
		}
		if len(word) == 1 { // as in 0x8
			digits.WriteByte('0')
		}
		digits.WriteString(word)
	}
	switch n := digits.Len(); {
	case n == 0:
		return nil, errors.New("there are no hex digits")
	case n%2 != 0:
		return nil, fmt.Errorf("%d hex digits are not a whole number of octets", n)
	}
	return hex.DecodeString(digits.String())
}

// parseDump succeeds only if every line starts with the count of the octets
// before it. No RTCP packet starts with zeros, so plain hex is never mistaken.
func parseDump(text string, base int) (data []byte, ok bool) {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		parts := dumpLine.FindStringSubmatch(line)
		if parts == nil {
			return nil, false
		}
		offset, err := strconv.ParseUint(parts[1], base, 32)
		if err != nil || offset != uint64(len(data)) {
			return nil, false
		}
		row, err := hex.DecodeString(strings.ReplaceAll(dumpRow.FindString(parts[2]), " ", ""))
		if err != nil {
			return nil, false
		}
		if littleEndianLine.MatchString(line) {
			for word := range slices.Chunk(row, 2) {
				slices.Reverse(word)
			}
		}
		data = append(data, row...)
	}
	return data, len(data) > 0
}
