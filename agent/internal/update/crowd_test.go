package update

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"bodycam/agent/internal/update/ddi"
	"bodycam/internal/fleettest"
)

// idleHost is a camera that nobody touches.
type idleHost struct{}

func (idleHost) Conditions() Conditions                      { return Conditions{} }
func (idleHost) Attributes() map[string]string               { return nil }
func (idleHost) Probe()                                      {}
func (idleHost) Exit(context.Context, ExitStatus, bool) bool { return false }

// crowd is the way to a server, and the log of each camera's polls.
type crowd struct {
	server *fleettest.Server
	began  time.Time
	code   int
	header string

	mu    sync.Mutex
	polls map[string][]time.Duration
}

const (
	crowdSize = 1000
	pollTime  = 5 * time.Minute
	// The server is overloaded between these times.
	outageStart, outageEnd = 20 * time.Minute, 80 * time.Minute
)

func (c *crowd) RoundTrip(r *http.Request) (*http.Response, error) {
	w, at := httptest.NewRecorder(), time.Since(c.began)
	if r.Method == http.MethodGet {
		c.mu.Lock()
		c.polls[path.Base(r.URL.Path)] = append(c.polls[path.Base(r.URL.Path)], at)
		c.mu.Unlock()
	}
	if at >= outageStart && at < outageEnd {
		w.Header().Set("Retry-After", c.header)
		w.WriteHeader(c.code)
	} else {
		c.server.ServeHTTP(w, r)
	}
	return w.Result(), nil
}

// load returns the count of polls in a period, and in its busiest ten seconds.
func (c *crowd) load(from, to time.Duration) (total, peak int) {
	buckets := make([]int, (to-from)/(10*time.Second)+1)
	for _, polls := range c.polls {
		for _, at := range polls {
			if at >= from && at < to {
				buckets[(at-from)/(10*time.Second)]++
				total++
			}
		}
	}
	return total, slices.Max(buckets)
}

func (c *crowd) run(t *testing.T, period time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), period)
	defer cancel()
	var cameras sync.WaitGroup
	dir := t.TempDir() // An idle camera writes nothing.
	for i := range crowdSize {
		id := fmt.Sprint("unit", i)
		c.server.Register(id, id)
		u, err := New(Config{Server: benchURL.String(), ConfigOnly: true}, Options{StateDir: dir, Host: idleHost{}, Log: silent})
		check(t, err)
		u.random = rand.NewPCG(uint64(i), 1)
		u.connect = func() (*ddi.Client, error) { return ddi.New(benchURL, "DEFAULT", id, id, c), nil }
		cameras.Go(func() { u.Run(ctx) })
	}
	cameras.Wait()
}

func TestThousandCamerasSpreadTheirPollsAndBackOff(t *testing.T) {
	for _, tc := range []struct {
		code       int
		retryAfter string
		least      time.Duration
	}{{http.StatusTooManyRequests, "1200", 20 * time.Minute}, {http.StatusServiceUnavailable, "", pollTime}} {
		synctest.Test(t, func(t *testing.T) {
			c := &crowd{server: fleettest.NewServer(t, pollTime), began: time.Now(), code: tc.code, header: tc.retryAfter, polls: map[string][]time.Duration{}}
			c.run(t, 205*time.Minute)

			// An even spread over the first minute puts 167 in ten seconds, give or take 12.
			first, firstPeak := c.load(0, time.Minute+1)
			_, laterPeak := c.load(15*time.Minute, outageStart)
			during, _ := c.load(outageStart, outageEnd)
			_, recoveryPeak := c.load(outageEnd, 205*time.Minute)
			undisturbed := crowdSize * int((outageEnd-outageStart)/pollTime)
			t.Logf("%d: busiest 10 s: %d at the start, %d by the fourth round, %d in recovery; %d polls in the outage, in place of %d",
				tc.code, firstPeak, laterPeak, recoveryPeak, during, undisturbed)
			if first != crowdSize || firstPeak > 250 || laterPeak > 130 || recoveryPeak > 100 || during > undisturbed/3 {
				t.Errorf("%d cameras polled in the first minute, or a figure above is too high", first)
			}
			for id, polls := range c.polls {
				for i, at := range polls[:len(polls)-1] {
					if gap := polls[i+1] - at; at >= outageStart && at < outageEnd && gap < tc.least {
						t.Fatalf("%s came back after %s", id, gap)
					}
				}
				if polls[len(polls)-1] < outageEnd {
					t.Fatalf("%s never came back", id)
				}
			}
		})
	}
}
