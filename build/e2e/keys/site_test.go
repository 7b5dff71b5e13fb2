//go:build interop

package keys

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pion/srtp/v3"

	"bodycam/build/internal/rig"
	"bodycam/build/internal/watch"
	"bodycam/internal/conffile"
	"bodycam/internal/netns"
	"bodycam/ptt"
)

const (
	siteAddress = "192.0.2.1"
	issuer      = "https://" + siteAddress + ":8443"
	taken       = "The running server has taken the change."
	bearer      = "[groups.bearer]\ntmgi = \"00000100f110\"\ngeneral = \"239.1.2.3:5000\"\n[mbms]\ninterface = \"lte0\"\n"
)

// site is made by "mcvideod init", in a network of the test's own.
type site struct {
	t            *testing.T
	dir, bundles string
	// cell is in range of the bearer.
	cell *netns.Host
}

// newSite returns nil in the process that only waits for the isolated one. The group has a
// bearer.
func newSite(t *testing.T) *site {
	rig.Binary(t, "mcvideod")
	if !netns.Isolate(t) {
		return nil
	}
	s := &site{t: t, dir: filepath.Join(t.TempDir(), "site"), bundles: t.TempDir(), cell: netns.NewHost(t)}
	s.cell.Connect("lte0", []string{siteAddress + "/24"}, []string{"192.0.2.2/24"})
	rig.Run(t, rig.Binary(t, "mcvideod"), "init", siteAddress, "--dir", s.dir)
	text := string(read(t, filepath.Join(s.dir, "mcvideod.toml")))
	rig.WriteFile(t, s.dir, "mcvideod.toml", strings.Replace(text, "\n[[users]]", bearer+"[[users]]", 1))
	return s
}

// says runs a command on the site, and expects words in its output.
func (s *site) says(words string, args ...string) {
	s.t.Helper()
	if out := rig.Run(s.t, rig.Binary(s.t, "mcvideod"), append(args, "--config", s.dir)...); !strings.Contains(out, words) {
		s.t.Fatalf("%s does not say %q:\n%s", args[0], words, out)
	}
}

func (s *site) serve() *rig.Process {
	p := rig.Start(s.t, "server", exec.Command(rig.Binary(s.t, "mcvideod"), "serve", "--json", "--config", s.dir))
	p.AwaitLine(`"msg":"listening"`)
	return p
}

// camera starts the agent on a bundle, with further keys in [mcvideo].
func (s *site) camera(name, more string) *rig.Camera {
	dir := filepath.Join(s.bundles, name)
	text := string(read(s.t, filepath.Join(dir, "bodycam.toml")))
	text = strings.NewReplacer("_file = '", "_file = '"+dir+"/", "[mcvideo]\n", "[mcvideo]\n"+more).Replace(text)
	return rig.StartCamera(s.t, text+rig.SmallSources)
}

// dispatcher saves one stream, and is in range of the bearer.
func (s *site) dispatcher(out string) (p *rig.Process) {
	s.cell.Do(func() {
		p = rig.Start(s.t, "dispatcher", exec.Command(rig.Binary(s.t, "mcvideod"), "dispatch", "--json",
			"--bundle", filepath.Join(s.dir, "dispatcher"), "--mbms", "lte0", "--streams", "1", "--out", out))
	})
	p.AwaitLine(`"msg":"call established"`)
	return p
}

// status posts a form to the services with a bearer token, and returns the HTTP status.
func (s *site) status(path, token string, form url.Values) int {
	s.t.Helper()
	roots, err := conffile.ReadRoots(filepath.Join(s.dir, "ca.pem"))
	check(s.t, err)
	req, err := http.NewRequest(http.MethodPost, issuer+path, strings.NewReader(form.Encode()))
	check(s.t, err)
	req.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Authorization": {"Bearer " + token}}
	res, err := (&http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}).RoundTrip(req)
	check(s.t, err)
	defer res.Body.Close()
	return res.StatusCode
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// radio hears the video on the bearer, as anybody in range can.
type radio struct {
	t      *testing.T
	socket syscall.RawConn
}

func (s *site) listen() radio {
	r := radio{t: s.t}
	s.cell.Do(func() {
		device, err := net.InterfaceByName("lte0")
		check(s.t, err)
		conn, err := net.ListenMulticastUDP("udp4", device, &net.UDPAddr{IP: net.IPv4(239, 1, 2, 3), Port: 5004})
		check(s.t, err)
		s.t.Cleanup(func() { conn.Close() })
		r.socket, err = conn.SyscallConn()
		check(s.t, err)
	})
	return r
}

// heard returns the RTP packets that have come since it was last called.
func (r radio) heard() (packets [][]byte) {
	check(r.t, r.socket.Control(func(fd uintptr) {
		for {
			packet := make([]byte, 2048)
			n, err := syscall.Read(int(fd), packet) // It does not block.
			if err != nil {
				return
			}
			if isRTCP := packet[1] >= 192 && packet[1] <= 223; !isRTCP { // RFC 5761 section 4
				packets = append(packets, packet[:n])
			}
		}
	}))
	return packets
}

// await returns at least n packets.
func (r radio) await(n int) (packets [][]byte) {
	r.t.Helper()
	rig.Eventually(r.t, "video on the bearer", func() bool {
		packets = append(packets, r.heard()...)
		return len(packets) >= n
	})
	return packets
}

// stored is what the finder of a camera can read.
type stored struct {
	Login struct {
		Refresh string
		Full    struct{ Value string }
	}
	GroupKeys []struct{ Secret, Rand []byte } `json:"group_keys"`
}

func storedBy(t *testing.T, camera *rig.Camera) (s stored) {
	t.Helper()
	check(t, json.Unmarshal(read(t, filepath.Join(camera.StateDir, "keys/account.json")), &s))
	return s
}

// opens counts the packets that any of the stored keys opens, whichever key they name. It
// follows RFC 3830 section 4.1.3 and TS 33.180 clause 7.4, and uses none of our code.
func (s stored) opens(t *testing.T, packets [][]byte) (n int) {
	t.Helper()
	const groupMedia = 5 // the CS-ID
	for _, packet := range packets {
		end := len(packet) - 12 // of the tag, before the GMK-ID, the GUK-ID and the rollover counter
		for _, key := range s.GroupKeys {
			mac := func(data ...[]byte) []byte {
				h := hmac.New(sha256.New, key.Secret)
				h.Write(slices.Concat(data...))
				return h.Sum(nil)
			}
			derive := func(constant string) []byte {
				label := slices.Concat([]byte(constant), []byte{groupMedia}, packet[end+4:end+8], key.Rand)
				return mac(mac(label), label)
			}
			context, err := srtp.CreateContext(derive("\x2a\xd0\x1c\x64")[:16], derive("\x39\xa2\xc1\x4b")[:12], srtp.ProtectionProfileAeadAes128Gcm)
			check(t, err)
			context.SetROC(binary.BigEndian.Uint32(packet[8:]), binary.BigEndian.Uint32(packet[end+8:]))
			if _, err := context.DecryptRTP(nil, packet[:end], nil); err == nil {
				n++
			}
		}
	}
	return n
}

func TestAWithdrawnCameraIsRefusedAndCannotOpenLaterVideo(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if s == nil {
		return
	}
	s.says("No server is running", "add", "--out", s.bundles, "unit7")
	server := s.serve()
	s.says(taken, "add", "--out", s.bundles, "Müller <8>")
	video := filepath.Join(t.TempDir(), "seen.mp4")
	desk := s.dispatcher(video)
	camera := s.camera("unit7", "")
	lost := s.camera("Muller-8", "auto_receive = true\n")
	air := s.listen()
	lost.AwaitReady()
	camera.AwaitReady()
	camera.Ctl("transmit", "start")
	first := camera.AwaitTransmit(ptt.Live)
	lost.Await("the stream", func(s rig.Status) bool { return len(s.Streams) == 1 })

	keys := storedBy(t, lost)
	refresh := url.Values{"grant_type": {"refresh_token"}, "client_id": {"bodycam"}, "refresh_token": {keys.Login.Refresh}}
	const keySets = "/keymanagement/identity/v1/keyprov"
	expect := func(when string, refreshed, keyed int) {
		t.Helper()
		if got := [...]int{s.status("/token", "", refresh), s.status(keySets, keys.Login.Full.Value, nil)}; got != [...]int{refreshed, keyed} {
			t.Errorf("%s, its refresh token and its request for keys get %v", when, got)
		}
	}
	expect("at first", http.StatusOK, http.StatusOK)
	if n := keys.opens(t, air.await(30)[:30]); n != 30 {
		t.Fatalf("a member's keys open only %d of 30 packets", n)
	}

	pictures := camera.Status().Capture.Encoded
	holdUp(t, camera)
	s.says(taken, "withdraw", "müller <8>")
	air.heard()
	expect("once withdrawn", http.StatusBadRequest, http.StatusForbidden)
	lost.Await("the refusal", func(s rig.Status) bool { return !s.Registered && len(s.Streams) == 0 })
	lost.AwaitLine("connection to the server lost")
	time.Sleep(500 * time.Millisecond) // Its speech goes on, though its video pauses.
	if got := camera.Status().GroupKey; got != first.GroupKey {
		t.Fatalf("the sender was not held up, and has the key %s", got)
	}
	rig.Run(t, "nft", "delete table inet slow")
	later := air.await(90)
	if n := storedBy(t, lost).opens(t, later); n != 0 {
		t.Errorf("the withdrawn camera's keys open %d later packets", n)
	}
	if n := storedBy(t, camera).opens(t, later); n != len(later) {
		t.Errorf("a member's keys open only %d of %d later packets", n, len(later))
	}
	if now := camera.AwaitTransmit(ptt.Live); now.Grant.VideoSSRC != first.Grant.VideoSSRC || !now.EndToEnd {
		t.Errorf("the other camera's transmission has not carried on: %s", now.JSON)
	}
	camera.AwaitFrames(60)
	camera.Ctl("transmit", "stop")
	desk.Wait()
	if n := len(watch.Luma(t, video, 8, 6)); n < pictures+30 {
		t.Errorf("the dispatcher has %d pictures, and %d had been made before the withdrawal", n, pictures)
	}

	lost.Stop()
	server.Stop()
	server = s.serve()
	expect("after a restart", http.StatusBadRequest, http.StatusForbidden)
	lost.Restart()
	server.AwaitLine(`"user":"sip:Muller-8@[^"]*".*"status":403`)
	s.says("withdrawn 2", "list")
	for _, name := range []string{"unit7", "Muller-8"} {
		password := strings.TrimSpace(string(read(t, filepath.Join(s.bundles, name, "login-password"))))
		if server.Matches(password) != nil {
			t.Errorf("the server logs the password of %s", name)
		}
	}
}

func TestASenderThatNeverGetsTheNewKeyTellsItsWearer(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if s == nil {
		return
	}
	s.says("No server is running", "add", "--out", s.bundles, "unit7", "unit8")
	s.serve()
	s.dispatcher(filepath.Join(t.TempDir(), "seen.mp4"))
	camera := s.camera("unit7", "")
	camera.AwaitReady()
	camera.Ctl("transmit", "start")
	camera.AwaitTransmit(ptt.Live)
	holdUp(t, camera)
	s.says(taken, "withdraw", "unit8")
	// Either the server ends the grant, or the camera first finds its connection dead.
	camera.AwaitLine("notice kind=(stopped|interrupted)")
}

// holdUp keeps SIP from a camera, as a poor link would, so that it goes on under its old key.
func holdUp(t *testing.T, camera *rig.Camera) {
	t.Helper()
	rig.Run(t, "nft", "add table inet slow; add chain inet slow in { type filter hook input priority 0; }; "+
		fmt.Sprintf("add rule inet slow in tcp dport %s drop", portOf(t, camera)))
}

// portOf returns the port of a camera's SIP connection.
func portOf(t *testing.T, camera *rig.Camera) string {
	t.Helper()
	for line := range strings.Lines(rig.Run(t, "ss", "-Htnp", "state", "established", "dport", "=", ":5061")) {
		if strings.Contains(line, fmt.Sprintf("pid=%d,", camera.PID())) {
			local := strings.Fields(line)[2]
			return local[strings.LastIndex(local, ":")+1:]
		}
	}
	t.Fatal("the camera has no connection")
	return ""
}

func TestARelayThatRunsApartFollowsWithoutARestart(t *testing.T) {
	t.Parallel()
	agency := rig.StartAgency(t, "127.0.0.1", leaver)
	state := t.TempDir()
	path := rig.WriteFile(t, t.TempDir(), "relay.toml", agency.Relay(":0", state))
	relay := rig.Start(t, "relay", exec.Command(rig.Binary(t, "mcvideod"), "serve", "--json", "--config", path))
	server := "tls://" + relay.AwaitLine(`"msg":"listening".*"tls":"([^"]+)"`)[1]
	relay.AwaitLine(`"msg":"account ready"`)
	check(t, os.WriteFile(path, []byte(agency.Relay(":0", state, leaver)), 0o600))
	relay.Signal(syscall.SIGHUP)
	relay.AwaitLine("users and groups read again")
	newcomer := rig.StartDispatcher(t, server, filepath.Join(t.TempDir(), "seen.mp4"), agency.Flags("--user", leaver)...)

	if out := rig.Run(t, rig.Binary(t, "mcvideod"), "withdraw", "--config", agency.Config, leaver); !strings.Contains(out, taken) {
		t.Errorf("withdraw says:\n%s", out)
	}
	newcomer.AwaitLine(`REGISTER refused with 403`)
}
