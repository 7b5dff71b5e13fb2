package sipx

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// connectTimeout covers three SYNs. Starting over is quicker than waiting for
	// the kernel's ever rarer repeats.
	connectTimeout = 4 * time.Second
	writeTimeout   = time.Second
	// maxIncoming is how many requests may wait for the owner; the next gets 503.
	maxIncoming = 32
)

// FlowConfig says how to reach a server.
type FlowConfig struct {
	Network string // "udp", "tcp" or "tls"
	Address string // host:port
	TLS     *tls.Config
	// Username and Password answer digest challenges.
	Username, Password string
}

// Flow is a client's one connection to its server or outbound proxy (in the
// sense of RFC 5626). Every request leaves on it and every request arrives on
// it, which is what a NAT allows; it never connects anywhere else.
type Flow struct {
	config        FlowConfig
	local, remote netip.AddrPort
	transport     *sip.TransportLayer
	transactions  *sip.TransactionLayer
	incoming      chan *Incoming
	lastAck       atomic.Pointer[sip.Request]
	awaitingAck   atomic.Pointer[string] // See ackKey.

	ctx     context.Context // Ends when the connection does.
	end     context.CancelCauseFunc
	conn    *watchedConn
	workers sync.WaitGroup
}

// Dial connects. The caller must close the flow.
func Dial(ctx context.Context, config FlowConfig) (*Flow, error) {
	conn, err := connect(ctx, config)
	if err != nil {
		return nil, err
	}
	f := &Flow{config: config, local: addrPort(conn.LocalAddr()), remote: addrPort(conn.RemoteAddr()), incoming: make(chan *Incoming, maxIncoming)}
	f.ctx, f.end = context.WithCancelCause(context.Background())
	f.conn = &watchedConn{Conn: conn, reading: make(chan struct{}), end: f.end}
	stream := func() *sip.TransportTCP { return &sip.TransportTCP{DialerCreate: neverDial} }
	f.transport = sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil,
		sip.WithTransportLayerTransports(sip.TransportsConfig{TCP: stream(), TLS: &sip.TransportTLS{TransportTCP: stream()}}))
	f.transactions = sip.NewTransactionLayer(f.transport, sip.WithTransactionLayerUnhandledResponseHandler(f.repeatAck))
	f.transactions.OnRequest(f.receive)
	f.workers.Go(func() {
		switch config.Network {
		case "udp":
			_ = f.transport.ServeUDP(f.conn)
		case "tcp":
			_ = f.transport.ServeTCP(&oneConn{conn: f.conn})
		default:
			_ = f.transport.ServeTLS(&oneConn{conn: f.conn})
		}
	})
	<-f.conn.reading // By then sipgo has the connection in its pool.
	return f, nil
}

func connect(ctx context.Context, config FlowConfig) (net.Conn, error) {
	// The owner sends its own keep-alives; the kernel's would only wake the radio.
	dialer := net.Dialer{Timeout: connectTimeout, KeepAlive: -1}
	conn, err := dialer.DialContext(ctx, strings.Replace(config.Network, "tls", "tcp", 1), config.Address)
	if err != nil || config.Network != "tls" {
		return conn, err
	}
	settings := &tls.Config{}
	if config.TLS != nil {
		settings = config.TLS.Clone()
	}
	settings.InsecureSkipVerify, settings.MinVersion = false, max(settings.MinVersion, tls.VersionTLS12)
	if settings.ServerName == "" {
		settings.ServerName, _, _ = net.SplitHostPort(config.Address)
	}
	secured := tls.Client(conn, settings)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("TLS to %s: %w", config.Address, err)
	}
	return secured, nil
}

func neverDial(net.Addr) net.Dialer {
	return net.Dialer{Control: func(string, string, syscall.RawConn) error { return net.ErrClosed }}
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(parsed.Addr().Unmap(), parsed.Port())
}

// Local is our address, which is also the one for media.
func (f *Flow) Local() netip.Addr { return f.local.Addr() }

// Moved reports whether the system would no longer reach the server from Local.
// It sends nothing.
func (f *Flow) Moved() bool {
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(f.remote))
	if err != nil {
		return true
	}
	defer probe.Close()
	return addrPort(probe.LocalAddr()).Addr() != f.Local()
}

// ContactURI is where requests for user reach this flow.
func (f *Flow) ContactURI(user string) sip.Uri {
	uri := sip.Uri{Scheme: "sip", User: user, Host: f.Local().WithZone("").String(), Port: int(f.local.Port())}
	uri.UriParams.Add("transport", f.config.Network)
	return uri
}

// Done is closed when the connection is lost or closed; Err then says why.
func (f *Flow) Done() <-chan struct{} { return f.ctx.Done() }

// Err is nil while the flow lasts.
func (f *Flow) Err() error { return context.Cause(f.ctx) }

// Close ends the connection and every transaction on it.
func (f *Flow) Close() {
	f.end(net.ErrClosed)
	_ = f.conn.Close()
	f.transactions.Close()
	_ = f.transport.Close()
	f.workers.Wait()
}

// watchedConn lends sipgo a connection, as a stream or for datagrams, and
// notices when it ends.
type watchedConn struct {
	net.Conn
	once    sync.Once
	reading chan struct{}
	end     context.CancelCauseFunc
}

func (c *watchedConn) Read(p []byte) (int, error) {
	c.once.Do(func() { close(c.reading) })
	n, err := c.Conn.Read(p)
	if err != nil {
		c.end(fmt.Errorf("connection to the server lost: %w", err))
	}
	return n, err
}

func (c *watchedConn) Close() error {
	c.end(errors.New("the server sent something that is not SIP"))
	if secured, ok := c.Conn.(*tls.Conn); ok {
		// A close_notify could wait seconds for a dead link.
		return secured.NetConn().Close()
	}
	return c.Conn.Close()
}

func (c *watchedConn) ReadFrom(p []byte) (int, net.Addr, error) {
	n, err := c.Read(p)
	return n, c.RemoteAddr(), err
}

func (c *watchedConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(writeTimeout))
	n, err := c.Conn.Write(p)
	if err != nil {
		c.end(fmt.Errorf("connection to the server lost: %w", err))
	}
	return n, err
}

func (c *watchedConn) WriteTo(p []byte, _ net.Addr) (int, error) { return c.Write(p) }

// oneConn is a listener that yields a connection already made.
type oneConn struct {
	conn  net.Conn
	taken bool
}

func (l *oneConn) Accept() (net.Conn, error) {
	if l.taken {
		return nil, net.ErrClosed
	}
	l.taken = true
	return l.conn, nil
}

func (l *oneConn) Addr() net.Addr { return l.conn.LocalAddr() }
func (l *oneConn) Close() error   { return nil }
