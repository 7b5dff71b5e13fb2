package netns

import (
	"net"
	"testing"
	"time"
)

func TestHostsAreJoinedOnlyByTheirLink(t *testing.T) {
	if !Isolate(t) {
		return
	}
	host := NewHost(t)
	host.Connect("lte0", []string{"192.0.2.1/24"}, []string{"192.0.2.2/24"})
	if routes, err := net.Dial("udp", "198.51.100.1:9"); err == nil {
		t.Fatalf("the namespace has a way out, from %s", routes.LocalAddr())
	}
	var far net.Listener
	host.Do(func() {
		var err error
		far, err = net.Listen("tcp", "192.0.2.2:0")
		must(t, err)
	})
	defer far.Close()
	conn, err := net.DialTimeout("tcp", far.Addr().String(), 10*time.Second)
	must(t, err)
	defer conn.Close()
	if ip := conn.LocalAddr().(*net.TCPAddr).IP.String(); ip != "192.0.2.1" {
		t.Errorf("reached the host from %s", ip)
	}
}
