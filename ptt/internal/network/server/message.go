package server

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/ptt/internal/proto/body"
	sipx "bodycam/ptt/internal/sip"
)

// message takes emergency alerts, location reports and MBMS listening reports.
func (s *Server) message(r *request) *sip.Response {
	if data := r.parts.Find(body.TypeMBMS); data != nil {
		return s.listeningReport(r, data)
	}
	// An alert counts even if its position cannot be read.
	located := r.locate()
	switch {
	case r.info.Alert != body.Absent:
		return s.alertRequest(r)
	case located:
		r.what = "location"
		return r.reply(sip.StatusOK)
	case r.parts.Find(body.TypeLocation) != nil:
		return r.refuse(sip.StatusBadRequest, 0, "no readable location report")
	}
	return r.unsupportedBody("neither an alert, a location report nor an MBMS report")
}

// locate stores the position in a request, and reports whether it has a report.
func (r *request) locate() bool {
	data := r.parts.Find(body.TypeLocation)
	if data == nil {
		return false
	}
	location, err := body.ParseLocation(data)
	if err != nil || location.Report == nil {
		return false
	}
	if latitude, longitude, ok := location.Report.Current.Coordinate.Degrees(); ok {
		taken := r.now
		if ext := location.Report.Current.Ext; ext != nil {
			if t, err := time.Parse(time.RFC3339, ext.Timestamp); err == nil && t.Before(r.now) && t.Unix() > 0 {
				taken = t.UTC()
			}
		}
		r.from.position = &Position{Latitude: latitude, Longitude: longitude, Time: taken}
	}
	return true
}

// alertRequest follows TS 24.281 clause 11.2.
func (s *Server) alertRequest(r *request) *sip.Response {
	raise := r.info.Alert == body.True
	r.what = "emergency alert cancelled"
	if raise {
		r.what = "emergency alert"
	}
	g, refusal := s.groupFor(r, r.info.RequestURI)
	if g == nil {
		return refusal
	}
	subject := r.from
	member := g.members[r.from]
	if !raise && r.info.OriginatedBy != "" {
		subject = s.users[sipx.Canonical(r.info.OriginatedBy)]
	}
	if (raise && member.NoEmergency) || (subject != r.from && (subject == nil || !member.Dispatcher || subject.alert != g)) {
		return r.refuse(sip.StatusForbidden, warnNotAllowed, "function not allowed due to user authorisation")
	}
	receipt := body.Info{RequestURI: r.from.ID, Alert: r.info.Alert, AlertReceived: body.True, ClientID: r.info.ClientID}
	s.setAlert(subject, r.from, g, raise) // Before the 200, or the next request could overtake it.
	r.after = append(r.after, func() { s.send(r.from, g, "alert received", receipt.Part()) })
	return r.reply(sip.StatusOK)
}

// setAlert records a user's alert or its cancellation, and tells the group.
func (s *Server) setAlert(subject, by *user, g *group, raise bool) {
	if !raise && subject.alert != g {
		return
	}
	subject.alert = nil
	if raise {
		subject.alert = g
	}
	for u := range g.members {
		if u != by && (u.follows(g) || u == subject) {
			s.sendAlert(u, subject, by, g)
		}
	}
}

func (s *Server) sendAlert(to, subject, by *user, g *group) {
	raised := subject.alert == g
	info := body.Info{RequestURI: to.ID, CallingUser: by.ID, CallingGroup: g.ID, Alert: body.Indicate(raised)}
	if by != subject {
		info.OriginatedBy = subject.ID
	}
	parts := []body.Part{info.Part()}
	what := "emergency alert of " + subject.ID
	if !raised {
		what += " cancelled"
	} else if p := subject.position; p != nil {
		parts = append(parts, body.Location{Report: &body.LocationReport{Type: body.ReportEmergency, Current: body.CurrentLocation{
			Coordinate: body.NewCoordinate(p.Latitude, p.Longitude), Ext: &body.LocationExt{Timestamp: p.Time.UTC().Format(time.RFC3339)},
		}}}.Part())
	}
	s.send(to, g, what, parts...)
}

// welcome tells a client that has come to a group of its bearer and of the
// alerts that stand, once for each registration.
func (s *Server) welcome(u *user, g *group) {
	member, isMember := g.members[u] // It may just have been expelled.
	if !isMember || u.binding == nil || u.binding.welcomed[g] || member.NonControlling {
		return
	}
	u.binding.welcomed[g] = true
	if g.bearer != nil {
		g.bearer.announce(u)
	}
	for other := range g.members {
		if other.alert == g && other != u {
			s.sendAlert(u, other, other, g)
		}
	}
}

// configureLocation asks for periodic reports (clause 18).
func (s *Server) configureLocation(u *user) {
	if seconds := uint32(s.config.Timers.Location.Seconds()); seconds > 0 {
		triggers := body.Triggers{Periodic: &body.Trigger{ID: "periodic", Value: seconds}}
		s.send(u, nil, "location configuration", body.Location{Configuration: &body.LocationConfig{
			Scope: "Full", MinInterval: 1, EmergencyMinInterval: 1, Triggers: triggers, EmergencyTriggers: &triggers,
		}}.Part())
	}
}

// send sends a MESSAGE to a user who can be reached.
func (s *Server) send(u *user, g *group, what string, parts ...body.Part) {
	if !s.reachable(u) {
		return
	}
	dialog, to := s.dialogTo(u)
	req := s.assert(dialog.Request(sip.MESSAGE))
	sipx.SetBody(req, parts...)
	s.tell(to, topic{u.ID, g, what}, req)
}
