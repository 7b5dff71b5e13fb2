//go:build update

package update

import (
	"encoding/binary"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"bodycam/build/internal/rig"
	"bodycam/internal/netns"
	"bodycam/modem/modemtest"
)

// serverIP lies beyond the modem. The board's own link, which carries the test's commands,
// does not lead there.
const serverIP = "192.0.2.1"

// carrier is a simulated module and the network behind it. The module runs outside the
// board, where the time is right. The board has its AT port as ttyS0, and its packets on eth1.
type carrier struct {
	*modemtest.Modem
	network *netns.Host
	qemu    []string // the arguments that fit the module to the board
}

func newCarrier(t *testing.T) *carrier {
	port := filepath.Join(t.TempDir(), "modem-at")
	module, err := modemtest.New(modemtest.Config{Model: "quectel", Port: port, APN: "patrol", Interface: "wwan0"})
	check(t, err)
	t.Cleanup(module.Close)
	ip := func(commands string) { rig.Run(t, "ip", "-batch", rig.WriteFile(t, t.TempDir(), "commands", commands)) }
	ip(`tuntap add mobile0 mode tap
link set mobile0 up
link set wwan0 up
route add 10.64.0.0/16 dev mobile0
route add default dev wwan0 table 64
rule add iif mobile0 table 64
`)
	for key, value := range map[string]string{"ip_forward": "1", "conf/mobile0/proxy_arp": "1", "conf/all/rp_filter": "0", "conf/wwan0/rp_filter": "0"} {
		check(t, os.WriteFile("/proc/sys/net/ipv4/"+key, []byte(value), 0))
	}
	network := netns.NewHost(t)
	network.Do(func() {
		check(t, module.AttachCore("core0"))
		ip("link set core0 up\naddr add " + serverIP + "/32 dev core0\nroute add 10.64.0.0/16 dev core0\n")
	})
	return &carrier{module, network, []string{
		"-chardev", "serial,id=at,path=" + port, "-device", "pci-serial,chardev=at",
		"-netdev", "tap,id=mobile,script=no,downscript=no,ifname=mobile0", "-device", "virtio-net-pci,netdev=mobile,romfile=,mac=52:54:00:00:64:02",
	}}
}

// serveNTP answers at serverIP with a time that is ahead of the module's (RFC 5905 section 7.3).
func (c *carrier) serveNTP(t *testing.T, ahead time.Duration) {
	var conn net.PacketConn
	c.network.Do(func() {
		var err error
		conn, err = net.ListenPacket("udp", serverIP+":123")
		check(t, err)
	})
	t.Cleanup(func() { conn.Close() })
	go func() {
		for request := make([]byte, 48); ; {
			_, from, err := conn.ReadFrom(request)
			if err != nil {
				return
			}
			now := time.Now().Add(ahead)
			stamp := uint64(now.Unix()+2208988800)<<32 | uint64(now.Nanosecond())<<32/1e9
			reply := make([]byte, 48)
			copy(reply, []byte{4<<3 | 4, 1, request[2], 0xf0}) // version 4, a server, stratum 1, 15 µs
			copy(reply[24:32], request[40:])
			for _, at := range []int{16, 32, 40} {
				binary.BigEndian.PutUint64(reply[at:], stamp)
			}
			_, _ = conn.WriteTo(reply, from) // chrony asks again.
		}
	}()
}
