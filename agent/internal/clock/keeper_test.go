package clock

import (
	"context"
	"encoding/hex"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence/chain"
)

func TestKeeperOffersTheStoredTimeThenStoresTheModems(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "clock.json"), []byte(`{"version":1,"time":"2038-01-19T03:14:24.5Z"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	socket := filepath.Join(dir, "s")
	chrony, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer chrony.Close()
	var wall atomic.Pointer[time.Time]
	wall.Store(new(time.Unix(16, 5e8)))
	var guessing atomic.Bool
	stepped := make(chan struct{})
	options := Options{StateDir: dir, Socket: socket, Log: slog.New(slog.DiscardHandler), Stepped: func() { close(stepped) }, Guessing: func() { guessing.Store(true) }}
	k := newKeeper(options, func() Reading { return Reading{Wall: *wall.Load()} }, false)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { k.Run(ctx) })

	message := make([]byte, 64)
	n, _, _ := chrony.ReadFrom(message)
	// 16 s, 500000 µs, an offset of 2^31 s, no pulse, no leap second, padding, "SOCK"
	const want = "1000000000000000" + "20a1070000000000" + "000000000000e041" + "000000000000000000000000" + "4b434f53"
	if got := hex.EncodeToString(message[:n]); got != want || !guessing.Load() {
		t.Errorf("chrony got %s; the modem was warned: %t", got, guessing.Load())
	}

	k.Learn(chain.ClockGNSS, trueStart)
	wall.Store(&trueStart)
	<-stepped
	stop()
	running.Wait()
	stored, err := readRecord(k.path())
	if !stored.Time.Equal(trueStart) || err != nil || k.Status().String() != "confirmed by GNSS" {
		t.Errorf("stored %v, %v; %v", stored, err, k.Status())
	}
}

func TestDoctorNamesAWrongClockAndAMissingChrony(t *testing.T) {
	found := Doctor(filepath.Join(t.TempDir(), "s"), true, unconfirmed(Reading{Wall: unset}))
	if len(found) != 2 || found[0].Level != doctor.Fail || !strings.Contains(found[0].Detail, "1970") ||
		found[1].Level != doctor.Warn || !strings.Contains(found[1].Detail, "chrony is not listening") {
		t.Errorf("%+v", found)
	}
}
