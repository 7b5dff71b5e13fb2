package link

import (
	"net/netip"
	"time"

	"bodycam/modem/internal/gnss"
	"bodycam/modem/internal/reply"
)

// Status is what is known of the modem at one moment. Its slices are never
// changed once it has been handed out.
type Status struct {
	Responding bool   // the modem answers commands
	Model      string // maker and model
	Profile    string

	SIM         SIM
	ICCID       string
	PINAttempts int // left to a locked SIM; -1 if not known

	Registration Registration
	Operator     string
	Technology   reply.Technology // "" while not registered
	Cell         Cell
	NRCell       uint64 // on standalone 5G, the cell's 36 bits, for which Cell.ID has no room
	Signal       reply.Signal

	// Connected is set while the modem is registered and its interface has an
	// address and a route: sending is worth trying. It outlasts a short dip in the
	// registration, and a longer one while traffic is reported to flow.
	Connected bool
	// Online is Connected, less the time from finding that nothing sent gets an
	// answer until a packet arrives again.
	Online bool
	// Session changes whenever sockets made earlier may have stopped working: with
	// each data call, and when an address is withdrawn.
	Session   uint64
	Interface string
	Addresses []netip.Addr
	// NameServers are the network's, which answer only through Interface.
	NameServers []netip.Addr
	// UnlistedDNS are the same, if they could not be written
	// to the resolver's file, so that the application must ask them itself.
	UnlistedDNS []netip.Addr

	Position Position
	Clock    Clock
	// Estimate is the network's time while Clock has none because the module's way of
	// printing it is not known. It may be wrong by the offset of the time zone.
	Estimate Clock

	EMBMS   Support
	Bearers []string // the TMGIs being received

	// Fault is the latest thing that went wrong. It stays after recovery.
	Fault   string
	FaultAt time.Time
}

// SIM is the state of the card.
type SIM string

// The states of the card.
const (
	SIMUnknown   SIM = "unknown"
	SIMReady     SIM = "ready"
	SIMAbsent    SIM = "absent"
	SIMFailed    SIM = "failed"
	SIMPINNeeded SIM = "pin-needed"
	SIMPUKNeeded SIM = "puk-needed"
	SIMLocked    SIM = "locked" // by anything else, such as a network lock
)

// Registration is the modem's standing with the mobile network.
type Registration string

// The states of registration.
const (
	Home         Registration = "home"
	Roaming      Registration = "roaming"
	Searching    Registration = "searching"
	Denied       Registration = "denied"
	Unregistered Registration = "none"
)

// Support says whether the modem can receive eMBMS.
type Support string

// The answers on eMBMS.
const (
	SupportUnknown Support = "unknown" // not asked yet
	Supported      Support = "supported"
	Unsupported    Support = "unsupported"
	SupportOff     Support = "off" // by configuration
)

// Cell is the serving cell. A zero value is one not known.
type Cell struct {
	MCC, MNC string
	TAC      uint32
	ID       uint32 // 28 bits, the eNodeB in the upper 20
}

// Position is the latest satellite fix, however old.
type Position struct {
	gnss.Fix
	Taken time.Time // has a monotonic reading; zero if there has been no fix
}

// Clock is a reading of an outside clock that passed the driver's checks.
type Clock struct {
	Source string // "gnss", "network", or "" if there has been no such reading
	UTC    time.Time
	Taken  time.Time // has a monotonic reading
}

// At returns the trusted time at the moment now, which comes from time.Now.
func (c Clock) At(now time.Time) (utc time.Time, ok bool) {
	if c.Source == "" {
		return time.Time{}, false
	}
	return c.UTC.Add(now.Sub(c.Taken)), true
}
