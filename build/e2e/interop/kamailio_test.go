//go:build interop

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
	"bodycam/ptt"
)

// TestThroughKamailio has Kamailio as the registrar and the only proxy between
// the camera and mcvideod.
func TestThroughKamailio(t *testing.T) {
	isolated(t, map[string]func(*bench){
		"chat call over TLS":           chatCall,
		"prearranged call":             prearrangedCall,
		"SHA-256 digest and refresh":   digestAndRefresh,
		"wrong password":               wrongPassword,
		"unknown certificate":          unknownCertificate,
		"client certificate":           clientCertificate,
		"press kept over core restart": pressKeptOverRestart,
	})
}

// startNetwork starts a server that takes its users' identities from Kamailio.
func (b *bench) startNetwork(c core) *kamailio {
	b.Helper()
	cert, key := rig.Certificate(b, b.IP)
	rig.StartServer(b, fmt.Sprintf(`psi = %q
[sip]
tls = "%s:5071"
certificate = %q
key = %q
trusted_proxies = [%[2]q]
[[users]]
id = %[5]q
[[users]]
id = %[6]q
[[groups]]
id = %[7]q
members = [{user = %[5]q}, {user = %[6]q, dispatcher = true}]
`, rig.PSI, b.IP, cert, key, rig.Unit, rig.Desk, rig.Group))
	c.Server = "sip:" + b.IP + ":5071;transport=tls"
	return b.startKamailio(c)
}

func (b *bench) startDispatcher(k *kamailio, args ...string) (dispatcher *rig.Process, saved string) {
	b.Helper()
	saved = filepath.Join(b.TempDir(), "seen.mp4")
	return rig.StartDispatcher(b, k.url("tls"), saved, append(args, "--ca", k.Cert, "--password", password)...), saved
}

// awaitWatched waits until the camera is live and encrypted, and has a viewer.
func awaitWatched(camera *rig.Camera) {
	camera.Await("a viewer", func(s rig.Status) bool {
		return s.Transmit == ptt.Live && s.Encrypted && s.Grant != nil && len(s.Grant.Viewers) > 0
	})
}

// countFrames has FFmpeg decode one stream of a file, and fails if it complains.
func (b *bench) countFrames(path, stream string) int {
	b.Helper()
	rig.Run(b, "ffmpeg", "-v", "error", "-xerror", "-i", path, "-map", "0:"+stream, "-vsync", "passthrough", "-enc_time_base:v", "1/90000", "-f", "null", "-")
	n, err := strconv.Atoi(strings.TrimSpace(rig.Run(b, "ffprobe", "-v", "error", "-count_frames", "-select_streams", stream,
		"-show_entries", "stream=nb_read_frames", "-of", "default=nw=1:nk=1", path)))
	b.must(err)
	return n
}

func chatCall(b *bench) {
	k := b.startNetwork(core{})
	dispatcher, saved := b.startDispatcher(k)
	camera := b.startCamera(k.account("tls"))
	camera.Await("the call and the affiliation", func(s rig.Status) bool { return s.Call == "chat" && s.Affiliated })
	camera.Ctl("transmit", "start")
	awaitWatched(camera)
	rig.Eventually(b, "a second of video", func() bool {
		info, err := os.Stat(saved)
		return err == nil && info.Size() > 10_000
	})
	camera.Ctl("emergency", "start")
	camera.Await("the emergency", func(s rig.Status) bool { return s.UrgencyConfirmed })
	k.AwaitLine(`routed INVITE from unit7`)
	camera.Stop()
	dispatcher.Stop()
	for _, line := range []string{"challenged REGISTER", "challenged INVITE", "registered unit7 over tls for 3600",
		"routed NOTIFY from mcvideo", "routed ACK from unit7", "routed BYE from unit7", "registered unit7 over tls for 0"} {
		k.AwaitLine(line)
	}
	if pictures, sound := b.countFrames(saved, "v"), b.countFrames(saved, "a"); pictures < 5 || sound == 0 {
		b.Errorf("the dispatcher saved %d pictures and %d blocks of sound", pictures, sound)
	}
}

func prearrangedCall(b *bench) {
	k := b.startNetwork(core{})
	b.startDispatcher(k, "--call", "prearranged")
	camera := b.startCamera(k.account("tls") + "call = \"prearranged\"\n")
	camera.AwaitReady()
	camera.Ctl("transmit", "start")
	awaitWatched(camera)
	k.AwaitLine(`delivered INVITE to desk`)
	k.AwaitLine(`routed ACK from mcvideo`)
}

func digestAndRefresh(b *bench) {
	k := b.startNetwork(core{Digest: "SHA-256", Expires: 4})
	camera := b.startCamera(k.account("tls"))
	camera.AwaitReady()
	rig.Eventually(b, "two refreshes", func() bool { return len(k.Matches(`routed SUBSCRIBE from unit7`)) >= 2 })
	if n := len(camera.Matches(`msg=registered`)); n != 1 || len(k.Matches(`registered unit7`)) < 3 {
		b.Errorf("the camera started over %d times, and registered %d times", n-1, len(k.Matches(`registered unit7`)))
	}
}

func wrongPassword(b *bench) {
	k := b.startKamailio(core{})
	camera := b.startCamera(strings.Replace(k.account("tls"), password, "wrong horse", 1))
	camera.Ctl("transmit", "start")
	if s := awaitProblem(camera, "401"); s.Registered || s.Transmit != ptt.Waiting || camera.Matches("wrong horse") != nil {
		b.Errorf("status %s", s.JSON)
	}
}

func unknownCertificate(b *bench) {
	k := b.startKamailio(core{})
	other, _ := rig.Certificate(b, b.IP)
	camera := b.startCamera(strings.Replace(k.account("tls"), k.Cert, other, 1))
	if awaitProblem(camera, "certificate"); k.Matches(`challenged`) != nil {
		b.Error("the camera spoke SIP to a server that it could not verify")
	}
}

func clientCertificate(b *bench) {
	cert, key := rig.Certificate(b)
	k := b.startKamailio(core{ClientCA: cert})
	account := k.account("tls") + "call = \"prearranged\"\n"
	without := b.startCamera(account)
	awaitProblem(without, "cannot register")
	without.Stop()
	b.startCamera(account + fmt.Sprintf("cert_file = %q\nkey_file = %q\n", cert, key)).AwaitReady()
}

func pressKeptOverRestart(b *bench) {
	k := b.startNetwork(core{})
	b.startDispatcher(k)
	camera := b.startCamera(k.account("tls"))
	camera.Ctl("transmit", "start")
	awaitWatched(camera)
	k.Kill()
	camera.AwaitTransmit(ptt.Waiting)
	b.startKamailio(k.core)
	awaitWatched(camera)
}
