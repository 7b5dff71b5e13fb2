package site

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/reload"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, w := range words {
		if err == nil || !strings.Contains(err.Error(), w) {
			t.Errorf("got %v, want %q", err, w)
		}
	}
}

// bench is a new site in root/site, whose bundles go to root/out.
type bench struct {
	t    *testing.T
	root string
	out  strings.Builder
}

func newInit(hosts ...string) *Init {
	return &Init{Hosts: hosts, Group: "patrol", SIPPort: 2, HTTPSPort: 3}
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, root: t.TempDir()}
	check(t, newInit("127.0.0.1").run(t.Context(), layout{dir: b.path("site"), stateDir: "state"}, &b.out))
	// Nothing is dialled but what a test has opened.
	b.edit(`tls = "127.0.0.1:2"`, fmt.Sprintf("tls = %q", closedPort(t)))
	b.edit(`listen = "127.0.0.1:3"`, `listen = "127.0.0.1:0"`)
	return b
}

// closedPort is bound until the test ends, but refuses connections.
func closedPort(t *testing.T) string {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	check(t, err)
	t.Cleanup(func() { syscall.Close(fd) })
	check(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	addr, err := syscall.Getsockname(fd)
	check(t, err)
	return fmt.Sprint("127.0.0.1:", addr.(*syscall.SockaddrInet4).Port)
}

const configPath = "site/" + config.FileName

func (b *bench) path(name string) string { return filepath.Join(b.root, name) }

func (b *bench) read(name string) string {
	data, err := os.ReadFile(b.path(name))
	check(b.t, err)
	return string(data)
}

func (b *bench) write(name, text string) { check(b.t, os.WriteFile(b.path(name), []byte(text), 0o600)) }

func (b *bench) edit(from, to string) {
	b.write(configPath, strings.Replace(b.read(configPath), from, to, 1))
}

func (b *bench) load() config.Config {
	c, err := config.Load(b.path(configPath))
	check(b.t, err)
	return c
}

func (b *bench) add(names ...string) error {
	return (&Add{Names: names, Flag: Flag{b.path("site")}, Out: b.path("out")}).run(b.t.Context(), &b.out)
}

func (b *bench) addList(text string) error {
	path := filepath.Join(b.t.TempDir(), "list.csv")
	check(b.t, os.WriteFile(path, []byte(text), 0o600))
	return (&Add{CSV: path, Flag: Flag{b.path("site")}, Out: b.path("out")}).run(b.t.Context(), &b.out)
}

func (b *bench) withdraw(names ...string) error {
	return (&Withdraw{Names: names, Flag: Flag{b.path("site")}}).run(b.t.Context(), &b.out)
}

// files returns the mode and content of all under the root.
func (b *bench) files() map[string]string {
	all := map[string]string{}
	check(b.t, fs.WalkDir(os.DirFS(b.root), ".", func(name string, entry fs.DirEntry, err error) error {
		check(b.t, err)
		info, err := entry.Info()
		check(b.t, err)
		all[name] = info.Mode().String()
		if info.Mode().IsRegular() {
			all[name] += b.read(name)
		}
		return nil
	}))
	return all
}

// unchangedBy expects a refusal that leaves nothing behind.
func (b *bench) unchangedBy(command func() error, words ...string) {
	b.t.Helper()
	before := b.files()
	refused(b.t, command(), words...)
	if after := b.files(); !maps.Equal(before, after) {
		b.t.Errorf("refusing with %q has changed the files", words)
	}
}

func TestSecretsArePrivateAndNeverPrinted(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	b := newBench(t)
	check(t, b.add("unit7"))
	check(t, (&List{Flag: Flag{b.path("site")}, JSON: true}).run(&b.out))
	for name, file := range b.files() {
		public := name == "." || name == "site/ca.pem" || name == "site/server.pem"
		if !public && file[4:10] != "------" {
			t.Errorf("%s has the mode %.10s", name, file)
		}
	}
	for _, u := range b.load().Users {
		if len(u.LoginPassword) < 26 || strings.Contains(b.out.String(), u.LoginPassword) {
			t.Errorf("the password of %s is short, or printed", u.ID)
		}
	}
}

func TestTheCertificateHoldsEveryHost(t *testing.T) {
	dir := t.TempDir()
	check(t, newInit("2001:db8::1", "Wache-Köln.example.", "192.0.2.1").run(t.Context(), layout{dir: dir, stateDir: "state"}, io.Discard))
	s, err := Flag{dir}.open(t.Context())
	check(t, err)
	defer s.lock.Close()
	for _, host := range []string{"xn--wache-kln-67a.example", "192.0.2.1"} {
		_, err := s.roots(host)
		check(t, err)
	}
	_, err = s.roots("other.example")
	refused(t, err, "a camera would refuse")
	if n, err := s.network(); err != nil || n.server != "tls://[2001:db8::1]:2" || s.SIP.TLS != "[::]:2" {
		t.Errorf("cameras dial %s, and the server listens on %s: %v", n.server, s.SIP.TLS, err)
	}
}

func TestInitRefusesAndLeavesNothing(t *testing.T) {
	b := newBench(t)
	run := func(c *Init, l layout) func() error { return func() error { return c.run(t.Context(), l, io.Discard) } }
	fresh := layout{dir: b.path("new/site"), stateDir: "state"}
	for _, host := range []string{"", "https://a.example", "a.example:5061", "192.0.2", "a b", `a"b`, "*.example"} {
		b.unchangedBy(run(newInit(host), fresh), "not a DNS name")
	}
	b.unchangedBy(run(newInit("0.0.0.0"), fresh), "cannot dial")
	b.unchangedBy(run(newInit("a.example"), layout{dir: b.path("site"), stateDir: "state"}), "exists already")
	b.write(serverKeyFile, "mine")
	b.unchangedBy(run(newInit("a.example"), layout{dir: b.root, stateDir: "state"}), "server.key exists already")
	b.unchangedBy(run(newInit("a.example"), layout{fresh.dir, b.path("site"), &user.User{}}), "an earlier site")
	b.unchangedBy(run(newInit("a.example"), layout{fresh.dir, b.path("state"), &user.User{Uid: "?"}}), "invalid syntax") // at the last step
}

func TestTheServiceOwnsWhatItReadsAfterEveryChange(t *testing.T) {
	b := &bench{t: t, root: t.TempDir()}
	uid := os.Getuid()
	if uid == 0 {
		uid = 12345
	}
	service := &user.User{Uid: fmt.Sprint(uid), Gid: fmt.Sprint(os.Getgid())}
	check(t, newInit("127.0.0.1").run(t.Context(), layout{b.path("site"), b.path("state"), service}, &b.out))
	s, err := Flag{b.path("site")}.open(t.Context())
	check(t, err)
	defer s.lock.Close()
	check(t, s.extend([]byte("# more\n")))
	for name, want := range map[string]int{configPath: uid, "site/server.key": uid, "state": uid, "site/ca.key": os.Getuid()} {
		info, err := os.Stat(b.path(name))
		check(t, err)
		if owner := int(info.Sys().(*syscall.Stat_t).Uid); owner != want {
			t.Errorf("%s belongs to %d, not %d", name, owner, want)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	b := newBench(t)
	shorts := map[string]string{
		`../a "b" \ <c>&`: "a-b-c", "Große Straße": "Grosse-Strasse", "東京": "camera", "大阪": "camera-2",
		"x'''\"\"\" = [1]#": "x-1", "{name}%40@;": "name-40", "007": "007", "gms!": "gms-2",
	}
	b.write("site/"+settingsFile, "[update]\nid = '{name}'\n")
	check(t, b.add("東京"))
	for name := range shorts {
		if name != "東京" {
			check(t, b.add(name))
		}
	}
	users := b.load().Users[1:]
	for _, u := range users {
		var bundle struct {
			MCVideo struct{ User string }
			Update  struct{ ID string }
		}
		short := shorts[u.Name]
		check(t, toml.Unmarshal([]byte(b.read("out/"+short+"/"+bundleFile)), &bundle))
		if u.ID != "sip:"+short+"@127.0.0.1" || bundle.MCVideo.User != u.ID || bundle.Update.ID != u.Name {
			t.Errorf("%q is %s, and its bundle has %+v", u.Name, u.ID, bundle)
		}
		check(t, b.withdraw(u.Name))
	}
	if len(users) != len(shorts) {
		t.Errorf("there are %d cameras", len(users))
	}
}

func TestAddTakesAllOrNothing(t *testing.T) {
	b := newBench(t)
	list := func(text string) func() error { return func() error { return b.addList(text) } }
	b.unchangedBy(list("name;group\nMüller\n\nMU\u0308LLER\nb;north\n;patrol\n\"c\nd\"\nDispatcher\ngms\n"),
		`row 4: "MÜLLER" is given twice`, "row 5: the site has no such group", "row 6: the name is empty", "row 7: the name", "row 8:", "row 9:")
	check(t, b.add("lost"))
	check(t, b.withdraw("lost"))
	b.unchangedBy(list("a\nLost\n"), "row 2:", "has been withdrawn")
	b.write("out/b", "mine")
	b.unchangedBy(list("a\nb\n"), "row 2:", "exists already")
	b.unchangedBy(func() error { return b.withdraw("dispatcher", "nobody") }, `no "nobody"`)
	check(t, os.Chmod(b.path(configPath), 0o644))
	b.unchangedBy(list("a\n"), "chmod o-r")
	check(t, os.Chmod(b.path(configPath), 0o600))
	check(t, os.MkdirAll(b.path("site/."+config.FileName+".new/in-the-way"), 0o700))
	b.unchangedBy(list("a\n"), "change ") // once the bundle is written
}

func TestHandEditsSurvive(t *testing.T) {
	for _, save := range []func(string) string{
		func(text string) string { return text },
		func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") },
		inUTF16,
	} {
		b := newBench(t)
		text := b.read(configPath) + "[timers]\nt1 = '9s' # größer"
		b.write("real.toml", save(text))
		check(t, os.Remove(b.path(configPath)))
		check(t, os.Symlink("../real.toml", b.path(configPath)))
		check(t, b.add("a", "b"))
		check(t, b.withdraw("a"))
		after, err := conffile.ReadText(b.path("real.toml"))
		check(t, err)
		c := b.load()
		if members := c.Roster().Groups[0].Members; !strings.HasPrefix(string(after), text+"\n") || len(members) != 2 || members[1].User != "sip:b@127.0.0.1" {
			t.Errorf("the members are %v, in:\n%s", members, after)
		}
	}
}

func TestCommandsAtOnceLoseNoChange(t *testing.T) {
	b := newBench(t)
	const n = 8
	var commands sync.WaitGroup
	for i := range n {
		commands.Go(func() {
			own := &bench{t: t, root: b.root}
			if err := errors.Join(own.add(fmt.Sprint("unit", i)), own.withdraw(fmt.Sprint("unit", i))); err != nil {
				t.Error(err)
			}
		})
	}
	commands.Wait()
	if c := b.load(); len(c.Users) != n+1 || len(c.Withdrawn) != n {
		t.Errorf("%d users, of whom %d are withdrawn", len(c.Users), len(c.Withdrawn))
	}
}

func TestCommonSettingsReachEveryBundle(t *testing.T) {
	b := newBench(t)
	b.write("ca.pem", "another root")
	b.write("site/"+settingsFile, "[mcvideo]\npriority = 5\n[update]\nid = '{id}'\ntoken = '{{{Update token}'\nca_file = '../ca.pem'\n")
	b.unchangedBy(func() error { return b.addList("name,update token\na,1\nb,\n") }, "row 3:", "update.token: the list has no column")
	check(t, b.addList("name,update token\nUnit 7,\"x\"\"y\"\n"))
	var got struct {
		MCVideo struct{ Priority int }
		Update  struct {
			ID, Token string
			CA        string `toml:"ca_file"`
		}
	}
	check(t, toml.Unmarshal([]byte(b.read("out/Unit-7/"+bundleFile)), &got))
	if got.MCVideo.Priority != 5 || got.Update.ID != "Unit-7" || got.Update.Token != `{x"y` ||
		b.read("out/Unit-7/"+got.Update.CA) != "another root" || b.read("out/Unit-7/ca.pem") != b.read("site/ca.pem") {
		t.Errorf("the bundle has %+v", got)
	}
	for text, words := range map[string]string{
		"state_dir = 'x'": "state_dir: cannot", "mcvideo = 1": "must be a section", "\n[update": settingsFile + ":2:", "a.b_file = 'gone'": "a.b_file: open",
	} {
		b.write("site/"+settingsFile, text)
		b.unchangedBy(func() error { return b.add("c") }, words)
	}
}

func TestWithdrawSaysTrulyWhetherAServerHasTakenIt(t *testing.T) {
	b := newBench(t)
	says := func(words string) {
		t.Helper()
		b.out.Reset()
		check(t, b.withdraw("dispatcher"))
		if !strings.Contains(b.out.String(), words) {
			t.Errorf("want %q in:\n%s", words, &b.out)
		}
	}
	serve := func(apply func(config.Config) error) (stop func()) {
		l, _, err := reload.Listen(b.path("site"), slog.New(slog.DiscardHandler))
		check(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { l.Serve(ctx, apply) })
		return func() {
			cancel()
			serving.Wait()
			l.Close()
		}
	}
	stop := serve(func(c config.Config) error {
		if len(c.Roster().Users) > 0 {
			return errors.New("the user is still there")
		}
		return nil
	})
	says("The running server has taken")
	stop()
	says("No server is running")

	stop = serve(func(config.Config) error { return errors.New("the disk is full") })
	refused(t, b.withdraw("dispatcher"), "NOT taken", "the disk is full")
	stop()

	deaf, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer deaf.Close()
	b.edit(`listen = "127.0.0.1:0"`, fmt.Sprintf("listen = %q", deaf.Addr()))
	refused(t, b.withdraw("dispatcher"), "NOT taken", "does not answer for this file")
}
