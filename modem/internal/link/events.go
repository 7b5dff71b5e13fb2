package link

import (
	"net/netip"

	"bodycam/modem/internal/at"
	"bodycam/modem/internal/embms"
	"bodycam/modem/internal/gnss"
	"bodycam/modem/internal/manager"
	"bodycam/modem/internal/reply"
)

// Event is something that happened. Each is a type below.
type Event interface{ applyTo(m *Machine) }

// The events.
type (
	// Wake says that the time from Deadline has come. It also starts the machine.
	Wake struct{}
	// PortOpened answers OpenPort.
	PortOpened struct{}
	// PortLost says that the port failed to open, or failed and has been closed.
	PortLost struct {
		Err       error
		HostFault bool // the port is there, but busy or forbidden
	}
	// Replied answers Send.
	Replied struct{ at.Reply }
	// Heard carries an unsolicited line.
	Heard struct{ Line string }
	// Managed answers Manage.
	Managed struct{ manager.Result }
	// ManagerNews says that ModemManager has announced some change.
	ManagerNews struct{}
	// PINReserved answers ReservePIN. The PIN is sent only if Err is nil.
	PINReserved struct{ Err error }
	// PowerSet answers SetPower.
	PowerSet struct{ Err error }
	// InterfaceUp follows Configure, and repeats when the addresses change.
	InterfaceUp struct {
		Name        string
		Addresses   []netip.Addr
		DNS         []netip.Addr
		UnlistedDNS []netip.Addr
		Warning     error
	}
	// InterfaceDown ends what Configure began.
	InterfaceDown struct {
		Err       error
		HostFault bool // nothing done to the modem would help
	}
	// Checked answers Check, unless Unconfigure came first.
	Checked struct {
		Sent, Received bool
		Err            error
	}
	// Traffic is the application's word on whether its packets get answers.
	Traffic struct{ Flowing bool }
	// SystemClockDoubted says that the system clock cannot vouch for a reading of the network's time.
	SystemClockDoubted struct{}
	// Located carries a fix from the NMEA port.
	Located struct{ gnss.Fix }
	// Activate asks for a broadcast. One BearerResult answers all that wait for it.
	Activate struct{ embms.Bearer }
	// Release ends the wish for a broadcast.
	Release struct{ TMGI embms.TMGI }
)

// Action is something for the caller to do, in the order given.
type Action interface{ isAction() }

// The actions.
type (
	// OpenPort opens the AT port, or finds the modem in ModemManager.
	OpenPort struct{ action }
	// ClosePort closes it.
	ClosePort struct{ action }
	// Send starts a command.
	Send struct {
		action
		at.Command
	}
	// Manage starts a request to ModemManager.
	Manage struct {
		action
		manager.Request
	}
	// ReservePIN durably records that the PIN is about to be tried on the card.
	ReservePIN struct {
		action
		ICCID    string
		Attempts int // the card's count, or -1
	}
	// SettlePIN records that the card is ready, or that it rejected the PIN.
	SettlePIN struct {
		action
		ICCID string
		Ready bool
	}
	// Configure sets the interface up for the bearer, and watches it.
	Configure struct {
		action
		Interface string // "" unless the modem names it
		Bearer    reply.Bearer
	}
	// Unconfigure undoes Configure and abandons any Check.
	Unconfigure struct{ action }
	// Check watches the interface for packets, giving an answer CheckWindow to come.
	Check struct {
		action
		Interface string
	}
	// SetPower switches the module's supply.
	SetPower struct {
		action
		On bool
	}
	// BearerResult says that a broadcast arrives on Interface, or why it does not.
	// It repeats when the machine restores the broadcast by itself.
	BearerResult struct {
		action
		TMGI      embms.TMGI
		Interface string
		Err       error
	}
	// Log records a step of recovery.
	Log struct {
		action
		Message string
	}
)

type action struct{}

func (action) isAction() {}
