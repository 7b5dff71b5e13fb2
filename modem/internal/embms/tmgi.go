package embms

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// TMGI names a broadcast service (TS 23.003 15.2).
type TMGI struct {
	Service  uint32 // 24 bits
	MCC, MNC string // both empty if the announcement left the PLMN out
}

// ParseTMGI reads 6 or 12 hex digits, coded as in TS 24.008 10.5.6.13.
func ParseTMGI(text string) (TMGI, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != 3 && len(raw) != 6 {
		return TMGI{}, fmt.Errorf("TMGI %.20q is not 6 or 12 hex digits", text)
	}
	t := TMGI{Service: uint32(raw[0])<<16 | uint32(raw[1])<<8 | uint32(raw[2])}
	if len(raw) == 3 {
		return t, nil
	}
	// The digits are MCC2 MCC1, MNC3 MCC3, MNC2 MNC1; F stands for no MNC3.
	d := strings.ToUpper(text[6:])
	t.MCC = string([]byte{d[1], d[0], d[3]})
	t.MNC = strings.TrimSuffix(string([]byte{d[5], d[4], d[2]}), "F")
	if strings.Trim(t.MCC+t.MNC, "0123456789") != "" {
		return TMGI{}, fmt.Errorf("TMGI %q has no valid MCC and MNC", text)
	}
	return t, nil
}

// In completes a TMGI that has no PLMN with the serving one, of 5 or 6 digits.
func (t TMGI) In(plmn string) TMGI {
	if t.MCC == "" && len(plmn) >= 5 {
		t.MCC, t.MNC = plmn[:3], plmn[3:]
	}
	return t
}

// String returns the form that ParseTMGI reads, in upper case.
func (t TMGI) String() string {
	service := fmt.Sprintf("%06X", t.Service)
	if t.MCC == "" {
		return service
	}
	mnc := t.MNC + "F"
	return service + string([]byte{t.MCC[1], t.MCC[0], mnc[2], t.MCC[2], mnc[1], mnc[0]})
}
