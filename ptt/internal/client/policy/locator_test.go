package policy

import (
	"testing"
	"time"

	"bodycam/ptt/internal/client/location"
	"bodycam/ptt/internal/proto/body"
)

var servingCell = SetCell{location.Cell{MCC: "262", MNC: "01", ID: 1}}

func TestAnAlertThatIsRefusedForItsCellIsSentAgainWithout(t *testing.T) {
	s := inCall(t)
	s.on(servingCell)
	s.on(SetUrgency{Emergency}, "raise alert", "re-INVITE emergency implicit")
	s.holds(last[Alert](s).Location.Current.Cell != nil)
	s.on(AlertDone{Err: refused(400, 0)}, "raise alert")
	s.holds(last[Alert](s).Location.Current.Cell == nil)
}

func TestAnAlertWithAPositionLeavesOutTheCell(t *testing.T) {
	s := inCall(t)
	s.on(servingCell)
	s.on(SetPosition{location.Position{Latitude: 1, Time: s.now}})
	s.step(SetUrgency{Emergency})
	s.holds(location.IsBare(last[Alert](s).Location))
}

func TestTheCellAndThePositionOutliveTheConnection(t *testing.T) {
	s := registeredScript(t, prearranged)
	s.on(servingCell)
	s.on(SetPosition{location.Position{Latitude: 1, Time: s.now.Add(-time.Second)}})
	s.on(Disconnected{Err: errSilence}, "Disconnect")
	s.await()
	s.register()
	s.on(LocationAsked{Sender: desk, Location: body.Location{Request: &body.LocationRequest{ID: "r1"}}}, "Report")
	current := last[Report](s).Location.Current
	s.holds(current.Cell != nil && current.Coordinate != nil)
}
