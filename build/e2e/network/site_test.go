//go:build interop || soak

package network

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
	"bodycam/internal/netns"
)

// site is a field unit behind a NAT, and a core network. The test's own namespace
// is the router between them, so neither end can see its queues.
//
//	field 10.7.0.2 -- lte0 -- router -- core0 -- 192.0.2.1 core
type site struct {
	t           *testing.T
	field, core *netns.Host
	server      *rig.Server
	cert        string // Empty if the server is insecure.
}

// isolated reports whether this is the process that should run the test.
func isolated(t *testing.T) bool {
	rig.Binary(t, "bodycam")
	return netns.Isolate(t)
}

func run(t *testing.T, command string) {
	t.Helper()
	words := strings.Fields(command)
	rig.Run(t, words[0], words[1:]...)
}

func newSite(t *testing.T) *site {
	s := newNetwork(t)
	s.core.Do(func() { s.server, s.cert = secureServer(t, "192.0.2.1", "") })
	return s
}

// newReportingSite has a server whose feedback on every packet never arrives, so that the
// camera has only receiver reports and NACKs. Its calls are in the clear, for the router
// to tell them apart.
func newReportingSite(t *testing.T) *site {
	s := newNetwork(t)
	s.core.Do(func() { s.server = rig.StartServer(t, rig.OpenServer("192.0.2.1:5060", witness)) })
	// RFC 8888's header follows that of UDP, an empty receiver report and the server's name.
	rig.Run(t, "nft", `table ip feedback {
		chain withheld { type filter hook forward priority -1; meta l4proto udp @th,288,16 0x8bcd counter drop; }
	}`)
	t.Cleanup(func() {
		if strings.Contains(rig.Run(t, "nft", "list table ip feedback"), "packets 0 ") {
			t.Error("no feedback on every packet was withheld")
		}
	})
	return s
}

// newNetwork is a site without its server.
func newNetwork(t *testing.T) *site {
	s := &site{t: t, field: netns.NewHost(t), core: netns.NewHost(t)}
	s.field.Connect("lte0", []string{"10.7.0.1/24"}, []string{"10.7.0.2/24"})
	s.core.Connect("core0", []string{"192.0.2.254/24"}, []string{"192.0.2.1/24"})
	s.field.Do(func() { run(t, "ip route add default via 10.7.0.1") })
	if err := os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0); err != nil {
		t.Fatal(err)
	}
	rig.Run(t, "nft", `table ip router {
		chain outward { type nat hook postrouting priority 100; oifname core0 masquerade random; }
		chain radio { type filter hook forward priority 0; }
	}`)
	return s
}

const witness = "sip:witness@example.org"

// secureServer has TLS, and so its calls have SRTP. more follows its group.
func secureServer(t *testing.T, address, more string) (*rig.Server, string) {
	cert, key := rig.Certificate(t, strings.Trim(address, "[]"))
	return rig.StartServer(t, rig.SecureServer(address+":5061", cert, key, "pw", witness)+more), cert
}

func dispatcher(t *testing.T, server *rig.Server, cert string, args ...string) (p *rig.Process, saved string) {
	saved = filepath.Join(t.TempDir(), "seen.mp4")
	if cert == "" {
		return rig.StartDispatcher(t, server.URL("tcp"), saved, args...), saved
	}
	return rig.StartDispatcher(t, server.URL("tls"), saved, append(args, "--ca", cert, "--password", "pw")...), saved
}

func camera(t *testing.T, server *rig.Server, cert, sources string) *rig.Camera {
	return cameraOf(t, rig.Unit, server, cert, sources)
}

func cameraOf(t *testing.T, user string, server *rig.Server, cert, sources string) *rig.Camera {
	account := rig.MCVideo(server.URL("tls"), user) + fmt.Sprintf("password = \"pw\"\nca_file = %q\n", cert)
	if cert == "" {
		account = rig.MCVideo(server.URL("tcp"), user)
	}
	c := rig.StartCamera(t, account+sources)
	c.AwaitReady()
	return c
}

// radio replaces the router's rules for all that passes, either way.
func (s *site) radio(rules ...string) {
	const add = "; add rule ip router radio "
	rig.Run(s.t, "nft", "flush chain ip router radio"+add+strings.Join(rules, add))
}

// footage fills 1.5 Mbit/s, at a size that leaves the machine room to keep time.
func footage(t *testing.T) string {
	clip := filepath.Join(t.TempDir(), "clip.y4m")
	source := strings.TrimSpace(rig.Run(t, filepath.Join(rig.Root(t), "build/footage.sh")))
	rig.Run(t, "ffmpeg", "-v", "error", "-i", source, "-frames:v", "150", "-s", "960x540", "-sws_flags", "fast_bilinear", clip)
	return fmt.Sprintf("[camera]\nsource = \"file:%s\"\n[microphone]\nsource = \"tone\"\n", clip)
}
