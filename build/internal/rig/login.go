package rig

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"path/filepath"
	"syscall"
)

// Agency is "mcvideod authority", apart from any server.
type Agency struct {
	*Process
	// URL is the issuer, and Cert the root of it and of its servers.
	URL, Cert string
	// Password is every user's, and StateDir holds the services' secrets.
	Password, StateDir string

	// Config is the path of the configuration.
	Config string

	key, relayPassword string
}

// StartAgency starts the services at an IP address, for Unit, Desk and any further users in Group.
func StartAgency(t T, address string, more ...string) *Agency {
	t.Helper()
	a := &Agency{Password: rand.Text(), StateDir: t.TempDir(), relayPassword: rand.Text()}
	a.Cert, a.key = Certificate(t, address)
	a.Config = WriteFile(t, t.TempDir(), "authority.toml", a.text(address, more))
	a.Process = Start(t, "authority", exec.Command(Binary(t, "mcvideod"), "authority", "--json", "--config", a.Config))
	a.URL = a.AwaitLine(`"msg":"authority listening","url":"([^"]+)"`)[1]
	return a
}

func (a *Agency) text(address string, more []string) string {
	return fmt.Sprintf("psi = %q\n[authority]\nlisten = \"%s:0\"\ncertificate = %q\nkey = %q\nstate_dir = %q\nrelay_password = %q\n",
		PSI, address, a.Cert, a.key, a.StateDir, a.relayPassword) + roster(fmt.Sprintf("login_password = %q\n", a.Password), more)
}

// KeepOnly takes every user but Unit and Desk out of the group.
func (a *Agency) KeepOnly() {
	a.t.Helper()
	WriteFile(a.t, filepath.Dir(a.Config), filepath.Base(a.Config), a.text("127.0.0.1", nil))
	a.Signal(syscall.SIGHUP)
	a.AwaitLine("users and groups read again")
}

// Relay is the configuration of a server with TLS at address that uses the services, and
// keeps its own keys in stateDir. More keys of the group can be appended.
func (a *Agency) Relay(address, stateDir string, more ...string) string {
	return fmt.Sprintf("psi = %q\n[authority]\nurl = %q\nca = %q\nrelay_password = %q\nstate_dir = %q\n[sip]\ntls = %q\ncertificate = %[3]q\nkey = %[7]q\n",
		PSI, a.URL, a.Cert, a.relayPassword, stateDir, address, a.key) + roster("", more)
}

// StartRelay is StartServer, but returns only once the server has logged in.
func (a *Agency) StartRelay(config string) *Server {
	a.t.Helper()
	s := StartServer(a.t, config)
	s.AwaitLine(`"msg":"account ready"`)
	return s
}

// MCVideo is the section [mcvideo] of a camera that has only the addresses and its credentials.
func (a *Agency) MCVideo(server, user string) string {
	return fmt.Sprintf("[mcvideo]\nserver = %q\nca_file = %q\n[mcvideo.login]\nissuer = %q\nusername = %q\npassword = %q\n", server, a.Cert, a.URL, user, a.Password)
}

// Flags are those with which a dispatcher logs in.
func (a *Agency) Flags(more ...string) []string {
	return append([]string{"--issuer", a.URL, "--ca", a.Cert, "--login-password", a.Password}, more...)
}
