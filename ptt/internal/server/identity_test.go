package server

import (
	"net"
	"strings"
	"testing"
)

func bearing(token string) part { return info(wrapped("mcvideo-access-token", "String", token)) }

func TestANewConnectionFromTheSamePortIsAStranger(t *testing.T) {
	s, _ := start(t, site("", ""))
	// A port that connect picks may be shared with any other connection from the same address,
	// and cannot be bound then. So this phone has an address of its own, and binds its port.
	nat := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 77, 1)}}
	conn, err := nat.Dial("tcp", s.Addr("tcp").String())
	if err != nil {
		t.Fatal(err)
	}
	first := newPhone(t, conn, "ann", "tcp").online().conn.(*net.TCPConn)
	_ = first.SetLinger(0) // This frees the port at once, or else the dialling fails.
	first.Close()
	eventually(t, "ann is gone", func() bool { return !s.state("ann").Registered })

	// A NAT gives the port to somebody else.
	nat.LocalAddr = first.LocalAddr()
	if conn, err = nat.Dial("tcp", s.Addr("tcp").String()); err != nil {
		t.Fatal(err)
	}
	next := newPhone(t, conn, "ann", "tcp")
	if next.do("OPTIONS", "").expect(t, 200); s.state("ann").Registered {
		t.Error("ann's calls and alerts would go to the newcomer")
	}
	next.once(next.dialog(), "REGISTER", "").expect(t, 401)
	next.online()
}

func TestATokenAuthorisesOnlyItsOwnConnection(t *testing.T) {
	s, _ := start(t, strings.Replace(site("", ""), `token = "t0ken"`, `token = "t0ken", password = "tok-secret"`, 1))
	first, second := dial(t, s, "tok"), dial(t, s, "tok")
	first.do("REGISTER", "", bearing("t0ken")).expect(t, 200)
	first.publishGroup(patrol).expect(t, 200)

	second.do("REGISTER", "").expect(t, 200)
	second.terminal().invite(calling("chat", patrol)).expect(t, 403, `"101 `)
	if u := s.state("tok"); u.Address != "tcp://"+first.conn.LocalAddr().String() {
		t.Errorf("the password alone has moved the registration: %+v", u)
	}
	second.do("PUBLISH", "Event: poc-settings\n", bearing("t0ken")).expect(t, 200)
	second.terminal().chat()
}

func TestNobodyRegistersThroughAProxyWithoutProof(t *testing.T) {
	s, _ := start(t, site("", ""))
	proxy := dial(t, s, "tok")
	proxy.extra = "Via: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bKa\n"
	// The next token on the proxy's connection would vouch for this contact too.
	proxy.do("REGISTER", "").expect(t, 403, `"101 `)
	proxy.do("REGISTER", "", bearing("t0ken")).expect(t, 200)
}
