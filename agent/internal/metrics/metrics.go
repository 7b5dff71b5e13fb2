// Package metrics serves the agent's counters in Prometheus's text format 0.0.4.
// The client library would add megabytes to the firmware for these few lines.
package metrics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"bodycam/internal/conffile"
)

const (
	defaultListen  = "127.0.0.1:9464"
	maxConnections = 16 // further ones wait in the kernel's queue
	timeout        = 10 * time.Second
)

// Config is the [metrics] section.
type Config struct {
	// An IP address and a port. There is no authentication, so keep it to loopback or a private
	// network. Default: "127.0.0.1:9464".
	Listen string `toml:"listen"`
}

// Validate returns the section's mistakes.
func (c *Config) Validate() error {
	if _, err := netip.ParseAddrPort(cmp.Or(c.Listen, defaultListen)); err != nil {
		return conffile.Problem{Key: "listen", Cause: `must be an IP address and a port, such as "` + defaultListen + `"`}
	}
	return nil
}

// Sample is one value. A name that ends in "_total" is a counter, any other a
// gauge. Names come from our code; label values may be any text.
type Sample struct {
	Name   string
	Help   string // that of the first sample of a name is used
	Labels map[string]string
	Value  float64
}

// Bool is the value of a flag.
func Bool(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

// Server answers GET /metrics.
type Server struct {
	listener net.Listener
	http     http.Server
}

// Listen opens the port. Collect is called for each request, possibly by several
// goroutines at once.
func Listen(cfg Config, collect func() []Sample, log *slog.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", cmp.Or(cfg.Listen, defaultListen))
	if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = w.Write(format(collect())) // A scraper that has left needs no answer.
	})
	log.Info("serving metrics", "address", listener.Addr())
	return &Server{netutil.LimitListener(listener, maxConnections), http.Server{
		Handler: mux, ReadTimeout: timeout, WriteTimeout: timeout, IdleTimeout: timeout, MaxHeaderBytes: 8 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}}, nil
}

// Run serves until ctx ends, and closes the port.
func (s *Server) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { s.http.Close() })()
	if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve metrics: %w", err)
	}
	return nil
}

var (
	helpEscapes  = strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	labelEscapes = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)
)

func format(samples []Sample) []byte {
	samples = slices.Clone(samples)
	slices.SortStableFunc(samples, func(a, b Sample) int { return strings.Compare(a.Name, b.Name) })
	var out []byte
	for i, s := range samples {
		if i == 0 || s.Name != samples[i-1].Name {
			kind := "gauge"
			if strings.HasSuffix(s.Name, "_total") {
				kind = "counter"
			}
			out = fmt.Appendf(out, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", s.Name, helpEscapes.Replace(s.Help), kind)
		}
		out = append(out, s.Name...)
		var labels []string
		for _, name := range slices.Sorted(maps.Keys(s.Labels)) {
			labels = append(labels, name+`="`+labelEscapes.Replace(strings.ToValidUTF8(s.Labels[name], "\ufffd"))+`"`)
		}
		if labels != nil {
			out = fmt.Appendf(out, "{%s}", strings.Join(labels, ","))
		}
		out = fmt.Appendf(out, " %s\n", strconv.FormatFloat(s.Value, 'g', -1, 64))
	}
	return out
}
