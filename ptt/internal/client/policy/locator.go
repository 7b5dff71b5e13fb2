package policy

import (
	"time"

	"bodycam/ptt/internal/client/location"
	"bodycam/ptt/internal/proto/body"
)

// maxReports may await their answers at once; a report past that is not sent.
const maxReports = 4

// whereabouts is all that is known of where the camera is.
type whereabouts struct {
	position location.Position
	cell     location.Cell
}

// forAlert names the cell only if there is no position, since some servers refuse
// an alert that has anything beside its coordinate.
func (w whereabouts) forAlert(now time.Time) *body.LocationReport {
	report := location.Report(now, w.position, true)
	if report.Current.Coordinate == nil {
		w.cell.AddTo(report)
	}
	return report
}

// locator reports the position as the server has asked (TS 24.281 clause 18.3).
type locator struct {
	whereabouts

	// The rest lasts as long as the connection.
	reporter location.Reporter
	to       string
	awaited  int
}

func (l *locator) disconnected() { *l = locator{whereabouts: l.whereabouts} }

// asked takes a configuration or a request (clauses 18.3.2 and 18.3.3).
func (l *locator) asked(out *output, e LocationAsked, emergency bool) {
	l.to = e.Sender
	if e.Location.Configuration != nil {
		l.reporter.Configure(*e.Location.Configuration)
		return
	}
	report := location.Report(out.now, l.position, emergency)
	report.ID = e.Location.Request.ID
	l.send(out, report)
}

func (l *locator) advance(out *output, emergency bool) {
	due, trigger, ok := l.reporter.Next(l.position, emergency)
	if !ok || out.waitUntil(due) {
		return
	}
	report := location.Report(out.now, l.position, emergency)
	report.Triggers = []string{trigger}
	l.send(out, report)
}

func (l *locator) send(out *output, report *body.LocationReport) {
	if l.awaited == maxReports {
		return
	}
	l.awaited++
	l.reporter.Reported(out.now, l.position)
	l.cell.AddTo(report)
	out.do(Report{To: l.to, Location: report})
	out.repeat = true // The next report now has a deadline.
}

func (l *locator) reportDone(out *output, err error) {
	l.awaited--
	if err != nil {
		out.warn("location report refused", err)
	}
}
