// Package profile holds what differs between modem families, as tables, so that
// a correction from the field is a small edit. All commands address context 1,
// which LTE uses for the attach.
package profile

import (
	"regexp"
	"slices"

	"bodycam/modem/internal/at"
)

// Profile is the dialect of one family. An empty command is one it lacks.
type Profile struct {
	Name string
	// identity matches the replies to +CGMI and +CGMM, joined by a space.
	identity *regexp.Regexp

	Setup       []string // sent after every start; a refusal is ignored
	PINAttempts string   // tried before the standard counters
	// Credentials has the placeholders {method} (1 PAP, 2 CHAP), {user},
	// {password}, {apn} and {family} (1 IPv4, 2 IPv6, 3 both).
	Credentials   string
	NoCredentials string
	Signal        string // asked in addition to +CSQ
	ClockIsUTC    bool   // after +CTZU=1, +CCLK prints UTC whatever its zone says
	Call          Call
	GNSS          GNSS
	Reboot        string
	PowerDown     string // answered by POWERED DOWN once power may be removed
}

// Call is the vendor's step that connects an active context to the interface.
type Call struct {
	// Mode reads the USB composition, which the driver never changes. In the
	// SelfDialling modes the module needs no Start; in Unusable it ignores AT.
	Mode         string
	SelfDialling []string
	Unusable     string

	Query     string
	Start     string
	StartIPv6 string // if set, Start covers IPv4 alone
	Stop      string
}

// GNSS holds the commands of the built-in receiver.
type GNSS struct {
	Start    string // refused if the receiver already runs, which is harmless
	Stream   string // sends NMEA sentences to the module's NMEA port
	Position string
}

var rmnet = Call{Query: "AT$QCRMCALL?", Start: "AT$QCRMCALL=1,1", StartIPv6: "AT$QCRMCALL=1,1,2", Stop: "AT$QCRMCALL=0,1"}

func (c Call) withModes(query, unusable string, selfDialling ...string) Call {
	c.Mode, c.Unusable, c.SelfDialling = query, unusable, selfDialling
	return c
}

// Generic uses TS 27.007 alone.
var Generic = &Profile{
	Name:          "generic",
	Credentials:   `AT+CGAUTH=1,{method},"{user}","{password}"`,
	NoCredentials: "AT+CGAUTH=1,0",
	Signal:        "AT+CESQ",
	Reboot:        "AT+CFUN=1,1",
}

var vendors = []*Profile{{
	Name:          "quectel",
	identity:      regexp.MustCompile(`(?i)quectel.*\bE[CG]2[15]`),
	Setup:         []string{`AT+QURCCFG="urcport","usbat"`, "AT+QNETDEVSTATUS=1"},
	PINAttempts:   "AT+QPINC?",
	Credentials:   `AT+QICSGP=1,{family},"{apn}","{user}","{password}",{method}`,
	NoCredentials: `AT+QICSGP=1,{family},"{apn}","","",0`,
	Signal:        "AT+QCSQ",
	ClockIsUTC:    true,
	Call:          rmnet.withModes(`AT+QCFG="usbnet"`, "2", "1", "3"),
	GNSS:          GNSS{Start: "AT+QGPS=1", Stream: `AT+QGPSCFG="outport","usbnmea"`, Position: "AT+QGPSLOC=2"},
	Reboot:        "AT+CFUN=1,1",
	PowerDown:     "AT+QPOWD=1",
}, {
	Name:          "simcom",
	identity:      regexp.MustCompile(`(?i)SIM7[56]00`),
	PINAttempts:   "AT+SPIC",
	Credentials:   `AT+CGAUTH=1,{method},"{password}","{user}"`, // not the standard's order
	NoCredentials: "AT+CGAUTH=1,0",
	Signal:        "AT+CESQ",
	Call:          rmnet.withModes("AT+CUSBPIDSWITCH?", "9003", "9011", "9018"),
	GNSS:          GNSS{Start: "AT+CGPS=1,1", Position: "AT+CGPSINFO"},
	Reboot:        "AT+CFUN=1,1",
}, {
	Name:          "telit",
	identity:      regexp.MustCompile(`(?i)LE910`),
	PINAttempts:   "AT#PCT",
	Credentials:   `AT#PDPAUTH=1,{method},"{user}","{password}"`,
	NoCredentials: "AT#PDPAUTH=1,0",
	Signal:        "AT+CESQ",
	Call:          Call{Query: "AT#ECM?", Start: "AT#ECM=1,0", Stop: "AT#ECMD=0"},
	GNSS:          GNSS{Start: "AT$GPSP=1", Stream: "AT$GPSNMUN=2,1,1,1,1,1,1", Position: "AT$GPSACP"},
	Reboot:        "AT+CFUN=1,1",
}, {
	Name:          "sierra",
	identity:      regexp.MustCompile(`(?i)sierra`),
	Credentials:   `AT$QCPDPP=1,{method},"{password}","{user}"`,
	NoCredentials: "AT$QCPDPP=1,0",
	Signal:        "AT+CESQ",
	Call:          Call{Query: "AT!SCACT?", Start: "AT!SCACT=1,1", Stop: "AT!SCACT=0,1"},
	Reboot:        "AT!RESET",
}}

// Names lists the profiles.
func Names() []string {
	names := []string{Generic.Name}
	for _, p := range vendors {
		names = append(names, p.Name)
	}
	return names
}

// Named returns the profile of that name, or nil.
func Named(name string) *Profile {
	if name == Generic.Name {
		return Generic
	}
	if i := slices.IndexFunc(vendors, func(p *Profile) bool { return p.Name == name }); i >= 0 {
		return vendors[i]
	}
	return nil
}

// Detect returns the profile for a module's maker and model, else Generic.
func Detect(identity string) *Profile {
	for _, p := range vendors {
		if p.identity.MatchString(identity) {
			return p
		}
	}
	return Generic
}

// Up reads the reply to Query: whether the call carries IPv4, and IPv6.
func (c Call) Up(r at.Reply) (v4, v6 bool) {
	for _, f := range r.Rows("$QCRMCALL") { // <instance>,V4|V6
		v4, v6 = v4 || f.Text(1) == "V4", v6 || f.Text(1) == "V6"
	}
	both := r.Row("#ECM").Is(1, 1) || // <device>,<state>
		slices.ContainsFunc(r.Rows("!SCACT"), func(f at.Fields) bool { return f.Is(0, 1) && f.Is(1, 1) })
	return v4 || both, v6 || both
}
