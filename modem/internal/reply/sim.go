package reply

import (
	"strings"

	"bodycam/modem/internal/at"
)

// ICCID reads the card's number from the +CRSM reply (TS 27.007 8.18) to a read
// of EF ICCID, whose digits are stored in swapped pairs (ETSI TS 102 221 13.2).
// It returns "" if the read failed.
func ICCID(f at.Fields) string {
	const success, successWithNews = 0x90, 0x91
	raw := []byte(strings.ToUpper(f.Text(2)))
	if !f.Is(0, success) && !f.Is(0, successWithNews) || len(raw) != 20 || strings.Trim(string(raw), "0123456789ABCDEF") != "" {
		return ""
	}
	for i := 0; i < len(raw); i += 2 {
		raw[i], raw[i+1] = raw[i+1], raw[i]
	}
	return strings.TrimRight(string(raw), "F")
}

// PINAttempts reads how many PIN attempts remain from a line of +CPINR
// (TS 27.007 8.65), +CSIM (8.17) or a vendor's counter.
func PINAttempts(line string) (int, bool) {
	name, _, _ := strings.Cut(line, ":")
	name = strings.TrimSpace(name)
	f, _ := at.Split(line, name)
	n, ok := 0, false
	switch {
	case name == "+CPINR" && f.Text(0) == "SIM PIN", name == "+QPINC" && f.Text(0) == "SC":
		n, ok = f.Int(1)
	case name == "+SPIC", name == "#PCT":
		n, ok = f.Int(0)
	case name == "+CSIM": // The status word 63Cx of a VERIFY without data.
		word := f.Hex(1)
		n, ok = int(word&0xF), word>>4 == 0x63C
	}
	return n, ok && n >= 0
}
