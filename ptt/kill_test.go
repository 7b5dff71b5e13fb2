//go:build soak

package ptt_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt"
)

// cameraVariable makes the test binary a camera that transmits until it is killed. Its
// arguments are the server, the issuer, the root certificate and the state directory.
const cameraVariable = "BODYCAM_TEST_CAMERA"

func init() {
	if os.Getenv(cameraVariable) == "" {
		return
	}
	client := must(ptt.NewClient(ptt.Config{
		Server: "tcp://" + os.Args[1], Insecure: true, Call: ptt.Prearranged, Encode: new(member).encode,
		TLS:   &tls.Config{RootCAs: must(conffile.ReadRoots(os.Args[3]))},
		Login: &ptt.Login{Issuer: os.Args[2], Username: unit, Password: loginPassword, StateDir: os.Args[4]},
	}))
	go client.Transmit(true)
	client.Run(context.Background())
}

// The script grants the same two SSRCs each time. Sequence numbers start at random, and
// would seldom meet by themselves, so the test demands more than fresh nonces: no two
// lives may share an SSRC and a rollover counter.
func TestKillsRepeatNoNonce(t *testing.T) {
	const kills = 200
	a := startAgency(t, "", "", "")
	dir := t.TempDir()
	relay := a.startRelay("")
	relay.join(unit, a.logIn(dir), bare).stop() // It now holds the GMK.
	relay.stop()
	a.stop()
	// Every life calls the agency in vain. A script that was given its port would be kept busy.
	listenAt(t, must(url.Parse(a.URL())).Host, func(conn net.Conn) { _ = conn.Close() })

	type run struct{ ssrc, rollovers uint32 }
	type nonce struct {
		run
		sequence uint16
	}
	var (
		mu     sync.Mutex
		lives  = map[run]int{}
		nonces = map[nonce]bool{}
		mkis   = map[uint64]bool{}
	)
	for life := range kills {
		t.Run("", func(t *testing.T) {
			s := &script{t: t, status: withoutDocuments}
			var readers sync.WaitGroup
			t.Cleanup(readers.Wait)
			for i := range s.ports {
				s.ports[i] = udpPort(t)
			}
			sent := map[uint32]int{}
			for _, port := range s.ports[:2] {
				readers.Go(func() {
					buf := make([]byte, 1500)
					for n, err := port.Read(buf); err == nil; n, err = port.Read(buf) {
						if buf[1] >= 192 && buf[1] <= 223 { // RTCP
							continue
						}
						seen := nonce{run{binary.BigEndian.Uint32(buf[8:]), binary.BigEndian.Uint32(buf[n-4:])}, binary.BigEndian.Uint16(buf[2:])}
						mu.Lock()
						if earlier, used := lives[seen.run]; nonces[seen] || (used && earlier != life) {
							t.Errorf("%+v was used in life %d, and again in %d", seen, earlier, life)
						}
						lives[seen.run] = life
						nonces[seen] = true
						mkis[binary.BigEndian.Uint64(buf[n-12:])] = true
						sent[seen.ssrc]++
						mu.Unlock()
					}
				})
			}
			camera := exec.CommandContext(t.Context(), os.Args[0], listen(t, s.serve), a.URL(), a.pair(), dir)
			camera.Env = append(os.Environ(), cameraVariable+"=1")
			if err := camera.Start(); err != nil {
				t.Fatal(err)
			}
			eventually(t, "speech and video", func() bool {
				mu.Lock()
				defer mu.Unlock()
				return sent[11] > 0 && sent[12] > 0
			})
			time.Sleep(rand.N(60 * time.Millisecond))
			_ = camera.Process.Kill()
			_ = camera.Wait() // It reports the kill.
		})
	}
	if len(mkis) != 1 {
		t.Errorf("%d keys were used", len(mkis))
	}
	t.Logf("%d packets in %d lives", len(nonces), kills)
}
