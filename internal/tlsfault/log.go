package tlsfault

import (
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"strings"
	"time"

	"golang.org/x/time/rate"
)

// Failed handshakes are logged at this rate, so that strangers cannot fill the log.
const (
	logEvery = 10 * time.Second
	logBurst = 20
)

// Log names the cause of a listener's failed handshakes.
type Log struct {
	log   *slog.Logger
	limit *rate.Limiter
}

// NewLog returns the Log of one listener.
func NewLog(to *slog.Logger) *Log { return &Log{to, rate.NewLimiter(rate.Every(logEvery), logBurst)} }

// Failed logs a handshake, unless the client only hung up, as a health check does.
func (l *Log) Failed(remote string, err error) {
	// By text, since net/http passes on nothing else.
	hungUp := err.Error() == io.EOF.Error() || strings.HasSuffix(err.Error(), net.ErrClosed.Error())
	if !hungUp && l.limit.Allow() {
		l.log.Warn("TLS handshake failed", "remote", remote, "error", err, "advice", AtServer(err))
	}
}

// ForHTTP returns the ErrorLog of an http.Server, which has no other way to tell of a
// failed handshake. Its other lines are logged for debugging.
func ForHTTP(to *slog.Logger) *log.Logger { return log.New(httpLines{NewLog(to)}, "", 0) }

type httpLines struct{ *Log }

func (l httpLines) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if rest, ok := strings.CutPrefix(text, "http: TLS handshake error from "); ok {
		remote, cause, _ := strings.Cut(rest, ": ")
		l.Failed(remote, errors.New(cause))
	} else {
		l.log.Debug(text)
	}
	return len(line), nil
}
