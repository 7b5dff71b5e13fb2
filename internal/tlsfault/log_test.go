package tlsfault

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestAnHTTPSListenerNamesWhyAHandshakeFailed(t *testing.T) {
	for _, c := range []struct {
		want string
		call func(address string)
	}{
		{"check its ca_file", func(address string) { get("https://" + address) }},
		{"must begin with https://", func(address string) { get("http://" + address) }},
	} {
		lines, logged := io.Pipe()
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.Config.ErrorLog = ForHTTP(slog.New(slog.NewTextHandler(logged, nil)))
		server.StartTLS()
		address := server.Listener.Addr().String()
		healthCheck, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		healthCheck.Close()
		go c.call(address)
		line := make([]byte, 1000)
		n, _ := lines.Read(line)
		if got := string(line[:n]); !strings.Contains(got, `level=WARN msg="TLS handshake failed" remote=127.0.0.1:`) || !strings.Contains(got, c.want) {
			t.Errorf("logged %q, want %q", got, c.want)
		}
		lines.Close()
		server.Close()
	}
}

func get(url string) {
	if res, err := http.Get(url); err == nil {
		res.Body.Close()
	}
}
