package ddi

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"time"
)

const (
	shortestSleep = time.Second
	longestSleep  = 24 * time.Hour
	firstRetry    = 15 * time.Second // after a failure that may be a gap in coverage
	longestRest   = time.Hour        // granted to an overloaded server unasked
)

// Schedule says when a device may next turn to the server. It spreads a fleet
// that starts together and keeps it spread. It does no I/O.
type Schedule struct {
	random     *rand.Rand
	due        time.Time
	interval   time.Duration
	failures   int
	holding    bool
	unanswered bool // the last poll failed without an answer from the server
}

// NewSchedule places the first poll at random within spread of now.
func NewSchedule(now time.Time, spread time.Duration, random rand.Source) *Schedule {
	s := &Schedule{random: rand.New(random), interval: max(spread, shortestSleep), holding: true}
	s.due = now.Add(s.below(spread + 1))
	return s
}

func (s *Schedule) below(d time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(d)))
}

// Due is the time of the next poll.
func (s *Schedule) Due() time.Time { return s.due }

// Open reports whether a request may be sent now. It may not before the first
// poll, nor between a failure and the poll that follows it.
func (s *Schedule) Open() bool { return !s.holding }

// Polled places the next poll within a fifth of the server's polling time.
func (s *Schedule) Polled(now time.Time, sleep time.Duration) {
	if sleep > 0 {
		s.interval = min(max(sleep, shortestSleep), longestSleep)
	}
	if !s.holding { // A whole round passed: polls that work while downloads fail do not reset the back-off.
		s.failures = 0
	}
	s.holding = false
	s.unanswered = false
	s.due = now.Add(s.interval*4/5 + s.below(s.interval*2/5))
}

// Failed backs off. A server that answers 429 or 503 is asked ever more rarely
// than its polling time, and never before its Retry-After. Anything else may be
// lost coverage, so it is tried again sooner.
func (s *Schedule) Failed(now time.Time, err error) {
	s.failures, s.holding = min(s.failures+1, 12), true
	wait := min(firstRetry<<(s.failures-1), s.interval)
	e, answered := errors.AsType[*StatusError](err)
	s.unanswered = !answered
	if answered && (e.Code == http.StatusTooManyRequests || e.Code == http.StatusServiceUnavailable) {
		wait = min(s.interval<<(s.failures-1), max(s.interval, longestRest))
		wait = max(wait, min(e.RetryAfter, longestSleep))
	}
	s.due = now.Add(wait + s.below(wait))
}

// Retry brings the next poll forward after a failure that the camera may have cured. A
// server that has answered is left the rest that it was given.
func (s *Schedule) Retry(now time.Time) {
	if soon := now.Add(s.below(firstRetry)); s.unanswered && soon.Before(s.due) {
		s.due = soon
	}
}
