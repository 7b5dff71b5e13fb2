package simulator

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// handler obeys a command, given the groups of its pattern, and returns the lines
// of the reply with the final.
type handler func(m *Modem, args []string) []string

type command struct {
	pattern *regexp.Regexp
	handler handler
}

func on(pattern string, h handler) command {
	return command{regexp.MustCompile("^AT" + pattern + "$"), h}
}

func ok(lines ...string) []string { return append(lines, "OK") }

func says(lines ...string) handler { return func(*Modem, []string) []string { return ok(lines...) } }

func does(f func(m *Modem)) handler {
	return func(m *Modem, _ []string) []string { f(m); return ok() }
}

func lacks(*Modem, []string) []string { return []string{"ERROR"} }

func (m *Modem) refuse(code int) []string {
	if !m.numericErrors {
		return []string{"ERROR"}
	}
	return []string{"+CME ERROR: " + strconv.Itoa(code)}
}

func (m *Modem) obey(text string) []string {
	for _, c := range m.commands {
		if args := c.pattern.FindStringSubmatch(text); args != nil {
			return c.handler(m, args[1:])
		}
	}
	m.violate("%s is not a command of this model", text)
	return []string{"ERROR"}
}

// standard is the part of V.250 and TS 27.007 that every model has.
var standard = []command{
	on(``, says()),
	on(`E0`, does(func(m *Modem) { m.echoOff = true })),
	on(`\+CMEE=1`, does(func(m *Modem) { m.numericErrors = true })),
	on(`\+CMEE\?`, func(m *Modem, _ []string) []string { return ok("+CMEE: " + bit(m.numericErrors)) }),
	on(`\+CMEE=\?`, says("+CMEE: (0-2)")),
	on(`\+CFUN\?`, func(m *Modem, _ []string) []string {
		if m.radioOff == 0 {
			return ok("+CFUN: 1")
		}
		return ok("+CFUN: " + strconv.Itoa(m.radioOff-1))
	}),
	on(`\+CFUN=([014])`, setRadio),
	on(`\+CPIN\?`, withCard(queryPIN)),
	on(`\+CPIN="(\d+)"(,.*)?`, withCard(enterPIN)),
	on(`\+CRSM=176,12258,0,0,10`, withCard(says(`+CRSM: 144,0,"980010325476981032F4"`))),
	on(`\+CEREG=2`, does(func(m *Modem) { m.reportMode = 2 })),
	on(`\+CEREG\?`, func(m *Modem, _ []string) []string {
		return ok(fmt.Sprintf("+CEREG: %d,%s", m.reportMode, m.registration()))
	}),
	on(`\+CGEREP=2,1`, does(func(m *Modem) { m.events = true })),
	on(`\+CTZU=1`, does(func(m *Modem) { m.networkTime = true })),
	on(`\+CCLK\?`, readClock),
	on(`\+COPS=3,([02])`, func(m *Modem, args []string) []string { m.numericOperator = args[0] == "2"; return ok() }),
	on(`\+COPS\?`, readOperator),
	on(`\+CSQ`, signal("+CSQ: 20,99", "+CSQ: 99,99")),
	on(`\+CGDCONT\?`, func(m *Modem, _ []string) []string {
		return ok(fmt.Sprintf(`+CGDCONT: 1,"%s","%s","0.0.0.0",0,0`, m.context.pdpType, m.context.apn), `+CGDCONT: 3,"IPV4V6","ims"`)
	}),
	on(`\+CGDCONT=1,"(IP|IPV6|IPV4V6)","([^"]*)"`, func(m *Modem, args []string) []string {
		m.context.pdpType, m.context.apn = args[0], args[1]
		return ok()
	}),
	on(`\+CGACT\?`, func(m *Modem, _ []string) []string { return ok("+CGACT: 1,"+bit(m.active), "+CGACT: 3,1") }),
	on(`\+CGACT=1,1`, activate),
	on(`\+CGACT=0,1`, does(func(m *Modem) { m.deactivate(); m.cure(Redial) })),
	on(`\+CGCONTRDP=1`, describeBearer),
	on(`\+CGPADDR=1`, func(m *Modem, _ []string) []string {
		if !m.active {
			return ok(`+CGPADDR: 1,"0.0.0.0"`)
		}
		return ok(fmt.Sprintf(`+CGPADDR: 1,"%s"`, m.address4()))
	}),
}

func bit(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

func (m *Modem) registered() bool { return m.stat == 1 || m.stat == 5 }

func (m *Modem) registration() string {
	if m.registered() && m.reportMode == 2 {
		return fmt.Sprintf(`%d,"2B67","01A2D101",7`, m.stat)
	}
	return strconv.Itoa(m.stat)
}

func (m *Modem) setStat(stat int) {
	if stat == m.stat {
		return
	}
	if m.stat = stat; m.reportMode > 0 {
		m.say("+CEREG: " + m.registration())
	}
}

func (m *Modem) mayAttach() bool {
	return m.radioOff == 0 && !m.cardMissed && (m.config.PIN == "" || m.unlocked)
}

// search attaches with the context as it is now, as LTE does.
func (m *Modem) search() {
	if !m.mayAttach() {
		return
	}
	m.setStat(2)
	with := m.context
	m.after(attachTime, func() {
		if m.mayAttach() && m.stat == 2 && with == m.context {
			m.attachedWith = with
			m.setStat(m.coverage)
			m.activateDefault()
		} else if m.stat == 2 {
			m.search()
		}
	})
}

// activateDefault returns the +CME ERROR with which the network refuses, or 0.
func (m *Modem) activateDefault() int {
	switch {
	case !m.registered():
		return 30
	case m.attachedWith.apn != m.config.APN:
		return 127
	case m.context.user != m.config.User || m.context.password != m.config.Password:
		return 149
	}
	m.active = true
	m.attaches++
	return 0
}

func (m *Modem) deactivate() { m.active, m.call4, m.call6 = false, false, false }

func (m *Modem) detach() {
	m.deactivate()
	m.receiving = nil
	m.setStat(0)
}

func activate(m *Modem, _ []string) []string {
	if m.active {
		m.violate("%s while the context was active", "+CGACT=1,1")
		return m.refuse(100)
	}
	if code := m.activateDefault(); code != 0 {
		return m.refuse(code)
	}
	return ok()
}

func setRadio(m *Modem, args []string) []string {
	level, _ := strconv.Atoi(args[0])
	if level != 1 {
		m.radioOff = level + 1
		m.unlocked = m.unlocked && level != 0
		m.detach()
		m.cure(RadioCycle)
	} else if m.radioOff != 0 {
		m.cardMissed = m.card.absent || m.cardMissed && m.radioOff != 1
		m.radioOff = 0
		m.search()
	}
	return ok()
}

func reboot(m *Modem, _ []string) []string {
	m.cure(Reboot)
	m.after(attachTime, m.boot)
	return ok()
}

func withCard(h handler) handler {
	return func(m *Modem, args []string) []string {
		switch {
		case m.cardMissed:
			return m.refuse(10)
		case m.radioOff == 1:
			return m.refuse(13)
		}
		return h(m, args)
	}
}

func queryPIN(m *Modem, _ []string) []string {
	switch {
	case m.card.attempts == 0:
		return ok("+CPIN: SIM PUK")
	case m.config.PIN != "" && !m.unlocked:
		return ok("+CPIN: SIM PIN")
	}
	return ok("+CPIN: READY")
}

func enterPIN(m *Modem, args []string) []string {
	switch {
	case args[1] != "" || m.card.attempts == 0:
		m.violate("a %s was sent", "PUK")
		return m.refuse(16)
	case m.config.PIN == "" || m.unlocked:
		m.violate("a PIN was sent to a SIM that was %s", "READY")
		return m.refuse(3)
	case m.card.attempts == 1:
		m.violate("the %s was used", "last PIN attempt")
	}
	if args[0] != m.config.PIN {
		m.card.attempts--
		return m.refuse(16)
	}
	m.unlocked, m.card.attempts = true, 3
	m.after(attachTime/2, func() { m.say("+CPIN: READY"); m.search() })
	return ok()
}

func attempts(format string) handler {
	return withCard(func(m *Modem, _ []string) []string { return ok(fmt.Sprintf(format, m.card.attempts)) })
}

func signal(inCoverage, outside string) handler {
	return func(m *Modem, _ []string) []string {
		if m.registered() {
			return ok(inCoverage)
		}
		return ok(outside)
	}
}

func readOperator(m *Modem, _ []string) []string {
	switch {
	case !m.registered():
		return ok("+COPS: 0")
	case m.numericOperator:
		return ok(`+COPS: 0,2,"00101",7`)
	}
	return ok(`+COPS: 0,0,"Test, Net",7`)
}

// readClock prints the true time in a zone two hours east, in the model's way.
func readClock(m *Modem, _ []string) []string {
	if !m.networkTime || !m.registered() {
		return ok(`+CCLK: "80/01/06,00:01:02+00"`)
	}
	now := time.Now().UTC()
	if m.config.Model != "quectel" {
		now = now.Add(2 * time.Hour)
	}
	return ok(now.Format(`+CCLK: "06/01/02,15:04:05`) + `+08"`)
}

func describeBearer(m *Modem, _ []string) []string {
	if !m.active {
		return m.refuse(100)
	}
	head := fmt.Sprintf(`+CGCONTRDP: 1,5,"%s.mnc001.mcc001.gprs"`, m.attachedWith.apn)
	var lines []string
	if m.attachedWith.pdpType != "IPV6" {
		lines = append(lines, fmt.Sprintf(`%s,"%s.255.255.255.252","%s","10.64.255.53","","","",0,0,1430`, head, m.address4(), m.address4().Prev()))
	}
	if m.hasIPv6() {
		dotted := strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", m.address6().As16()), "[]"), " ", ".")
		lines = append(lines, fmt.Sprintf(`%s,"%s"`, head, dotted))
	}
	return ok(lines...)
}

func (m *Modem) hasIPv6() bool { return m.config.IPv6 && m.attachedWith.pdpType != "IP" }
