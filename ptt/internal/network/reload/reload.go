// Package reload has a running mcvideod read its users and groups again: on SIGHUP, or
// when a command asks on a Unix socket, which also tells the command the outcome.
//
// A request is a connection, and carries nothing. The answer is one JSON object.
package reload

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/network/config"
)

const (
	// patience is how long a command waits for the answer, which covers a server's start.
	patience  = 30 * time.Second
	maxAnswer = 64 << 10
	// acceptPause follows a failure such as running out of descriptors.
	acceptPause = 100 * time.Millisecond
)

type answer struct {
	Taken bool   `json:"taken"`
	Error string `json:"error,omitempty"`
}

// socket is where the server of one configuration file listens: in state_dir, or without
// one beside the file.
type socket struct {
	dir  *os.File
	name string
}

func openSocket(path string, conf config.Config) (socket, error) {
	file, err := filepath.Abs(path)
	if err == nil {
		file, err = filepath.EvalSymlinks(file)
	}
	if err != nil {
		return socket{}, err
	}
	folder := filepath.Dir(file)
	if conf.Authority != nil && conf.Authority.StateDir != "" {
		folder = conf.Authority.StateDir
	}
	dir, err := os.Open(folder)
	return socket{dir, fmt.Sprintf(".reload-%.4x", sha256.Sum256([]byte(file)))}, err
}

// address goes through the open folder, as a socket's path may have only 107 bytes.
func (s socket) address() string { return fmt.Sprintf("/proc/self/fd/%d/%s", s.dir.Fd(), s.name) }

// Listener is the server's end.
type Listener struct {
	path    string
	log     *slog.Logger
	signals chan os.Signal
	socket  socket
	unix    net.Listener // nil if only SIGHUP is heard
}

// Listen returns the configuration that --config names, as it is once requests are heard.
// So a change is either in it, or waits for Serve. The caller must call Close.
func Listen(flag string, log *slog.Logger) (*Listener, config.Config, error) {
	path, err := config.Locate(flag)
	if err != nil {
		return nil, config.Config{}, err
	}
	conf, err := config.Load(path)
	if err != nil {
		return nil, conf, err
	}
	l := &Listener{path: path, log: log, signals: make(chan os.Signal, 1)}
	signal.Notify(l.signals, syscall.SIGHUP)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return l, conf, nil //nolint:nilerr // A pipe can be read only once, and no command changes it.
	}
	if err := l.open(conf); err != nil {
		log.Warn("add and withdraw cannot reach this server; send it SIGHUP after them", "error", err)
	}
	conf, err = config.Load(path)
	if err != nil {
		l.Close()
		return nil, conf, err
	}
	return l, conf, nil
}

func (l *Listener) open(conf config.Config) (err error) {
	if conf.Authority != nil && conf.Authority.StateDir != "" {
		if err := os.MkdirAll(conf.Authority.StateDir, 0o700); err != nil {
			return err
		}
	}
	l.socket, err = openSocket(l.path, conf)
	if err != nil {
		return err
	}
	address := l.socket.address()
	if other, err := net.Dial("unix", address); err == nil {
		return errors.Join(errors.New("another server runs with this file"), other.Close())
	}
	_ = os.Remove(address) // What a crash has left. If it stays, Listen says so.
	l.unix, err = net.Listen("unix", address)
	if err != nil {
		return fmt.Errorf("open a socket in %s: %w", l.socket.dir.Name(), err)
	}
	return os.Chmod(address, 0o600)
}

// Close removes the socket. Serve must have returned.
func (l *Listener) Close() {
	signal.Stop(l.signals)
	if l.unix != nil {
		_ = l.unix.Close() // Serve may have closed it.
	}
	if l.socket.dir != nil {
		_ = l.socket.dir.Close() // It was only read.
	}
}

// Serve gives apply the configuration after each request, one at a time, until ctx ends.
func (l *Listener) Serve(ctx context.Context, apply func(config.Config) error) {
	requests := make(chan net.Conn)
	var accepting sync.WaitGroup
	defer accepting.Wait()
	if l.unix != nil {
		defer l.unix.Close()
		accepting.Go(func() { l.accept(ctx, requests) })
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.signals:
			l.reload(apply)
		case conn := <-requests:
			_ = json.NewEncoder(conn).Encode(l.reload(apply)) // It fits the socket's buffer; the command may have gone.
			_ = conn.Close()
		}
	}
}

func (l *Listener) accept(ctx context.Context, requests chan<- net.Conn) {
	for ctx.Err() == nil {
		conn, err := l.unix.Accept()
		if err != nil {
			wake.Sleep(ctx, acceptPause)
			continue
		}
		select {
		case requests <- conn:
		case <-ctx.Done():
			_ = conn.Close()
		}
	}
}

func (l *Listener) reload(apply func(config.Config) error) answer {
	conf, err := config.Load(l.path)
	if err == nil {
		err = apply(conf)
	}
	if err != nil {
		l.log.Error("users and groups not changed", "error", err)
		return answer{Error: fmt.Sprintf("%.4000s", err)}
	}
	l.log.Info("users and groups read again")
	return answer{Taken: true}
}

// ErrNoServer is returned if no server runs with the file.
var ErrNoServer = errors.New("no server is running")

// Ask returns nil once the server that runs with a file has put it into force.
func Ask(ctx context.Context, path string, conf config.Config) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := dial(ctx, path, conf)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return checkStopped(ctx, conf)
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	var a answer
	if err := json.NewDecoder(io.LimitReader(conn, maxAnswer)).Decode(&a); err != nil {
		return fmt.Errorf("it gave no answer: %w", err)
	}
	if !a.Taken {
		return errors.New(a.Error)
	}
	return nil
}

func dial(ctx context.Context, path string, conf config.Config) (net.Conn, error) {
	s, err := openSocket(path, conf)
	if err != nil {
		return nil, err
	}
	defer s.dir.Close()
	return new(net.Dialer).DialContext(ctx, "unix", s.address())
}

// checkStopped returns ErrNoServer unless a port of the configuration is served, as it is
// by a server that could not open its socket, or by an older release.
func checkStopped(ctx context.Context, conf config.Config) error {
	listeners := []string{conf.SIP.TLS, conf.SIP.TCP}
	if conf.HostsAuthority() {
		listeners = append(listeners, conf.Authority.Listen)
	}
	dialer := net.Dialer{Timeout: time.Second}
	for _, text := range listeners {
		addr, err := config.ListenAddr(text)
		if err != nil || addr.Port() == 0 {
			continue
		}
		if conn, err := dialer.DialContext(ctx, "tcp", addr.String()); err == nil {
			_ = conn.Close() // Nothing was sent.
			return errDeaf(addr)
		}
	}
	return checkUDP(ctx, conf.SIP.UDP)
}

// checkUDP is checkStopped for a port that cannot be dialled.
func checkUDP(ctx context.Context, listen string) error {
	addr, err := config.ListenAddr(listen)
	if err != nil {
		return ErrNoServer
	}
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp", addr.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		return errDeaf(addr)
	}
	if err == nil {
		_ = conn.Close() // Nothing was sent.
	}
	return ErrNoServer
}

func errDeaf(addr netip.AddrPort) error {
	return fmt.Errorf("a program listens on %s, but does not answer for this file", addr)
}
