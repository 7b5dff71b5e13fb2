package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"

	"filippo.io/age"

	"bodycam/build/internal/rig"
	"bodycam/ptt"
)

// call is the agent, joined to a chat group with a server and a viewer.
type call struct {
	*rig.Camera
	t      rig.T
	server *rig.Server
	viewer *rig.Process
	seen   string // the file in which the viewer saves the video
}

// startCall gives the agent a transmit button and the sections in config. Nothing is encrypted.
func startCall(t rig.T, config string) *call {
	server := rig.StartServer(t, rig.OpenServer(":0"))
	return joinCall(t, server, server.URL("tcp"), config)
}

// startSecureCall is startCall with TLS and SRTP.
func startSecureCall(t rig.T, config string) *call {
	cert, key := rig.Certificate(t, "127.0.0.1")
	password := rand.Text()
	server := rig.StartServer(t, rig.SecureServer("127.0.0.1:0", cert, key, password))
	credentials := fmt.Sprintf("password = %q\nca_file = %q\n", password, cert)
	c := joinCall(t, server, server.URL("tls"), credentials+config, "--ca", cert, "--password", password)
	if !c.Status().Encrypted {
		t.Fatalf("the call has no SRTP")
	}
	return c
}

// joinCall takes a config that may begin with more keys of [mcvideo].
func joinCall(t rig.T, server *rig.Server, url, config string, viewerFlags ...string) *call {
	c := &call{t: t, server: server, seen: filepath.Join(t.TempDir(), "seen.mp4")}
	c.viewer = rig.StartDispatcher(t, url, c.seen, viewerFlags...)
	c.Camera = rig.StartCamera(t, rig.MCVideo(url, rig.Unit)+config+buttonAndRate())
	c.AwaitReady()
	return c
}

func buttonAndRate() string {
	return fmt.Sprintf("[live]\nbitrate_kbps = %d\n[buttons]\ntransmit = \"file:transmit\"\n", liveRate/1000)
}

// cameraSection plays a file. More keys can be appended.
func cameraSection(path string) string {
	return fmt.Sprintf("[camera]\nsource = %q\nencoder = \"software\"\n", "file:"+path)
}

func microphoneSection(path string) string {
	return fmt.Sprintf("[microphone]\nsource = %q\n", "file:"+path)
}

// evidenceSection has recordings encrypted, and returns the file with the key that opens them.
func evidenceSection(t rig.T) (section, identityFile string) {
	identity, err := age.GenerateX25519Identity()
	must(t, err)
	section = fmt.Sprintf("[evidence]\npre_event = %q\nbitrate_kbps = %d\nrecipients = [%q]\n", preEvent, evidenceRate/1000, identity.Recipient())
	return section, rig.WriteFile(t, t.TempDir(), "agency.key", identity.String()+"\n")
}

// goLive returns the granted video SSRC.
func (c *call) goLive() uint32 {
	c.Button("transmit")
	return c.AwaitTransmit(ptt.Live).Grant.VideoSSRC
}

// saveRecording ends the recording. If there is none, it first starts one, which
// takes the pre-event buffer.
func (c *call) saveRecording() {
	c.Ctl("record", "start")
	c.Await("a recording", func(s rig.Status) bool { return s.Recording })
	c.Ctl("record", "stop")
	c.Await("the recording to be saved", func(s rig.Status) bool {
		var status struct{ Evidence struct{ Active, Busy bool } }
		must(c.t, json.Unmarshal(s.JSON, &status))
		return !status.Evidence.Active && !status.Evidence.Busy
	})
}

// exportRecording returns the video file of the only recording.
func (c *call) exportRecording(identityFile string) string {
	out := c.t.TempDir()
	rig.Run(c.t, rig.Binary(c.t, "bodycam"), "evidence", "export", "--config", c.Config, "--identity", identityFile, "--out", out)
	copies, err := filepath.Glob(filepath.Join(out, "*.view.mp4"))
	must(c.t, err)
	if len(copies) != 1 {
		c.t.Fatalf("%d recordings were exported, not one", len(copies))
	}
	return strings.TrimSuffix(copies[0], ".view.mp4") + ".mp4"
}

func (c *call) end() {
	c.Stop()
	c.viewer.Stop()
	c.server.Kill()
}
