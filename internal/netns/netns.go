// Package netns gives a test its own network: namespaces and veth links that
// vanish with it, so that no test packet reaches a real interface.
package netns

import (
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	vns "github.com/vishvananda/netns"
)

const insideVar = "BODYCAM_TEST_NETNS"

// Isolate runs the calling test again in a process that has a new network
// namespace, with only a multicast-capable loopback. It returns true in that
// process, and false in the first once the other has finished:
//
//	if !netns.Isolate(t) {
//		return
//	}
func Isolate(t *testing.T) bool {
	t.Helper()
	if os.Getenv(insideVar) != "" {
		loopbackUp(t)
		return true
	}
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run="+strings.Join(levels, "/"))
	cmd.Env = append(os.Environ(), insideVar+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("in its network namespace (this needs root or user namespaces): %v\n%s", err, out)
	}
	t.Logf("%s", out)
	return false
}

func loopbackUp(t *testing.T) {
	t.Helper()
	lo, err := netlink.LinkByName("lo")
	must(t, err)
	must(t, netlink.LinkSetMulticastOn(lo))
	must(t, netlink.LinkSetUp(lo))
}

// Host is a further namespace inside an isolated test.
type Host struct {
	t  *testing.T
	ns vns.NsHandle
}

// NewHost makes a namespace that lasts until the test ends.
func NewHost(t *testing.T) *Host {
	t.Helper()
	if os.Getenv(insideVar) == "" {
		t.Fatal("netns.NewHost needs netns.Isolate first")
	}
	h := &Host{t: t}
	h.returning(func() {
		var err error
		h.ns, err = vns.New()
		must(t, err)
		loopbackUp(t)
	})
	t.Cleanup(func() { _ = h.ns.Close() })
	return h
}

// Do runs f inside the host. Sockets opened and processes started by f itself,
// though not by goroutines it starts, stay there.
func (h *Host) Do(f func()) {
	h.t.Helper()
	h.returning(func() {
		must(h.t, vns.Set(h.ns))
		f()
	})
}

func (h *Host) returning(f func()) {
	runtime.LockOSThread()
	home, err := vns.Get()
	must(h.t, err)
	defer func() {
		must(h.t, vns.Set(home))
		_ = home.Close()
		runtime.UnlockOSThread()
	}()
	f()
}

// Connect joins the test's namespace to the host by a veth pair whose ends are
// both called name, and gives each end its addresses, in CIDR form. It
// returns once the link passes packets.
func (h *Host) Connect(name string, here, there []string) {
	h.t.Helper()
	must(h.t, netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: 1000}, PeerName: name, PeerNamespace: netlink.NsFd(h.ns), PeerTxQLen: 1000,
	}))
	configure(h.t, name, here)
	h.Do(func() {
		configure(h.t, name, there)
		awaitCarrier(h.t, name)
	})
	awaitCarrier(h.t, name)
}

// awaitCarrier is needed because the kernel may take a second to notice the peer,
// and drops what is sent until then.
func awaitCarrier(t *testing.T, name string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		link, err := netlink.LinkByName(name)
		must(t, err)
		if state := link.Attrs().OperState; state != netlink.OperDown && state != netlink.OperLowerLayerDown {
			return
		}
	}
	t.Fatalf("%s has no carrier", name)
}

func configure(t *testing.T, name string, addrs []string) {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	for _, cidr := range addrs {
		addr, err := netlink.ParseAddr(cidr)
		must(t, err)
		addr.Flags = syscall.IFA_F_NODAD
		must(t, netlink.AddrAdd(link, addr))
	}
	must(t, netlink.LinkSetUp(link))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
