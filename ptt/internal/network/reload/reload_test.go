package reload

import (
	"errors"
	"net"
	"testing"

	"bodycam/ptt/internal/network/config"
)

func TestAServerOnUDPAloneIsNotTakenToBeStopped(t *testing.T) {
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	conf := config.Config{SIP: config.SIP{UDP: server.LocalAddr().String()}}
	if err := checkStopped(t.Context(), conf); errors.Is(err, ErrNoServer) {
		t.Error("it was taken to be stopped")
	}
	conf.SIP.UDP = "127.0.0.1:0"
	if err := checkStopped(t.Context(), conf); !errors.Is(err, ErrNoServer) {
		t.Errorf("with a free port: %v", err)
	}
}
