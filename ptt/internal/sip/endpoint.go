package sip

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// cancelWait lets a peer that accepts just as we cancel be told properly that the call is off.
const cancelWait = time.Second

var errClosed = errors.New("the connection is closed")

// FlowToken names one of an endpoint's flows (RFC 5626 section 5.2).
type FlowToken struct {
	Transport string
	Remote    string // host and port
	// Dial, unless empty, is where to connect when there is no connection.
	Dial string

	// serial tells apart the connections that come from one port in turn, which
	// behind a NAT may be different people's.
	serial uint64
}

// Addr is the peer's IP address, if Remote holds one.
func (f FlowToken) Addr() netip.Addr {
	addr, _ := netip.ParseAddrPort(f.Remote)
	return addr.Addr().Unmap()
}

func (f FlowToken) String() string { return strings.ToLower(f.Transport) + "://" + f.Remote }

// Handler serves one request, on its own goroutine. The request is [Complete].
type Handler func(req *sip.Request, tx sip.ServerTransaction)

// Endpoint is a server's listeners, and the flows that peers open to them.
type Endpoint struct {
	// Log is told of failed TLS handshakes. Set it before Listen.
	Log *slog.Logger

	stack   stack
	serving sync.WaitGroup // the listeners
	busy    sync.WaitGroup // the handlers
	limit   int

	mu          sync.Mutex
	closed      bool
	listeners   map[string]listening
	connections map[FlowToken]*connection // by transport and remote address
	lastSerial  uint64
}

type listening struct {
	addr   netip.AddrPort
	socket io.Closer
}

// NewEndpoint returns an endpoint that holds at most limit incoming connections.
// Outgoing ones use clientTLS.
func NewEndpoint(handle Handler, limit int, clientTLS *tls.Config) *Endpoint {
	e := &Endpoint{Log: slog.New(slog.DiscardHandler), limit: limit, listeners: map[string]listening{}, connections: map[FlowToken]*connection{}}
	serve := func(req *sip.Request, tx *sip.ServerTx) {
		defer tx.TerminateGracefully()
		open := e.begin()
		if open {
			defer e.busy.Done()
			handle(req, tx)
		}
	}
	e.stack = newStack(serve, verifying(clientTLS))
	return e
}

// begin counts a handler in, unless the endpoint has closed.
func (e *Endpoint) begin() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.closed {
		e.busy.Add(1)
	}
	return !e.closed
}

// Listen serves one transport, and returns its real address.
func (e *Endpoint) Listen(transport string, addr netip.AddrPort, serverTLS *tls.Config) (netip.AddrPort, error) {
	family := ""
	if addr.Addr().Is4() {
		family = "4"
	}
	if transport == UDP {
		conn, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(addr))
		if err != nil {
			return addr, err
		}
		e.serving.Go(func() { e.stack.serveUDP(conn) })
		return e.addListener(transport, conn.LocalAddr(), conn), nil
	}
	tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return addr, err
	}
	var limited net.Listener = listener{tcp, e, transport}
	if transport == TLS {
		limited = newTLSListener(limited, serverTLS, e.Log)
	}
	e.serving.Go(func() { e.stack.serve(transport, limited) })
	return e.addListener(transport, tcp.Addr(), tcp), nil
}

func (e *Endpoint) addListener(transport string, addr net.Addr, socket io.Closer) netip.AddrPort {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.listeners[transport] = listening{addrPort(addr), socket}
	return addrPort(addr)
}

// Close ends every listener, connection and transaction, and waits for the handlers.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.closed = true
	for _, l := range e.listeners {
		_ = l.socket.Close()
	}
	for _, c := range e.connections {
		c.Conn.Close()
	}
	e.mu.Unlock()
	e.serving.Wait()
	e.stack.close()
	e.busy.Wait()
}

// FlowOf returns the flow on which a request has come.
func (e *Endpoint) FlowOf(req *sip.Request) FlowToken {
	f := FlowToken{Transport: req.Transport(), Remote: req.Source()}
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.connections[f]; c != nil {
		f.serial = c.serial
	}
	return f
}

// Reaches reports whether a request can be sent over the flow.
func (e *Endpoint) Reaches(f FlowToken) bool {
	return f.Transport == UDP || f.Dial != "" || e.connection(f) != nil
}

func (e *Endpoint) connection(f FlowToken) *connection {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.connections[FlowToken{Transport: f.Transport, Remote: f.Remote}]; c != nil && c.serial == f.serial {
		return c
	}
	return nil
}

// Keep lets an authenticated peer's connection stay open while idle.
func (e *Endpoint) Keep(f FlowToken) {
	if c := e.connection(f); c != nil {
		_ = c.SetReadDeadline(time.Time{}) // It fails only once closed.
	}
}

// Drop closes a peer's connection, if it has one.
func (e *Endpoint) Drop(f FlowToken) {
	if c := e.connection(f); c != nil {
		_ = c.Close() // It fails only once closed.
	}
}

// Local is our address as the peer knows it.
func (e *Endpoint) Local(f FlowToken) netip.AddrPort {
	if c := e.connection(f); c != nil {
		return addrPort(c.LocalAddr())
	}
	e.mu.Lock()
	addr := e.listeners[f.Transport].addr
	e.mu.Unlock()
	if addr.IsValid() && !addr.Addr().IsUnspecified() {
		return addr
	}
	source, err := sourceFor(f.Remote)
	if err != nil {
		return addr
	}
	const discard = 9 // the port of one who only connects (RFC 4145 section 4.1)
	return netip.AddrPortFrom(source, max(addr.Port(), discard))
}

// ContactURI is where the peer's requests for user reach us.
func (e *Endpoint) ContactURI(f FlowToken, user string) sip.Uri {
	return contactURI(user, f.Transport, e.Local(f))
}

// Do sends a request and returns its final response. When ctx ends, an INVITE
// that has drawn a provisional response is cancelled. The 2xx to an INVITE is
// acknowledged in its dialog d, also when it is repeated.
func (e *Endpoint) Do(ctx context.Context, f FlowToken, d *Dialog, req *sip.Request) (*sip.Response, error) {
	address := func(req *sip.Request) error { return e.address(f, req) }
	return sender{stack: e.stack, address: address, cancelWait: cancelWait}.do(ctx, d, req)
}

// address gives a request its Via and its destination.
func (e *Endpoint) address(f FlowToken, req *sip.Request) error {
	if !e.Reaches(f) {
		return errClosed
	}
	addVia(req, f.Transport, e.Local(f))
	destination := f.Remote
	if f.Dial != "" && e.connection(f) == nil {
		destination = f.Dial
	}
	req.SetDestination(destination)
	return nil
}
