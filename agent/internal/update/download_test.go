package update

import (
	"bytes"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"bodycam/internal/fleettest"
)

// link carries downloads at 100 bytes a second, and may meddle with them.
type link struct {
	sent, open atomic.Int64
	meddle     func(r *http.Request, chunk []byte) // before each 1000 bytes
}

type slowWriter struct {
	http.ResponseWriter
	link    *link
	request *http.Request
}

func (w slowWriter) Write(p []byte) (int, error) {
	for at := 0; at < len(p); at += 1000 {
		chunk := bytes.Clone(p[at:min(at+1000, len(p))])
		if w.link.meddle != nil {
			w.link.meddle(w.request, chunk)
		}
		_, _ = w.ResponseWriter.Write(chunk)
		if err := http.NewResponseController(w.ResponseWriter).Flush(); err != nil {
			return at, err
		}
		w.link.sent.Add(int64(len(chunk)))
		select {
		case <-time.After(10 * time.Second):
		case <-w.request.Context().Done():
			return at, w.request.Context().Err()
		}
	}
	return len(p), nil
}

func (l *link) attach(c *camera, prepare func(*http.Request)) {
	c.server.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if !strings.Contains(r.URL.Path, "/artifacts/") {
			return false
		}
		prepare(r)
		l.open.Add(1)
		defer l.open.Add(-1)
		c.server.Serve(slowWriter{w, l, r}, r)
		return true
	})
}

func asItIs(*http.Request) {}

func TestDownload(t *testing.T) {
	file := bundle("1.1")
	size := int64(len(file.Data))
	sentOnce := func(t *testing.T, l *link) {
		t.Helper()
		if got := l.sent.Load(); got < size || got > size+2000 {
			t.Errorf("%d bytes were sent for a file of %d", got, size)
		}
	}
	onCamera(t, "yields to a live stream and resumes, also after a power cut", "", func(t *testing.T, c *camera) {
		var l link
		l.attach(c, asItIs)
		a := c.assign(file)
		c.await("under way", func() bool { return l.sent.Load() > 10_000 })
		c.set(Conditions{Transmitting: true})
		pass(200 * time.Millisecond)
		before, open := l.sent.Load(), l.open.Load()
		if pass(20 * time.Minute); open != 0 || l.sent.Load() != before {
			t.Fatalf("%d connections stayed open, and %d bytes were sent", open, l.sent.Load()-before)
		}
		c.set(Conditions{Recording: true})
		c.await("half way", func() bool { return l.sent.Load() > size/2 })
		c.powerCycle()
		c.set(Conditions{})
		c.expect(a, fleettest.Finished, "1.1")
		sentOnce(t, &l)
	})
	onCamera(t, "resumes after broken and stalled connections", "", func(t *testing.T, c *camera) {
		var l link
		var chunks atomic.Int64
		l.meddle = func(r *http.Request, _ []byte) {
			switch chunks.Add(1) % 40 {
			case 20:
				<-r.Context().Done()
				fallthrough
			case 0:
				panic(http.ErrAbortHandler)
			}
		}
		l.attach(c, asItIs)
		c.expect(c.assign(file), fleettest.Finished, "1.1")
		sentOnce(t, &l)
	})
	onCamera(t, "ends although the server cannot resume", "", func(_ *testing.T, c *camera) {
		new(link).attach(c, func(r *http.Request) { r.Header.Del("Range") })
		c.expect(c.assign(file), fleettest.Finished, "1.1")
	})
	onCamera(t, "is cancelled part way", "", func(t *testing.T, c *camera) {
		var l link
		l.attach(c, asItIs)
		a := c.assign(file)
		c.await("under way", func() bool { return l.sent.Load() > 0 })
		a.SetState(fleettest.Cancelling)
		if c.expect(a, fleettest.Cancelled, "cancelled"); l.sent.Load() > size/2 {
			t.Errorf("%d bytes were sent", l.sent.Load())
		}
	})
	onCamera(t, "that is damaged is never installed", "", func(_ *testing.T, c *camera) {
		l := link{meddle: func(_ *http.Request, chunk []byte) { chunk[len(chunk)-1] ^= 1 }}
		l.attach(c, asItIs)
		c.expect(c.assign(fleettest.File{Name: "a.raucb", Data: []byte("cam 1.1 x")}), fleettest.Failed, "SHA-256")
		c.staysOn("1.0")
	})
	onCamera(t, "alone is kept for the real action", "", func(t *testing.T, c *camera) {
		var l link
		l.attach(c, asItIs)
		c.expect(c.server.Assign("unit7", fleettest.Assignment{Files: []fleettest.File{file}, DownloadOnly: true}), fleettest.Downloaded, "")
		pass(time.Hour)
		c.staysOn("1.0")
		c.expect(c.assign(file), fleettest.Finished, "1.1")
		sentOnce(t, &l)
	})
}
