package ptt

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"time"
)

// sessionInterval is the Session-Expires that we ask for, in seconds.
const sessionInterval = 1800

// statusIntervalTooSmall asks for a longer one.
const statusIntervalTooSmall = 422

// sessionTimer is RFC 4028. The zero value never runs out.
type sessionTimer struct {
	seconds   int
	weRefresh bool
	from      time.Time
	// notBefore holds back the next re-INVITE after one has failed.
	notBefore time.Time
}

func (t *sessionTimer) wanted() int { return cmp.Or(t.seconds, sessionInterval) }

func (t *sessionTimer) restart(now time.Time, seconds int, weRefresh bool) {
	*t = sessionTimer{seconds: seconds, weRefresh: weRefresh, from: now}
}

// retryLater uses the wait that RFC 3261 section 14.1 gives for crossed INVITEs.
func (t *sessionTimer) retryLater(now time.Time) {
	t.notBefore = now.Add(2100*time.Millisecond + rand.N(1900*time.Millisecond))
}

func (c *Client) advanceSessionTimer() {
	k := c.call
	t, interval := &k.timer, time.Duration(k.timer.seconds)*time.Second
	switch {
	case t.seconds == 0:
	case c.reached(t.from.Add(interval)):
		c.loseCall(errors.New("the session was not refreshed in time"))
	case t.weRefresh && c.reached(t.from.Add(interval/2)) && c.reached(t.notBefore):
		c.reinvite(k.urgency)
	}
}
