package link

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/reply"
)

const (
	dialTimeout   = 180 * time.Second
	hangUpTimeout = 120 * time.Second
	// verifyEvery bounds how long a call can be gone without any line saying so.
	verifyEvery = 30 * time.Second
)

type callState uint8

const (
	callDown callState = iota
	callConfiguring
	callUp
)

type callFacts struct {
	state        callState
	selfDialling bool
	lists        bool // +CGACT? has listed a context, so an empty list means none
	assigned     []reply.Address
	upSince      time.Time
	verifyAt     time.Time
}

func (m *Machine) planCall() bool {
	switch {
	case !m.registered():
		return false
	case m.status.EMBMS == SupportUnknown, m.status.EMBMS == Unsupported && m.hadEMBMS && m.due(m.enableAt):
		m.enableBroadcast()
	case m.call.state == callDown && m.remedy == noRemedy && m.due(m.dialAt):
		m.dial()
	case m.call.state == callUp && m.due(m.call.verifyAt):
		m.verify()
	default:
		return false
	}
	return true
}

// contextActive reads a reply to +CGACT?, and notes whether it listed anything.
func (m *Machine) contextActive(r at.Reply) bool {
	rows := r.Rows("+CGACT")
	m.call.lists = m.call.lists || rows != nil
	return slices.ContainsFunc(rows, func(f at.Fields) bool { return f.Is(0, cid) && f.Is(1, 1) })
}

// dial asks before each step, since doing one twice can fail, and since the call
// of an earlier run may still be up.
func (m *Machine) dial() {
	m.readMode()
	m.activateContext()
	m.readBearer(func(bearer reply.Bearer, told bool) {
		// If the modem cannot tell, DHCP or another program may yet know the address.
		if told && len(bearer.Addresses) == 0 {
			m.fail(errors.New("the network assigned no address"), redial, cyclePower)
			return
		}
		m.call.assigned = slices.Clone(bearer.Addresses)
		m.startCall(&bearer)
		m.then(func() {
			m.call.state = callConfiguring
			m.do(Configure{Bearer: bearer})
		})
	})
}

func (m *Machine) activateContext() {
	activate := at.Command{Text: "AT+CGACT=1,1", Timeout: dialTimeout}
	m.ask("AT+CGACT?", func(r at.Reply) {
		switch {
		case r.Rows("+CGACT") == nil: // An address shows as well that it is active.
			m.readBearer(func(bearer reply.Bearer, _ bool) {
				if len(bearer.Addresses) == 0 {
					m.require(activate, ignore)
				}
			})
		case !m.contextActive(r):
			m.require(activate, ignore)
		}
	})
}

func (m *Machine) readMode() {
	call := m.profile.Call
	query := at.Command{Text: call.Mode}
	m.send(query, func(r at.Reply) {
		fields := r.Row(query.Name())
		if len(fields) == 0 {
			return
		}
		mode := fields.Text(len(fields) - 1)
		m.call.selfDialling = slices.Contains(call.SelfDialling, mode)
		if mode == call.Unusable {
			m.postpone(fmt.Errorf("%s gives %s: in MBIM mode the modem takes no data call by AT", query, mode))
		}
	})
}

// readBearer tells done whether the modem described the context at all.
func (m *Machine) readBearer(done func(bearer reply.Bearer, told bool)) {
	m.ask("AT+CGCONTRDP=1", func(r at.Reply) {
		rows := r.Rows("+CGCONTRDP")
		bearer, told := reply.ParseBearer(rows, cid), rows != nil
		if len(bearer.Addresses) == 0 {
			m.ask("AT+CGPADDR=1", func(r at.Reply) {
				row := r.Row("+CGPADDR")
				bearer.AddAssigned(row)
				told = told || row != nil
			})
		}
		m.then(func() { done(bearer, told) })
	})
}

// startCall takes the vendor's step. If only its IPv6 half fails, the bearer is
// cut down to IPv4, so that no dead route is set.
func (m *Machine) startCall(bearer *reply.Bearer) {
	call := m.profile.Call
	if m.call.selfDialling {
		return
	}
	m.ask(call.Query, func(r at.Reply) {
		up4, up6 := call.Up(r)
		has4, has6 := bearer.Has()
		start, start6 := at.Command{Text: call.Start, Timeout: dialTimeout}, at.Command{Text: call.StartIPv6, Timeout: dialTimeout}
		if !up4 && (has4 || !has6 || call.StartIPv6 == "") {
			m.require(start, ignore)
		}
		switch {
		case up6 || !has6:
		case !has4:
			m.require(start6, ignore)
		default:
			m.send(start6, func(r at.Reply) {
				if r.Err != nil {
					bearer.Addresses = slices.DeleteFunc(bearer.Addresses, func(a reply.Address) bool { return a.Prefix.Addr().Is6() })
					bearer.DNS = slices.DeleteFunc(bearer.DNS, netip.Addr.Is6)
				}
			})
		}
	})
}

// verify drops the call only on a clear answer, never on a query that failed.
func (m *Machine) verify() {
	m.call.verifyAt = m.now.Add(verifyEvery)
	m.ask("AT+CGACT?", func(r at.Reply) {
		if r.Err == nil && !m.contextActive(r) && m.call.lists {
			m.dropped(errors.New("the data context is no longer active"))
		}
	})
	if call := m.profile.Call; !m.call.selfDialling {
		m.ask(call.Query, func(r at.Reply) {
			if up4, up6 := call.Up(r); r.Err == nil && !up4 && !up6 {
				m.dropped(errors.New("the data call is no longer up"))
			}
		})
	}
	m.readBearer(func(bearer reply.Bearer, _ bool) {
		// An IPv6 address may be reported before and after autoconfiguration.
		withdrawn := func(old reply.Address) bool {
			addr := old.Prefix.Addr()
			return addr.IsGlobalUnicast() && !slices.ContainsFunc(bearer.Addresses, func(a reply.Address) bool { return a.Prefix.Addr() == addr })
		}
		if len(bearer.Addresses) > 0 && slices.ContainsFunc(m.call.assigned, withdrawn) {
			m.dropped(errors.New("the network assigned a new address"))
		}
	})
}

// hangUp ends the call in the modem. Refusals are expected: the call may be down
// already, and a network may forbid dropping the last bearer.
func (m *Machine) hangUp() {
	stop := m.profile.Call.Stop
	if stop == "" || m.call.selfDialling {
		stop = "AT+CGACT=0,1"
	}
	m.send(at.Command{Text: stop, Timeout: hangUpTimeout}, ignore)
}

// hangUpHost ends the call on the Linux side.
func (m *Machine) hangUpHost() {
	if m.call.state != callDown {
		m.do(Unconfigure{})
	}
	if m.call.state == callUp && !m.stalled && m.now.Sub(m.call.upSince) >= stableAfter {
		m.recovered()
	}
	m.call.state, m.checking = callDown, false
	m.status.Interface, m.status.Addresses, m.status.UnlistedDNS = "", nil, nil
}

func (e InterfaceUp) applyTo(m *Machine) {
	if m.call.state == callDown {
		return
	}
	if m.call.state == callConfiguring {
		m.call.state, m.call.upSince, m.call.verifyAt = callUp, m.now, m.now.Add(verifyEvery)
		m.status.Session++
		m.callBegan()
	} else if slices.ContainsFunc(m.status.Addresses, func(a netip.Addr) bool { return !slices.Contains(e.Addresses, a) }) {
		m.status.Session++
	}
	m.status.Interface, m.status.Addresses, m.status.UnlistedDNS = e.Name, e.Addresses, e.UnlistedDNS
	if e.Warning != nil {
		m.fault(e.Warning)
	}
}

func (e InterfaceDown) applyTo(m *Machine) {
	switch {
	case m.call.state == callDown:
	case e.HostFault:
		m.hangUpHost()
		m.fault(e.Err)
		m.dialAt = m.now.Add(hostRetry)
	case m.call.state == callUp:
		m.dropped(e.Err)
	default:
		m.hangUpHost()
		m.escalate(e.Err, redial, cyclePower)
	}
}
