package embms

import (
	"net/netip"
	"strings"
	"testing"
)

func TestTMGIFollowsTS24008(t *testing.T) {
	for text, want := range map[string]TMGI{
		"0000a100f110": {0xA1, "001", "01"}, "0000A1130014": {0xA1, "310", "410"}, "FFFFFF32F451": {0xFFFFFF, "234", "15"}, "123456": {Service: 0x123456},
	} {
		if got, err := ParseTMGI(text); err != nil || got != want || got.String() != strings.ToUpper(text) {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "12345", "12345678", "0000A1A0F110", "0000A100F1F0", "00000G"} {
		if got, err := ParseTMGI(text); err == nil {
			t.Errorf("%q was read as %#v", text, got)
		}
	}
}

func TestTemplateHasEveryPlaceholder(t *testing.T) {
	const template = "AT+X={tmgi};{service};{mcc};{mnc};{group};{area_count}:{areas};{frequency_count}:{frequencies}"
	b := Bearer{TMGI{0xA1, "310", "410"}, []uint16{1, 65535}, []uint32{1, 2, 3, 4, 5, 6}, netip.MustParseAddr("ff3e::1")}
	got := Templates(nil, []string{template}, nil).Activate(b)[0]
	if want := "AT+X=0000A1130014;0000A1;310;410;ff3e::1;2:1,65535;5:1,2,3,4,5"; got != want || CheckTemplate(template, true) != nil {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNews(t *testing.T) {
	for line, want := range map[string][2]bool{
		`+EMSESS: 1,1,"0000a100f110",,1`: {true, true}, `+EMSESS: 1,1,"0000A100F110","01",0,3`: {false, true},
		`+EMSESS: 1,1,"0000A100F110",,0,1,2`: {true, true}, `+EMSESS: 1,1,"0000A200F110",,0`: {},
		"%MBMSEV:96,2,0000A200F110,0000A100F110": {true, true}, "%MBMSEV:96,0": {false, true}, "%MBMSEV:97,0": {},
	} {
		if active, concerned := News(line, TMGI{0xA1, "001", "01"}); [2]bool{active, concerned} != want {
			t.Errorf("%s: got %v, %v", line, active, concerned)
		}
	}
}

func FuzzTMGIAndNews(f *testing.F) {
	f.Add("0000A100F110", `+EMSESS: 1,1,"0000A100F110",,1`)
	f.Add("0000a1", "%MBMSEV:96,1,0000A1")
	f.Fuzz(func(t *testing.T, text, line string) {
		tmgi, err := ParseTMGI(text)
		if err == nil && tmgi.String() != strings.ToUpper(text) {
			t.Errorf("%q became %s", text, tmgi)
		}
		if active, concerned := News(line, tmgi); active && !concerned {
			t.Errorf("%q", line)
		}
	})
}
