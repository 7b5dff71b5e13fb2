package metrics

import (
	"context"
	"io"
	"log/slog"
	"math"
	"net/http"
	"testing"
)

func TestScrape(t *testing.T) {
	s, err := Listen(Config{Listen: "127.0.0.1:0"}, func() []Sample {
		return []Sample{
			{Name: "packets_total", Help: "Sent.\nA \\ too.", Labels: map[string]string{"media": "video", "group": "a\"b\\c\n\xff"}, Value: 3e9},
			{Name: "live", Help: "On air.", Value: Bool(true)},
			{Name: "packets_total", Labels: map[string]string{"media": "audio"}, Value: math.Inf(1)},
		}
	}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- s.Run(ctx) }()
	resp, err := http.Get("http://" + s.listener.Addr().String() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	want := `# HELP live On air.
# TYPE live gauge
live 1
# HELP packets_total Sent.\nA \\ too.
# TYPE packets_total counter
packets_total{group="a\"b\\c\n` + "\ufffd" + `",media="video"} 3e+09
packets_total{media="audio"} +Inf
`
	if got, _ := io.ReadAll(resp.Body); string(got) != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestEveryInterfaceMustBeAskedForByAddress(t *testing.T) {
	for listen, valid := range map[string]bool{"": true, "0.0.0.0:9464": true, "[::1]:9464": true, ":9464": false, "9464": false} {
		if err := (&Config{Listen: listen}).Validate(); (err == nil) != valid {
			t.Errorf("%q: %v", listen, err)
		}
	}
}
