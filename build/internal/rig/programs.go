package rig

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"bodycam/ptt"
)

// The identities of the usual bench.
const (
	PSI   = "sip:mcvideo@example.org"
	Group = "sip:patrol@example.org"
	Unit  = "sip:unit7@example.org"
	Desk  = "sip:desk@example.org"
)

// Root returns the top folder of the source tree.
func Root(t T) string {
	t.Helper()
	return filepath.Dir(strings.TrimSpace(Run(t, "go", "env", "GOMOD")))
}

// binVar names a folder with both programs already built. It is set for child
// processes, such as a test that runs itself again in a network namespace.
const binVar = "BODYCAM_TEST_BIN"

var building sync.Mutex

// Binary returns the path of "bodycam" or "mcvideod", built from the source tree
// once for each process. Call it before entering a network namespace if modules
// may have to be downloaded.
func Binary(t T, name string) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	if os.Getenv(binVar) == "" {
		dir := filepath.Join(Root(t), ".cache", "rig")
		must(t, os.MkdirAll(dir, 0o755))
		lock, err := os.Open(dir)
		must(t, err)
		defer lock.Close()
		must(t, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)) // Test packages run side by side.
		Run(t, "go", "build", "-o", dir+"/", "bodycam/agent/cmd/bodycam", "bodycam/ptt/cmd/mcvideod")
		must(t, os.Setenv(binVar, dir))
	}
	return filepath.Join(os.Getenv(binVar), name)
}

// Server is "mcvideod serve", which logs JSON.
type Server struct {
	*Process
	// Addr maps "udp", "tcp" and "tls" to the listeners' addresses.
	Addr map[string]string
}

// StartServer serves a configuration, and returns once it listens.
func StartServer(t T, config string) *Server {
	t.Helper()
	path := WriteFile(t, t.TempDir(), "mcvideod.toml", config)
	s := &Server{Process: Start(t, "server", exec.Command(Binary(t, "mcvideod"), "serve", "--json", "--config", path))}
	var listening struct{ UDP, TCP, TLS string }
	must(t, json.Unmarshal([]byte(s.AwaitLine(`.*"msg":"listening".*`)[0]), &listening))
	s.Addr = map[string]string{"udp": listening.UDP, "tcp": listening.TCP, "tls": listening.TLS}
	return s
}

// URL is the value of a client's "server" for one of the listeners.
func (s *Server) URL(network string) string { return network + "://" + s.Addr[network] }

// OpenServer is the configuration of an insecure server, on TCP and UDP at address,
// whose Group has Unit, Desk and any further users as members. More keys of the
// group, and then more sections, can be appended.
func OpenServer(address string, more ...string) string {
	return fmt.Sprintf("psi = %q\ninsecure = true\n[sip]\ntcp = %q\nudp = %[2]q\n", PSI, address) + roster("", more)
}

// SecureServer is OpenServer with only TLS, and one password for every user.
func SecureServer(address, cert, key, password string, more ...string) string {
	return fmt.Sprintf("psi = %q\n[sip]\ntls = %q\ncertificate = %q\nkey = %q\n", PSI, address, cert, key) +
		roster(fmt.Sprintf("password = %q\n", password), more)
}

func roster(credentials string, more []string) (text string) {
	var members []string
	for _, user := range append([]string{Unit, Desk}, more...) {
		text += fmt.Sprintf("[[users]]\nid = %q\n", user) + credentials
		members = append(members, fmt.Sprintf("{user = %q}", user))
	}
	return text + fmt.Sprintf("[[groups]]\nid = %q\nmembers = [%s]\n", Group, strings.Join(members, ", "))
}

// MCVideo is the section [mcvideo] of a user in Group, insecure unless the server
// is tls://. More keys can be appended.
func MCVideo(server, user string) string {
	return fmt.Sprintf("[mcvideo]\nserver = %q\npsi = %q\nuser = %q\ngroup = %q\ninsecure = %t\n",
		server, PSI, user, Group, !strings.HasPrefix(server, "tls:"))
}

// SmallSources is a camera and a microphone that cost little to encode.
const SmallSources = "[camera]\nsource = \"pattern\"\nwidth = 320\nheight = 240\n[microphone]\nsource = \"tone\"\n"

// StartDispatcher runs "mcvideod dispatch" as Desk in Group, saving to out, and
// returns once it is ready to receive. It is insecure unless the server is tls://.
func StartDispatcher(t T, server, out string, args ...string) *Process {
	t.Helper()
	args = append([]string{"dispatch", "--json", "--server", server, "--psi", PSI, "--user", Desk, "--group", Group, "--out", out}, args...)
	if !strings.HasPrefix(server, "tls:") {
		args = append(args, "--insecure")
	}
	p := Start(t, "dispatcher", exec.Command(Binary(t, "mcvideod"), args...))
	if strings.Contains(strings.Join(args, " "), "prearranged") {
		p.AwaitLine(`"msg":"registered"`)
	} else {
		p.AwaitLine(`"msg":"call established"`)
	}
	return p
}

// Camera is "bodycam run".
type Camera struct {
	*Process
	// Dir holds the file Config, whose relative paths start there, and StateDir.
	Dir, Config, StateDir string
	command               []string
}

// StartCamera runs the agent on a configuration that lacks only state_dir, and
// returns once it answers. command, if given, stands in for the native binary.
func StartCamera(t T, config string, command ...string) *Camera {
	t.Helper()
	if command == nil {
		command = []string{Binary(t, "bodycam")}
	}
	c := &Camera{Process: &Process{t: t}, Dir: t.TempDir(), command: command}
	c.StateDir = filepath.Join(c.Dir, "state")
	c.Config = WriteFile(t, c.Dir, "bodycam.toml", "state_dir = \"state\"\n"+config)
	c.Restart()
	return c
}

// Restart starts the agent again, after it has been stopped or killed.
func (c *Camera) Restart() {
	c.t.Helper()
	c.Process = Start(c.t, "camera", exec.Command(c.command[0], append(c.command[1:], "run", "--config", c.Config)...))
	c.AwaitLine(`msg=started`)
}

// Ctl runs "bodycam ctl".
func (c *Camera) Ctl(control, action string) {
	c.t.Helper()
	Run(c.t, Binary(c.t, "bodycam"), "ctl", "--config", c.Config, control, action)
}

// Button presses and releases a button that is configured as "file:NAME". Such a
// button does not bounce, so it need not be held.
func (c *Camera) Button(name string) {
	c.t.Helper()
	var fifo *os.File
	c.await("the button "+name, func() bool {
		var err error
		fifo, err = os.OpenFile(filepath.Join(c.Dir, name), os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return err == nil
	})
	defer fifo.Close()
	_, err := fifo.WriteString("10")
	must(c.t, err)
}

// Status is the part of the agent's status that most tests need.
type Status struct {
	ptt.Status
	Recording bool     `json:"recording"`
	Faults    []string `json:"faults"`
	Capture   struct {
		Camera struct {
			State, Name string
			Failures    int
		}
		Encoder string
		Encoded int `json:"frames_encoded"`
	} `json:"capture"`
	// JSON is the whole.
	JSON json.RawMessage `json:"-"`
}

// Status asks the control socket itself, which is cheap enough for polling.
func (c *Camera) Status() Status {
	c.t.Helper()
	dir, err := os.Open(c.StateDir)
	must(c.t, err)
	defer dir.Close()
	conn, err := net.Dial("unix", fmt.Sprintf("/proc/self/fd/%d/control.sock", dir.Fd()))
	must(c.t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("{}"))
	must(c.t, err)
	var reply struct{ Status json.RawMessage }
	must(c.t, json.NewDecoder(conn).Decode(&reply))
	s := Status{JSON: reply.Status}
	must(c.t, json.Unmarshal(reply.Status, &s))
	return s
}

// Await waits for a status, and returns it.
func (c *Camera) Await(what string, done func(Status) bool) (s Status) {
	c.t.Helper()
	reached := false
	defer func() {
		if !reached {
			c.t.Logf("last status: %s", s.JSON)
		}
	}()
	c.await(what, func() bool {
		s = c.Status()
		return done(s)
	})
	reached = true
	return s
}

// AwaitReady waits until a press can be carried out at once.
func (c *Camera) AwaitReady() Status {
	c.t.Helper()
	return c.Await("service", func(s Status) bool { return s.Ready })
}

// AwaitFrames waits until n more pictures have been encoded.
func (c *Camera) AwaitFrames(n int) {
	c.t.Helper()
	before := c.Status().Capture.Encoded
	c.Await(fmt.Sprint(n, " more pictures"), func(s Status) bool { return s.Capture.Encoded >= before+n })
}

// AwaitTransmit waits for a transmit state.
func (c *Camera) AwaitTransmit(state ptt.TransmitState) Status {
	c.t.Helper()
	return c.Await("transmit "+string(state), func(s Status) bool { return s.Transmit == state })
}
