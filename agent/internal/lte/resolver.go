package lte

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// resolver returns a resolver that follows the system's configuration, except
// while the modem is online with name servers that resolv_conf could not be
// given, as on a read-only system. Then it asks those, through the modem.
func (l *Link) resolver() *net.Resolver {
	const dnsPort = 53
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		var dialer net.Dialer
		// While the modem seems to pass no data, queries are shared with the system's
		// servers: another link may work, and an answer would clear the modem.
		if s := l.Status(); s.Connected && len(s.UnlistedDNS) > 0 && (s.Online || rand.IntN(2) == 0) {
			address = netip.AddrPortFrom(s.UnlistedDNS[rand.IntN(len(s.UnlistedDNS))], dnsPort).String()
			dialer.Control = func(_, _ string, c syscall.RawConn) error {
				var bound error
				err := c.Control(func(fd uintptr) { bound = unix.BindToDevice(int(fd), s.Interface) })
				return errors.Join(err, bound)
			}
		}
		return dialer.DialContext(ctx, network, address)
	}}
}
