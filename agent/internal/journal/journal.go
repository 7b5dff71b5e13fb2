// Package journal formats logs for where they go: journald, or anywhere else.
package journal

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"time"
)

// NewHandler returns a handler that writes one line of key=value pairs for each
// record. When out is journald's stream, the line starts with its priority
// (sd-daemon(3)) in place of the time and level, which journald keeps itself.
func NewHandler(out *os.File, level slog.Leveler) slog.Handler {
	if !isJournal(out) {
		return slog.NewTextHandler(out, &slog.HandlerOptions{Level: level})
	}
	w := &prefixer{out: out}
	return handler{w: w, Handler: slog.NewTextHandler(w, &slog.HandlerOptions{
		Level: level,
		ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if _, isLevel := a.Value.Any().(slog.Level); len(groups) == 0 && a.Key == slog.LevelKey && isLevel {
				return slog.Attr{}
			}
			return a
		},
	})}
}

// isJournal compares the stream itself, since JOURNAL_STREAM is inherited by
// processes whose output is redirected (systemd.exec(5)).
func isJournal(f *os.File) bool {
	info, err := f.Stat()
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

type handler struct {
	slog.Handler
	w *prefixer
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	h.w.mu.Lock()
	defer h.w.mu.Unlock()
	h.w.prefix, r.Time = priority(r.Level), time.Time{}
	return h.Handler.Handle(ctx, r)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.w}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.Handler.WithGroup(name), h.w} }

func priority(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "<3>"
	case level >= slog.LevelWarn:
		return "<4>"
	case level >= slog.LevelInfo:
		return "<6>"
	}
	return "<7>"
}

// prefixer writes a line and its prefix at once. Its user holds mu.
type prefixer struct {
	mu     sync.Mutex
	out    io.Writer
	prefix string
}

func (p *prefixer) Write(line []byte) (int, error) {
	n, err := p.out.Write(append([]byte(p.prefix), line...))
	return max(0, n-len(p.prefix)), err
}
