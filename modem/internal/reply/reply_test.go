package reply

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"bodycam/modem/internal/at"
)

func values(text string) at.Fields {
	f, _ := at.Split("+X: "+text, "+X")
	return f
}

var registrations = []struct {
	text    string
	pending bool
	want    Registration
}{
	{`2,1,"2B67","01A2D101",7`, true, Registration{2, 1, 0x2B67, 0x1A2D101}},
	{`2 , 05 , 2b67 , 1a2d101 , 7`, true, Registration{2, 5, 0x2B67, 0x1A2D101}},
	{`"2","10","0001","00000009"`, true, Registration{2, 10, 1, 9}},
	{`0,1`, true, Registration{0, 1, 0, 0}},
	{`2,2,,,`, true, Registration{2, 2, 0, 0}},
	{`2,3,"","",7,0,15`, true, Registration{2, 3, 0, 0}},
	{`2,1,"1F00","20","79D903",7`, true, Registration{2, 1, 0x1F00, 0x79D903}}, // routing area
	{`2,1,1F00,20,9,7`, true, Registration{2, 1, 0x1F00, 9}},
	{`2,1,"1F00","9",7,0,15`, true, Registration{2, 1, 0x1F00, 9}},
	// Unsolicited, while a read is pending.
	{`2`, true, Registration{-1, 2, 0, 0}},
	{`5,"1","79D903",7`, true, Registration{-1, 5, 1, 0x79D903}},
	{`1,5,79D903,7`, true, Registration{-1, 1, 5, 0x79D903}},
	{`5,0001,79D903,7`, true, Registration{-1, 5, 1, 0x79D903}},
	{`4,,,`, true, Registration{-1, 4, 0, 0}},
	{`5,1,1F00,7`, false, Registration{-1, 5, 1, 0x1F00}},
	{`1,"1F00","20","79D903"`, false, Registration{-1, 1, 0x1F00, 0x79D903}},
}

func TestRegistration(t *testing.T) {
	for _, c := range registrations {
		if got, ok := ParseRegistration(values(c.text), c.pending); !ok || got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.text, got, c.want)
		}
	}
	if got, ok := ParseRegistration(values("(0-2)"), true); ok {
		t.Errorf("a test reply was read as %+v", got)
	}
}

const (
	dotted6 = "32.1.13.184.0.0.0.0.0.0.0.0.0.0.0."
	mask64  = "255.255.255.255.255.255.255.255.0.0.0.0.0.0.0.0"
)

var bearers = map[string]string{
	`1,5,"a","10.1.2.3.255.255.255.248","10.1.2.4","10.9.9.1","10.9.9.2","","",0,0,1430`:  "{[{10.1.2.3/29 10.1.2.4}] [10.9.9.1 10.9.9.2] 1430}",
	`1,5,a,010.001.002.003,255.255.255.0,10.1.2.1,10.9.9.1`:                               "{[{10.1.2.3/24 10.1.2.1}] [10.9.9.1] 0}",
	`1,5,"a","10.1.2.3",,"10.9.9.1","0.0.0.0"`:                                            "{[{10.1.2.3/32 none}] [10.9.9.1] 0}",
	`1,5,"a","10.1.2.3.0.0.0.0","0.0.0.0"`:                                                "{[{10.1.2.3/32 none}] [] 0}",
	`1,5,"a","10.1.2.3","10.1.2.1"`:                                                       "{[{10.1.2.3/32 10.1.2.1}] [] 0}",
	`1,5,"a","` + dotted6 + `2",,"` + dotted6 + `83"`:                                     "{[{2001:db8::2/64 none}] [2001:db8::53] 0}",
	`1,5,"a","` + dotted6 + `2.` + mask64 + `","fe80::1"`:                                 "{[{2001:db8::2/64 fe80::1}] [] 0}",
	`1,5,"a","2001:DB8::2 FFFF:FFFF:FFFF:FF00::"`:                                         "{[{2001:db8::2/56 none}] [] 0}",
	`1,5,"a","2001:db8::2/128"`:                                                           "{[{2001:db8::2/128 none}] [] 0}",
	`1,5,"a","10.1.2.3"` + "\n" + `1,5,"a","2001:db8::2"` + "\n" + `2,6,"ims","10.7.7.7"`: "{[{10.1.2.3/32 none} {2001:db8::2/64 none}] [] 0}",
	`1,5,"a.mnc001.mcc001.gprs"`:                                                          "{[] [] 0}",
	`1,5,"a","0.0.0.0.0.0.0.0","",""`:                                                     "{[] [] 0}",
	`1,5,"a","10.1.2.300",,,,,,,,12`:                                                      "{[] [] 0}",
}

func parseRows(text string) Bearer {
	var rows []at.Fields
	for line := range strings.SplitSeq(text, "\n") {
		rows = append(rows, values(line))
	}
	return ParseBearer(rows, 1)
}

func TestBearer(t *testing.T) {
	for text, want := range bearers {
		if got := strings.ReplaceAll(fmt.Sprint(parseRows(text)), "invalid IP", "none"); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", text, got, want)
		}
	}
	if !SameAPN("Internet.MNC001.mcc001.gprs", "internet") || SameAPN("internet", "") {
		t.Error("APNs are compared wrongly")
	}
}

func TestOnlyTheEndOfOurContextCounts(t *testing.T) {
	for text, want := range map[string]bool{
		"NW DETACH": true, "ME DETACH": true, "NW PDN DEACT 1": true, "ME  PDN DEACT 01,0": true, `NW DEACT "IP","10.1.2.3",1`: true,
		"NW PDN DEACT 2": false, "NW DEACT 1,1,0": false, "ME PDN ACT 1": false, `NW DEACT "IP","10.7.7.7",2`: false, "": false,
	} {
		if got := EndsContext(values(text), 1); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestSignal(t *testing.T) {
	for line, want := range map[string]Signal{
		"+CSQ: 0,0": {RSSI: -113}, "+CSQ:31,99": {RSSI: -51}, "+CSQ: 99,99": {},
		"+CESQ: 99,99,255,255,1,97": {RSRQ: -19.5, RSRP: -44}, "+CESQ: 99,99,255,255,255,255": {},
		`+QCSQ: "LTE",-52,-81,195,-10`: {-52, -81, -10}, `+QCSQ: "GSM",-52`: {},
	} {
		if got := MergeSignal(Signal{}, line); got != want {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestClock(t *testing.T) {
	face := time.Date(2026, 5, 6, 22, 10, 0, 0, time.UTC)
	for text, want := range map[string]Clock{
		`"26/05/06,22:10:00+08"`: {face, 2 * time.Hour, true},
		`26/05/06, 22:10:00-14`:  {face, -210 * time.Minute, true},
		`"26/05/06,22:10:00"`:    {Face: face},
		`"26/13/06,22:10:00+00"`: {}, `"26/05/06,22:10:00+99"`: {}, ``: {},
	} {
		if got, ok := ParseClock(values(text)); got != want || ok == want.Face.IsZero() {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func TestPINAttempts(t *testing.T) {
	for line, want := range map[string]int{
		`+CPINR: "SIM PIN",2,3`: 2, `+QPINC: "SC",1,10`: 1, "+SPIC: 3,10,1,10": 3, "#PCT:0": 0, `+CSIM: 4,"63c2"`: 2,
		`+CPINR: SIM PIN2,3,3`: -1, `+QPINC: "P2",3,10`: -1, `+CSIM: 4,"9000"`: -1, "#PCT:": -1,
	} {
		if got, ok := PINAttempts(line); ok != (want >= 0) || ok && got != want {
			t.Errorf("%s: got %d, %v", line, got, ok)
		}
	}
}

func FuzzReplies(f *testing.F) {
	for _, c := range registrations {
		f.Add(c.text)
	}
	for text := range bearers {
		f.Add(text)
	}
	for _, text := range []string{`144,0,"980010325476981032F4"`, `"26/05/06,22:10:00+08"`, `0,2,"00101"`, "NW PDN DEACT 1", `+CSIM: 4,"63C2"`, "+CSQ: 9,9"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v := values(text)
		bearer := parseRows(text)
		bearer.AddAssigned(v)
		for _, a := range bearer.Addresses {
			if !a.Prefix.IsValid() || a.Prefix.Bits() == 0 || a.Prefix.Addr().IsLoopback() || a.Prefix.Addr().IsMulticast() {
				t.Errorf("address %v", a)
			}
		}
		if r, ok := ParseRegistration(v, true); ok && r.Stat < 0 {
			t.Errorf("registration %+v", r)
		}
		if c, _ := ParseClock(v); c.Zone.Abs() > 24*time.Hour {
			t.Errorf("clock %+v", c)
		}
		if n, ok := PINAttempts(text); ok && n < 0 {
			t.Errorf("%d attempts", n)
		}
		if s := MergeSignal(Signal{}, text); s.RSSI > 0 || s.RSRP > 0 || s.RSRQ > 0 {
			t.Errorf("signal %+v", s)
		}
		if plmn := Operator(v, true); plmn != "" && len(plmn) < 5 || len(ICCID(v)) > 20 {
			t.Errorf("PLMN %q, ICCID %q", plmn, ICCID(v))
		}
		EndsContext(v, 1)
	})
}
