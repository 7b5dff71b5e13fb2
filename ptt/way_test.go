package ptt_test

import (
	"io"
	"net"
	"sync"
	"testing"
)

// way is a TCP relay to a server. It keeps its port for the whole test, whereas a
// stopped server's may go to another test, whose server the clients would then dial.
type way struct {
	addr string

	mu    sync.Mutex
	to    string // Empty while new connections are turned away.
	conns []net.Conn
}

func newWay(t *testing.T) *way {
	w := &way{}
	var relays sync.WaitGroup
	t.Cleanup(func() { w.cut(); relays.Wait() })
	w.addr = listen(t, func(near net.Conn) {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.to != "" {
			if far, err := net.Dial("tcp", w.to); err == nil {
				w.conns = append(w.conns, near)
				relays.Go(func() { relay(near, far) })
				relays.Go(func() { relay(far, near) })
				return
			}
		}
		_ = near.Close()
	})
	return w
}

func relay(from, to net.Conn) {
	_, _ = io.Copy(to, from)
	_ = to.Close()
}

// leadTo says where new connections go.
func (w *way) leadTo(addr string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.to = addr
}

// cut ends every connection, and turns new ones away.
func (w *way) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, conn := range w.conns {
		_ = conn.Close()
	}
	w.to, w.conns = "", nil
}

// serve starts a server behind the way, which the test may stop while it has clients.
func (w *way) serve(t *testing.T) *network {
	n := site{}.start(t)
	w.leadTo(n.addr)
	stop := n.stop
	n.addr, n.stop = w.addr, func() { w.leadTo(""); stop() }
	return n
}

// listen serves one connection at a time until the test ends, and returns the address.
func listen(t *testing.T, serve func(net.Conn)) string { return listenAt(t, "127.0.0.1:0", serve) }

func listenAt(t *testing.T, address string, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); serving.Wait() })
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serve(conn)
		}
	})
	return listener.Addr().String()
}
