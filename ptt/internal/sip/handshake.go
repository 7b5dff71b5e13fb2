package sip

import (
	"crypto/tls"
	"log/slog"
	"net"
	"sync"

	"bodycam/internal/tlsfault"
)

// tlsListener is crypto/tls's listener, but logs why a handshake failed.
type tlsListener struct {
	net.Listener
	config *tls.Config
	log    *tlsfault.Log
}

func newTLSListener(inner net.Listener, config *tls.Config, log *slog.Logger) tlsListener {
	return tlsListener{inner, config, tlsfault.NewLog(log)}
}

func (l tlsListener) Accept() (net.Conn, error) {
	plain, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := tls.Server(plain, l.config)
	return tlsConn{conn, sync.OnceValue(func() error { return l.handshake(conn) })}, nil
}

func (l tlsListener) handshake(conn *tls.Conn) error {
	err := conn.Handshake()
	if err != nil {
		l.log.Failed(conn.RemoteAddr().String(), err)
	}
	return err
}

// tlsConn shakes hands in its first Read, so that a slow peer holds up no other.
type tlsConn struct {
	*tls.Conn
	handshake func() error
}

func (c tlsConn) Read(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}
