package account

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/xcap"
)

// requestTimeout is far above a round trip on a poor link.
const requestTimeout = 15 * time.Second

// ErrClock reports a clock so wrong that keys and tokens would be refused.
var ErrClock = errors.New("wrong clock")

// web is the HTTP client of every service. It speaks only HTTPS, follows no
// redirect, bounds each answer, and compares the servers' clocks with ours.
type web struct {
	client *http.Client
	next   http.RoundTripper
	// ahead is by how much our clock led the last server's, as a time.Duration.
	ahead atomic.Int64
}

func newWeb(next http.RoundTripper) *web {
	w := &web{next: next}
	w.client = &http.Client{
		Transport:     w,
		Timeout:       requestTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return w
}

// RoundTrip implements http.RoundTripper.
func (w *web) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Scheme != "https" {
		return nil, errors.New("tokens and keys travel only over https://")
	}
	w.ahead.Store(0)
	res, err := w.next.RoundTrip(req)
	if err != nil {
		return nil, blameClock(err)
	}
	if theirs, err := http.ParseTime(res.Header.Get("Date")); err == nil {
		w.ahead.Store(int64(time.Since(theirs)))
	}
	res.Body = http.MaxBytesReader(nil, res.Body, xcap.MaxDocument)
	return res, nil
}

// blameClock names the clock if it may be why a certificate was refused.
func blameClock(err error) error {
	invalid, ok := errors.AsType[x509.CertificateInvalidError](err)
	if !ok || invalid.Reason != x509.Expired {
		return err
	}
	now := time.Now().UTC()
	if now.Before(invalid.Cert.NotBefore) {
		return fmt.Errorf("%w: it is %s here, before the server's certificate was made", ErrClock, now.Format(time.DateTime))
	}
	return fmt.Errorf("the server's certificate ended on %s, and the camera's clock, which may be wrong, says %s: %w",
		invalid.Cert.NotAfter.Format(time.DateOnly), now.Format(time.DateOnly), err)
}

// CloseIdleConnections is called by the client's method of that name.
func (w *web) CloseIdleConnections() { (&http.Client{Transport: w.next}).CloseIdleConnections() }

// serverTime is now by the last server's clock, or by ours if it gave none.
func (w *web) serverTime() time.Time { return time.Now().Add(-time.Duration(w.ahead.Load())) }

func (w *web) clockError() error {
	switch ahead := time.Duration(w.ahead.Load()).Round(time.Second); {
	case ahead > mikey.MaxSkew:
		return fmt.Errorf("%w: it is %v ahead of the server's", ErrClock, ahead)
	case ahead < -mikey.MaxSkew:
		return fmt.Errorf("%w: it is %v behind the server's", ErrClock, ahead.Abs())
	}
	return nil
}

// Answer is a server's whole answer.
type Answer struct {
	Status int
	ETag   string
	Data   []byte
}

func (a Answer) failure(server string) error {
	return fmt.Errorf("the %s answers %d %s", server, a.Status, http.StatusText(a.Status))
}

// Request makes a request with the account's token.
func (a *Account) Request(ctx context.Context, method, url string, header http.Header, body []byte) (Answer, error) {
	answer, err := a.web.request(ctx, method, url, a.bearer(), header, body)
	if answer.Status == http.StatusUnauthorized {
		a.doubted.Store(true)
	}
	return answer, err
}

func (w *web) request(ctx context.Context, method, url, token string, header http.Header, body []byte) (Answer, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return Answer{}, err
	}
	if header != nil {
		req.Header = header
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	res, err := w.client.Do(req)
	if err != nil {
		return Answer{}, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(res.Body)
	if err != nil {
		return Answer{}, fmt.Errorf("read %s: %w", url, err)
	}
	return Answer{res.StatusCode, res.Header.Get("ETag"), data}, nil
}
