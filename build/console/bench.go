package main

import (
	"crypto/rand"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"bodycam/build/internal/rig"
	"bodycam/modem/modemtest"
)

// unit is one simulated camera.
type unit struct {
	user, name string
	// video and audio are files to use instead of the street and the pips.
	video, audio string
	street       street
	pitch        float64 // of its pips, in Hz
	// It walks round this place, in degrees north and east.
	latitude, longitude float64
}

func patrol() []unit {
	return []unit{
		{user: "sip:unit7@example.org", name: "Unit 7", street: noon, pitch: 500, latitude: 45.5046, longitude: -73.5571},
		{user: "sip:unit8@example.org", name: "Unit 8", street: dusk, pitch: 700, latitude: 45.5033, longitude: -73.5542},
		{user: "sip:unit9@example.org", name: "Unit 9", street: night, pitch: 900, latitude: 45.5022, longitude: -73.5563},
	}
}

const serverConfig = `psi = %q
[sip]
tls = ":0"
certificate = %q
key = %q
[timers]
location = "5s"
t11 = "1m"
no_media = "30s"
[[groups]]
id = %q
call = "chat"
transmitters = 2
members = [%s]
`

// boardConfig is the part of a camera's configuration that the console reads too.
const boardConfig = `state_dir = "state"
[buttons]
transmit = "file:transmit"
receive = "file:receive"
record = "file:record"
emergency = "file:emergency"
stealth = "file:stealth"
[indicators]
status_led = "file:status_led"
live_led = "file:live_led"
record_led = "file:record_led"
vibration = "file:vibration"
`

// deviceConfig goes on with [mcvideo]. The simulated modem is there for its
// position alone: its interface does not exist, and calls go over loopback.
const deviceConfig = `password = %q
ca_file = %q
allow_remote_start = true
[camera]
source = %q
[microphone]
source = %q
[display]
sink = "file:seen.h264"
[live]
bitrate_kbps = 700
[evidence]
pre_event = "0s"
bitrate_kbps = 300
warn_below = "1m"
[modem]
port = %q
profile = "quectel"
interface = "no-such-link"
addressing = "external"
resolv_conf = "none"
embms = {dialect = "off"}
`

// bench is the server with its console, and the cameras, with TLS and SRTP.
type bench struct {
	url     string
	server  *rig.Process
	units   []unit
	cameras []*rig.Process
	configs []string // the cameras' files
	modems  []*modemtest.Modem
}

// startBench returns once every camera is in the call. Pictures are width wide.
func startBench(t rig.T, listen string, width int, units []unit) *bench {
	b, password := &bench{units: units}, rand.Text()
	cert, key := rig.Certificate(t, "127.0.0.1")
	command := exec.Command(rig.Binary(t, "mcvideod"), "console", "--listen", listen)
	var members []string
	var users strings.Builder
	for _, u := range units {
		members = append(members, fmt.Sprintf("{user = %q}", u.user))
		fmt.Fprintf(&users, "[[users]]\nid = %q\nname = %q\npassword = %q\n", u.user, u.name, password)
		// The rest of the file follows once the server has a port.
		path := rig.WriteFile(t, t.TempDir(), "bodycam.toml", boardConfig+rig.MCVideo("", u.user))
		b.configs, command.Args = append(b.configs, path), append(command.Args, "--camera", path)
	}
	config := fmt.Sprintf(serverConfig, rig.PSI, cert, key, rig.Group, strings.Join(members, ", ")) + users.String()
	command.Args = append(command.Args, "--config", rig.WriteFile(t, t.TempDir(), "mcvideod.toml", config))
	b.server = rig.Start(t, "server", command)
	b.url = b.server.AwaitLine(`^Console: (\S+)`)[1]
	address := "tls://" + b.server.AwaitLine(`msg=listening .*tls=(\S+)`)[1]

	for i, u := range units {
		dir := filepath.Dir(b.configs[i])
		port := filepath.Join(dir, "modem")
		modem, err := modemtest.New(modemtest.Config{Model: "quectel", Port: port})
		must(t, err)
		t.Cleanup(modem.Close)
		b.modems = append(b.modems, modem)
		b.walk(0)
		picture := source(t, u.video, dir, "street.y4m", func() []byte { return u.street.clip(width) })
		sound := source(t, u.audio, dir, "pips.wav", func() []byte { return pips(u.pitch) })
		rig.WriteFile(t, dir, "bodycam.toml", boardConfig+rig.MCVideo(address, u.user)+fmt.Sprintf(deviceConfig, password, cert, picture, sound, port))
		b.cameras = append(b.cameras, rig.Start(t, u.name, exec.Command(rig.Binary(t, "bodycam"), "run", "--config", b.configs[i])))
	}
	for _, camera := range b.cameras {
		camera.AwaitLine(`msg="call established"`)
	}
	return b
}

// source names the given file, or else one that it makes.
func source(t rig.T, given, dir, name string, generate func() []byte) string {
	if given == "" {
		given = filepath.Join(dir, name)
		must(t, os.WriteFile(given, generate(), 0o600))
	}
	path, err := filepath.Abs(given)
	must(t, err)
	_, err = os.Stat(path)
	must(t, err)
	return "file:" + path
}

// walk puts each unit where it is after this long on a circle of 50 m radius.
func (b *bench) walk(elapsed time.Duration) {
	const radius, lap = 50.0 / 111_195, 4 * time.Minute
	for i, modem := range b.modems {
		u := b.units[i]
		north, east := math.Sincos(2*math.Pi*elapsed.Seconds()/lap.Seconds() + float64(i))
		modem.SetPosition(u.latitude+radius*north, u.longitude+radius*east/math.Cos(u.latitude*math.Pi/180))
	}
}

func must(t rig.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}
