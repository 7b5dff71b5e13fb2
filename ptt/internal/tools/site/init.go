package site

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/network/config"
)

const (
	// The packaged service runs as serviceUser, and may write only in serviceState.
	serviceUser  = "mcvideod"
	serviceState = "/var/lib/mcvideod"

	firstDispatcher = "dispatcher"
)

const configTemplate = `# This site's configuration. It holds passwords, so keep it private.
# You may edit it: "mcvideod add" and "mcvideod withdraw" only add tables at its end.
# SIGHUP makes the server read the users and groups again. Other changes need a restart.

psi = %s

[sip]
tls = %s
certificate = "` + serverFile + `"
key = "` + serverKeyFile + `"

# Media uses any UDP ports. Behind a firewall or a NAT, set these:
#[media]
#first_port = 40000
#last_port = 40999
#advertise = "192.0.2.10"

[authority]
listen = %s
# The host is part of every key, so do not change it.
url = %s
state_dir = %s

[[groups]]
id = %s
`

const settingsTemplate = `# "mcvideod add" puts these settings in the bundle of every new camera.
# In any text, {id} is the camera's short name and {name} its full name. The heading of a
# column of the CSV file, such as {token}, is the camera's cell in that column.
# A file that a key ending in _file names is copied into the bundle.

#[modem]
#apn = "internet"

#[update]
#server = "https://hawkbit.example.org"
#id = "{id}"
#token = "{token}"
`

// Init is "mcvideod init".
type Init struct {
	Hosts     []string `arg:"" name:"host" help:"This machine's DNS names or IP addresses, for the certificate. Cameras dial the first."`
	Dir       string   `placeholder:"DIR" help:"The site's folder. Default: /etc/mcvideod for root, ~/.config/mcvideod for others."`
	Group     string   `default:"patrol" placeholder:"NAME" help:"The first group (default patrol)."`
	SIPPort   uint16   `name:"sip-port" default:"5061" placeholder:"PORT" help:"The TCP port of SIP over TLS (default 5061)."`
	HTTPSPort uint16   `name:"https-port" default:"8443" placeholder:"PORT" help:"The TCP port of the log-in and the keys (default 8443)."`
}

// layout is where a new site goes, and whose it is.
type layout struct {
	dir, stateDir string
	service       *user.User // nil if the site is the caller's
}

// Run writes the site.
func (c *Init) Run(ctx context.Context) error {
	l := layout{dir: c.Dir, stateDir: "state"}
	if l.dir == "" {
		l.dir = config.DefaultDir()
	}
	if service, err := user.Lookup(serviceUser); err == nil && os.Geteuid() == 0 && filepath.Clean(l.dir) == config.SystemDir {
		l.service = service
		l.stateDir = serviceState
	}
	return c.run(ctx, l, os.Stdout)
}

func (c *Init) run(ctx context.Context, l layout, out io.Writer) error {
	var hosts []host
	for _, text := range c.Hosts {
		h, err := parseHost(text)
		if err != nil {
			return err
		}
		hosts = append(hosts, h)
	}
	entries, err := c.entries(hosts, l.stateDir)
	if err != nil {
		return err
	}
	var made batch
	if err := l.write(ctx, &made, entries); err != nil {
		return made.undo(err)
	}
	fmt.Fprintf(out, "Made a site for %s in %s. It holds the keys: guard it, and back it up.\n", hosts[0].name, l.dir)
	if listenAddr(hosts).IsLoopback() {
		fmt.Fprintln(out, "Only programs on this machine can reach it.")
	} else {
		fmt.Fprintf(out, "Cameras must reach TCP ports %d and %d of this machine, and its UDP ports.\n", c.SIPPort, c.HTTPSPort)
	}
	l.printNext(out)
	return nil
}

// entries returns the site's files, with the configuration last.
func (c *Init) entries(hosts []host, stateDir string) ([]entry, error) {
	if c.SIPPort == 0 || c.HTTPSPort == 0 || c.SIPPort == c.HTTPSPort {
		return nil, errors.New("--sip-port and --https-port must be two different ports, and not 0")
	}
	group := shortName(c.Group)
	if group == "" || slices.Contains([]string{"mcvideo", "gms", firstDispatcher}, folded(group)) {
		return nil, fmt.Errorf("--group: %q has no Latin letter or digit, or is the name of a part of the site", c.Group)
	}
	root, server, err := newCertificates(hosts, time.Now())
	if err != nil {
		return nil, err
	}
	domain := hosts[0].inURI()
	listen := func(port uint16) string { return quoted(netip.AddrPortFrom(listenAddr(hosts), port).String()) }
	n := network{
		server: fmt.Sprintf("tls://%s:%d", domain, c.SIPPort),
		issuer: fmt.Sprintf("https://%s:%d", domain, c.HTTPSPort),
		psi:    "sip:mcvideo@" + domain,
		roots:  root.certificateText,
	}
	dispatcher := newMember(firstDispatcher, firstDispatcher, domain, config.Group{ID: "sip:" + group + "@" + domain})
	dispatcher.dispatcher = true
	text := fmt.Appendf(nil, configTemplate,
		quoted(n.psi), listen(c.SIPPort), listen(c.HTTPSPort), quoted(n.issuer), quoted(stateDir), quoted(dispatcher.group.ID))
	text = append(text, dispatcher.table()...)
	check := config.Default()
	if err := conffile.Parse(config.FileName, text, &check); err != nil {
		return nil, err
	}
	bundle, err := n.bundle(dispatcher, settings{})
	return []entry{
		{name: rootFile, data: root.certificateText, public: true},
		{name: rootKeyFile, data: root.keyText},
		{name: serverFile, data: server.certificateText, public: true},
		{name: serverKeyFile, data: server.keyText},
		{name: settingsFile, data: []byte(settingsTemplate)},
		bundle,
		{name: config.FileName, data: text},
	}, err
}

// listenAddr is loopback if the hosts are, and otherwise every address.
func listenAddr(hosts []host) netip.Addr {
	switch {
	case slices.ContainsFunc(hosts, func(h host) bool { return !h.isLoopback() }):
		if slices.ContainsFunc(hosts, func(h host) bool { return h.addr.Is6() }) {
			return netip.IPv6Unspecified() // and IPv4
		}
		return netip.IPv4Unspecified()
	case hosts[0].addr.IsValid():
		return hosts[0].addr
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

func (l layout) write(ctx context.Context, made *batch, entries []entry) error {
	mode := fs.FileMode(0o700)
	state := filepath.Join(l.dir, l.stateDir)
	if l.service != nil {
		mode = 0o755
		state = l.stateDir
	}
	if err := made.makeFolder(l.dir, mode); err != nil {
		return err
	}
	lock, err := lockFolder(ctx, l.dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := refuseExisting(filepath.Join(l.dir, config.FileName)); err != nil {
		return fmt.Errorf(`%w; add cameras to that site with "mcvideod add", or name another folder with --dir`, err)
	}
	// An earlier site's secrets would make its tokens and keys good in this one.
	if old, _ := os.ReadDir(state); len(old) > 0 {
		return fmt.Errorf("%s is not empty, and may hold the keys of an earlier site; move it away first", state)
	}
	if err := made.makeFolder(state, 0o700); err != nil {
		return err
	}
	if err := made.place(l.dir, entries); err != nil {
		return err
	}
	return l.handOver(state, filepath.Join(l.dir, config.FileName), filepath.Join(l.dir, serverKeyFile))
}

// handOver gives the service what it must read. The root's key stays out of its reach.
func (l layout) handOver(paths ...string) error {
	if l.service == nil {
		return nil
	}
	uid, errUser := strconv.Atoi(l.service.Uid)
	gid, errGroup := strconv.Atoi(l.service.Gid)
	err := errors.Join(errUser, errGroup)
	for _, path := range paths {
		if err == nil {
			err = os.Chown(path, uid, gid)
		}
	}
	return err
}

func (l layout) printNext(out io.Writer) {
	flag := ""
	if filepath.Clean(l.dir) != config.DefaultDir() {
		flag = " --config " + shellWord(l.dir)
	}
	start := "Start the server, and watch at http://127.0.0.1:8080/:\n    mcvideod console" + flag
	if l.service != nil {
		start = "Start the server:\n    systemctl enable --now mcvideod"
	}
	fmt.Fprintf(out, `
Add a camera, which writes its bundle in the folder unit7:
    mcvideod add%s unit7
%s
Save what the cameras send, while the server runs:
    mcvideod dispatch --bundle %s
`, flag, start, shellWord(filepath.Join(l.dir, firstDispatcher)))
}
