package upload

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func refuse(out http.ResponseWriter, in *http.Request, status int, body string) {
	_, _ = io.Copy(io.Discard, in.Body)
	out.WriteHeader(status)
	fmt.Fprintf(out, "<Error>%s</Error>", body)
}

func TestProbeTellsRefusalsApart(t *testing.T) {
	w := newWorld(t, "")
	w.cfg.Region = "us-east-1"
	for _, c := range []struct {
		status     int
		skew       time.Duration
		body, want string
	}{
		{403, 0, "<Code>AccessDenied</Code>", "<nil>"},
		{403, 30 * time.Minute, "<Code>AccessDenied</Code>", "clock is 30m"},
		{403, 0, "<Code>RequestTimeTooSkewed</Code>", "clock"},
		{403, 0, "<Code>InvalidAccessKeyId</Code>", "does not know access_key"},
		{403, 0, "<Code>SignatureDoesNotMatch</Code>", "secret key"},
		{403, 0, "<Code>UserSuspended</Code>", "suspended"},
		{400, 0, "<Code>AuthorizationHeaderMalformed</Code><Region>eu-north-1</Region>", `region "eu-north-1"`},
		{400, 0, "<Code>AuthorizationHeaderMalformed</Code><Message>the region is wrong; expecting 'north'</Message>", `region "north"`},
	} {
		w.setHook(func(out http.ResponseWriter, in *http.Request) {
			out.Header().Set("Date", time.Now().Add(c.skew).UTC().Format(http.TimeFormat))
			refuse(out, in, c.status, c.body)
		})
		if denied, err := Probe(t.Context(), &w.cfg); denied != (err == nil) || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%v: got %v, %v", c, denied, err)
		}
	}
}

func TestRedirectIsNamedAndNotFollowed(t *testing.T) {
	w := newWorld(t, "")
	w.setHook(func(out http.ResponseWriter, in *http.Request) { // as Ceph 16 answers
		out.Header().Set("Location", "http://127.0.0.1:1"+in.URL.Path)
		out.WriteHeader(http.StatusMovedPermanently)
	})
	if _, err := Probe(t.Context(), &w.cfg); !strings.Contains(fmt.Sprint(err), `another region, at "http://127.0.0.1:1"`) {
		t.Errorf("got %v", err)
	}
}

func TestRegionIsFound(t *testing.T) {
	w := newWorld(t, whenAlways)
	id := w.record(1, 1, false)
	w.setHook(func(out http.ResponseWriter, in *http.Request) {
		if !strings.Contains(in.Header.Get("Authorization"), "/eu-north-1/s3/") {
			refuse(out, in, http.StatusBadRequest, "<Code>AuthorizationHeaderMalformed</Code><Region>eu-north-1</Region>")
			return
		}
		w.s3.ServeHTTP(out, in)
	})
	if denied, err := Probe(t.Context(), &w.cfg); denied || err != nil {
		t.Errorf("Probe() = %v, %v", denied, err)
	}
	w.start(Conditions{})
	w.await("upload", func() bool { return w.left() == 0 })
	w.wantStored(id)
}

func TestUnconfirmedUploadStopsUntilTheNextDocking(t *testing.T) {
	w := newWorld(t, whenAlways)
	id := w.record(1, 1, false)
	w.setHook(func(out http.ResponseWriter, in *http.Request) {
		_, _ = io.Copy(io.Discard, in.Body)
		out.Header().Set("ETag", `"opaque"`)
	})
	u, _ := w.start(Conditions{})
	w.await("stop", func() bool {
		u.Wake()
		return strings.Contains(u.Status().Error, "uploads have stopped")
	})
	for range 20 {
		u.Wake()
		time.Sleep(time.Millisecond)
	}
	if got := w.requests(); len(got) != maxUnconfirmed || !strings.Contains(u.Status().Error, "SSE-KMS") {
		t.Errorf("requests %v, status %+v", got, u.Status())
	}
	w.setHook(nil)
	u.SetConditions(Conditions{Docked: true})
	w.await("upload", func() bool { return w.left() == 0 })
	w.wantStored(id)
}
