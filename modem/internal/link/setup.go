package link

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/profile"
	"bodycam/modem/internal/reply"
)

// cid is the context that LTE uses for the attach, and the driver for its data.
const cid = 1

const (
	radioTimeout  = 20 * time.Second
	identityTries = 5
)

// forget returns to knowing nothing of the modem's present state.
func (m *Machine) forget() {
	m.hangUpHost()
	m.abandon()
	m.pending, m.module, m.remedy, m.silences = nil, module{}, noRemedy, 0
	old := m.status
	m.status = Status{
		Model: old.Model, Profile: old.Profile, Session: old.Session, Position: old.Position, Clock: old.Clock,
		Fault: old.Fault, FaultAt: old.FaultAt,
		SIM: SIMUnknown, PINAttempts: -1, Registration: Unregistered,
	}
	m.forgetEMBMS()
	m.loseBroadcasts()
}

// begin starts the bring-up from nothing, on an open port.
func (m *Machine) begin() {
	m.forget()
	m.enter(setup, 0)
	m.synchronise()
}

func (m *Machine) restarted() {
	m.fault(errors.New("the modem restarted by itself"))
	m.begin()
}

func (PortOpened) applyTo(m *Machine) { m.begin() }

func (e Heard) applyTo(m *Machine) {
	name, _, _ := strings.Cut(e.Line, ":")
	fields, _ := at.Split(e.Line, name)
	if m.phase == shutdown && name == "POWERED DOWN" {
		m.phaseAt = m.now
	}
	if m.phase < setup || m.phase == surveyed {
		return
	}
	switch strings.TrimSpace(name) {
	case "RDY": // The module restarted, perhaps without leaving the USB bus.
		if m.status.Responding || m.phase > setup {
			m.restarted()
		}
	case "+CEREG":
		if r, ok := reply.ParseRegistration(fields, false); ok && m.phase == running {
			m.setRegistration(r)
		}
	case "+CPIN", "+SIMCARD", "#QSS", "+QSIMSTAT":
		m.simNews(e.Line)
	case "+CGEV":
		if reply.EndsContext(fields, cid) {
			m.dropped(errors.New("the data call ended: " + fields.Text(0)))
		}
		m.call.verifyAt = m.now
	case "NO CARRIER", "+QNETDEVSTATUS", "$QCRMCALL":
		m.call.verifyAt = m.now
	default:
		m.broadcastNews(e.Line)
	}
}

func (m *Machine) identify() {
	m.try("ATE0", "AT+CMEE=1")
	var identity []string
	for _, text := range []string{"AT+CGMI", "AT+CGMM"} {
		command := at.Command{Text: text, Bare: true}
		m.send(command, func(r at.Reply) {
			// A module that is still starting must not pass for a generic one.
			if r.Err != nil && m.config.Profile == nil && m.unidentified < identityTries {
				m.unidentified++
				m.enter(setup, time.Second)
			}
			for _, line := range r.Lines {
				identity = append(identity, strings.Trim(strings.TrimPrefix(line, command.Name()+":"), ` "`))
			}
		})
	}
	m.then(func() {
		m.status.Model = strings.Join(identity, " ")
		if m.config.Profile == nil {
			m.profile = profile.Detect(m.status.Model)
		}
		m.status.Profile = m.profile.Name
		if !m.config.SurveyOnly {
			m.prepare()
		}
		m.then(func() { m.enter(unlocking, 0) })
	})
}

// prepare makes the settings that a restart loses.
func (m *Machine) prepare() {
	m.try(m.profile.Setup...)
	if m.config.GNSS { // A position is worth having even without a SIM.
		m.try(m.profile.GNSS.Start)
		if m.config.NMEAPort {
			m.try(m.profile.GNSS.Stream)
		}
	}
	m.ask("AT+CFUN?", func(r at.Reply) {
		// At any other level the SIM may have no power.
		if level := r.Row("+CFUN"); r.Err == nil && !level.Is(0, 1) && !level.Is(0, 4) {
			m.send(radio(1), ignore)
		}
	})
}

func radio(level int) at.Command {
	return at.Command{Text: "AT+CFUN=" + strconv.Itoa(level), Timeout: radioTimeout}
}

// provision defines the context and turns the radio on.
func (m *Machine) provision() {
	if m.config.APN != "" && !m.provisioned {
		m.ask("AT+CGDCONT?", m.defineContext) // A refusal lists no context, so it is defined.
	}
	// Several modules refuse these until the SIM is ready.
	m.ask("AT+CTZU=1", func(r at.Reply) { m.networkTime = r.Err == nil })
	m.try("AT+CEREG=2", "AT+CGEREP=2,1")
	m.ask("AT+CFUN?", func(r at.Reply) {
		switch level := r.Row("+CFUN"); {
		case level == nil: // If the radio stays off, the registration will show it.
			m.send(radio(1), ignore)
		case !level.Is(0, 1):
			m.require(radio(1), ignore)
		}
	})
	m.then(func() {
		m.provisioned = true
		m.forgetEMBMS()
		m.network = networkFacts{since: m.now}
		m.enter(running, 0)
	})
}

func (m *Machine) defineContext(contexts at.Reply) {
	c := m.config
	if !slices.ContainsFunc(contexts.Rows("+CGDCONT"), func(f at.Fields) bool {
		return f.Is(0, cid) && strings.EqualFold(f.Text(1), c.PDPType) && reply.SameAPN(f.Text(2), c.APN)
	}) {
		// The attach used the context as it then was, so it must be made again.
		m.send(radio(4), ignore)
		m.require(at.Command{Text: `AT+CGDCONT=1,"` + c.PDPType + `","` + c.APN + `"`}, ignore)
	}
	method := "1"
	if c.CHAP {
		method = "2"
	}
	fill := strings.NewReplacer("{method}", method, "{user}", c.User, "{password}", c.Password, "{apn}", c.APN,
		"{family}", map[string]string{"IP": "1", "IPV6": "2", "IPV4V6": "3"}[c.PDPType]).Replace
	if c.User == "" {
		m.try(fill(m.profile.NoCredentials))
		return
	}
	m.send(at.Command{Text: fill(m.profile.Credentials), Secret: true}, func(r at.Reply) {
		// Some modules refuse this on an active context, which then needs none.
		if r.Err != nil {
			m.fault(errors.New("the modem refused the APN credentials: " + r.Err.Error()))
		}
	})
}
