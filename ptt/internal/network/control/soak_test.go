//go:build soak

package control

import (
	"runtime"
	"testing"
	"time"

	"bodycam/ptt/internal/client/participant"
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // A sync.Pool keeps its contents through one.
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// restart replaces the controlling function, and has everybody call again.
func (w *world) restart(s *site) {
	s.f = NewControlling(w.now, with(func(p *Policy) {
		p.Transmitters, p.T1, p.T11, p.NoMedia = s.limit, 0, 10*time.Second, 10*time.Second
	}), w.random.Uint32)
	for _, c := range w.clients {
		w.join(c)
	}
}

// transmission has a client transmit, the others watch, and the link be lost for
// a while at some point of that. Afterwards nothing may be left of it.
func (w *world) transmission(c *client, outage time.Duration) {
	if outage > 0 {
		w.after(time.Duration(w.random.Int64N(int64(8*time.Second))), func() {
			w.loss = 1
			w.after(outage, func() { w.loss = 0 })
		})
	}
	rejected := w.tally["Transmission Rejected 5"]
	w.perform(c, c.call.Transmit(w.now))
	w.run(time.Second)
	for _, viewer := range w.clients {
		w.perform(viewer, viewer.call.ReceiveNewest(w.now))
	}
	w.run(6 * time.Second)
	switch receiveOnly := w.tally["Transmission Rejected 5"] > rejected; {
	case outage > 0 || receiveOnly:
	case c.call.State() != participant.HasPermission || len(c.call.Viewers()) != len(w.clients)-1 || w.disagreement() != "":
		w.Fatalf("at %v, %s is in %q with viewers %v; %s", w.now, c.name, c.call.State(), c.call.Viewers(), w.disagreement())
	default:
		w.tally["watched by all"]++
	}
	w.perform(c, c.call.EndTransmission(w.now))
	w.run(36200 * time.Millisecond)
	if d, f := w.disagreement(), c.site.f; d != "" || len(f.Streams())+len(f.Queue())+len(f.Routes()) > 0 {
		w.Fatalf("at %v, after an outage of %v: %s %v %v", w.now, outage, d, f.Streams(), f.Queue())
	}
}

// A thousand transmissions fill twelve hours. The server is restarted only in the
// first third, so that one call lasts long enough to show a leak.
func TestShiftOfParticipantsAndServer(t *testing.T) {
	w := newWorld(t, 1, map[string]int{})
	s := newSite(2)
	w.sites, w.clients = []*site{s}, []*client{{site: s}, {site: s}, {site: s}, {site: s}}
	began, early := w.now, 0
	for n := range 1000 {
		var outage time.Duration
		switch {
		case n < 333 && n%30 == 0:
			w.tally["restart"]++
			w.restart(s)
		case n%10 == 5:
			w.tally["rejoin"]++
			w.join(w.clients[0])
		case n%5 == 1:
			w.tally["outage"]++
			outage = time.Duration(1+w.random.IntN(12)) * time.Second
		case n == 400:
			early = liveHeap()
		}
		w.transmission(w.clients[n/3%len(w.clients)], outage)
	}
	late := liveHeap()
	t.Logf("%v: %v; heap %d KiB, then %d KiB", w.now.Sub(began), w.tally, early>>10, late>>10)
	if late > early+16<<10 || w.tally["watched by all"] < 600 {
		t.Error("the heap grew, or too few transmissions were granted")
	}
}

// The server takes 50 messages a second from a session. More Acks than that would
// crowd out the session's request for the next stream.
func TestShiftOfBriefTransmissionsLeavesNoBacklog(t *testing.T) {
	w := newWorld(t, 1, map[string]int{})
	s := newSite(2)
	w.sites, w.clients = []*site{s}, []*client{{site: s}, {site: s}}
	w.restart(s)
	wearer, viewer, most := w.clients[0], w.clients[1], 0
	for range 1000 {
		w.perform(wearer, wearer.call.Transmit(w.now))
		w.run(250 * time.Millisecond)
		w.perform(viewer, viewer.call.ReceiveNewest(w.now))
		w.run(time.Duration(300+w.random.IntN(600)) * time.Millisecond)
		before := w.tally["message"]
		w.perform(wearer, wearer.call.EndTransmission(w.now))
		w.run(250 * time.Millisecond)
		most = max(most, w.tally["message"]-before)
	}
	before := w.tally["message"]
	w.run(time.Second)
	if most = max(most, w.tally["message"]-before); most > 25 || w.tally["grant"] != 1000 {
		t.Errorf("%d messages within a second, after %d grants", most, w.tally["grant"])
	}
}
