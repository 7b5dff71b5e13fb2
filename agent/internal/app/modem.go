package app

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"bodycam/agent/internal/control"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/lte"
	"bodycam/modem"
	"bodycam/ptt"
)

// watchModem works apart from the loop, since it waits for the client.
func (a *agent) watchModem(ctx context.Context) {
	var before modem.Status
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.modem.Changed():
		}
		a.changed.Raise()
		now := a.modem.Status()
		a.followModem(before, now)
		before = now
	}
}

// followModem passes on what has changed of the link, the position and the time.
func (a *agent) followModem(before, now modem.Status) {
	if now.Connected != before.Connected || now.Session != before.Session || !slices.Equal(now.NameServers, before.NameServers) {
		a.links.Refresh()
	}
	if a.client != nil {
		if cell := servingCell(now); cell != servingCell(before) {
			a.client.SetCell(cell)
		}
		switch {
		case before.Connected && (!now.Connected || now.Session != before.Session):
			a.client.NetworkChanged(before.Addresses...)
		case now.Connected && !before.Connected, now.Online && !before.Online, len(now.NameServers) > len(before.NameServers):
			a.client.NetworkChanged()
		}
	}
	if p := now.Position; p.Taken != before.Position.Taken {
		a.note(evidence.Event{Kind: evidence.EventPosition, Position: &evidence.Position{Latitude: p.Latitude, Longitude: p.Longitude, Altitude: p.Altitude}})
		if a.client != nil {
			taken, trusted := now.Clock.At(p.Taken)
			if !trusted {
				taken = p.Taken
			}
			a.client.SetPosition(ptt.Position{Latitude: p.Latitude, Longitude: p.Longitude, Time: taken})
		}
	}
	a.followModemTime(before, now)
}

// servingCell is unknown on 3G, for whose cells a location report has no place.
func servingCell(s modem.Status) ptt.Cell {
	switch s.Technology {
	case modem.LTE:
		return ptt.Cell{MCC: s.Cell.MCC, MNC: s.Cell.MNC, ID: uint64(s.Cell.ID)}
	case modem.NR:
		return ptt.Cell{MCC: s.Cell.MCC, MNC: s.Cell.MNC, ID: s.NRCell, NR: true}
	}
	return ptt.Cell{}
}

// exchange answers control.Exchange.
func (a *agent) exchange() control.Reply {
	if a.modem == nil {
		return control.Reply{Error: "the running agent has no modem"}
	}
	text, _ := json.Marshal(a.modem.Exchange()) // A string always has an encoding.
	return control.Reply{Exchange: text}
}

// modemFault is trouble that coverage would not cure, or "".
func modemFault(s *lte.Status) string {
	switch {
	case !s.Responding:
		return s.LastFault
	case s.SIM != modem.SIMReady && s.SIM != modem.SIMUnknown && s.LastFault != "":
		return "SIM " + string(s.SIM)
	}
	return ""
}

// radio lets the client activate MBMS bearers in the modem.
type radio struct{ modem *modem.Modem }

func (r radio) Activate(ctx context.Context, b ptt.Bearer) (string, error) {
	bearer := modem.Bearer{TMGI: b.TMGI, Group: b.Group.Addr()}
	for _, text := range b.ServiceAreas {
		area, err := strconv.ParseUint(text, 16, 16)
		if err != nil {
			return "", fmt.Errorf("service area %.20q is not a 16-bit hex number", text)
		}
		bearer.ServiceAreas = append(bearer.ServiceAreas, uint16(area))
	}
	if b.Frequency != 0 {
		bearer.Frequencies = []uint32{b.Frequency}
	}
	return r.modem.ActivateBearer(ctx, bearer)
}

func (r radio) Release(_ context.Context, b ptt.Bearer) error {
	r.modem.ReleaseBearer(b.TMGI)
	return nil
}
