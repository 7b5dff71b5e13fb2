package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/pion/srtp/v3"

	"bodycam/build/internal/rig"
)

// videoPayloader is the peer's element that makes RTP packets of H.264.
var videoPayloader = fmt.Sprintf("rtph264pay pt=%d", videoPayloadType)

// peer is a running GStreamer pipeline.
type peer struct {
	*rig.Process
	t       rig.T
	started time.Time
	played  time.Duration // known once it is stopped
}

// startPeer links the elements of each branch, one after the other.
func startPeer(t rig.T, branches ...[]string) *peer {
	args := []string{"--eos-on-shutdown"}
	for _, branch := range branches {
		args = append(args, strings.Fields(strings.Join(branch, " ! "))...)
	}
	p := &peer{Process: rig.Start(t, "GStreamer", exec.Command("gst-launch-1.0", args...)), t: t}
	p.AwaitLine("New clock")
	p.started = time.Now()
	return p
}

// stop lets the pipeline empty its queues.
func (p *peer) stop() {
	p.played = time.Since(p.started)
	p.Signal(os.Interrupt)
	if state := p.Wait(); !state.Success() {
		p.t.Fatalf("GStreamer ended with %v", state)
	}
}

// encode describes all the video of one encoder. A pipeline that reads a file falls
// behind where a camera would drop frames, so the frames that it owes count as dropped.
func (p *peer) encode(name string, units []unit) encode {
	const slack = fps / 2 // for the time that starting and stopping take
	owed := int(p.played.Seconds()*fps) - len(units)
	if owed < -2*fps {
		p.t.Fatalf("GStreamer is not paced: it made %d frames in %v", len(units), p.played)
	}
	return encode{name: name, units: units, dropped: max(0, owed-slack)}
}

// receiver takes a peer's packets. They are read at once, as the agent's are, since
// waking a reader costs the sender.
type receiver struct {
	t         rig.T
	conn      *net.UDPConn
	key       []byte // the SRTP master key and salt, if there is protection
	reading   sync.WaitGroup
	datagrams []datagram
}

// The lengths of an SRTP master key and salt for AEAD_AES_128_GCM (RFC 7714 section 12).
const keyLength, saltLength = 16, 12

func startReceiver(t rig.T) *receiver {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetReadBuffer(4<<20))
	r := &receiver{t: t, conn: conn}
	r.reading.Go(func() {
		buffer := make([]byte, 2048)
		for {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			r.datagrams = append(r.datagrams, datagram{payload: bytes.Clone(buffer[:n])})
		}
	})
	return r
}

func startSecureReceiver(t rig.T) *receiver {
	r := startReceiver(t)
	r.key = make([]byte, keyLength+saltLength)
	_, _ = rand.Read(r.key) // It never fails.
	return r
}

// sink returns the elements that send RTP packets to r. Properties of udpsink can be appended.
func (r *receiver) sink() string {
	sink := fmt.Sprintf("udpsink host=127.0.0.1 port=%d", r.conn.LocalAddr().(*net.UDPAddr).Port)
	if r.key == nil {
		return sink
	}
	return fmt.Sprintf("srtpenc key=%x rtp-cipher=aes-128-gcm rtcp-cipher=aes-128-gcm rtp-auth=null rtcp-auth=null ! %s", r.key, sink)
}

// video ends the reception, and returns the pictures.
func (r *receiver) video() []unit {
	must(r.t, r.conn.Close())
	r.reading.Wait()
	if r.key != nil {
		context, err := srtp.CreateContext(r.key[:keyLength], r.key[keyLength:], srtp.ProtectionProfileAeadAes128Gcm)
		must(r.t, err)
		for i, d := range r.datagrams {
			r.datagrams[i].payload, err = context.DecryptRTP(nil, d.payload, nil)
			must(r.t, err)
		}
	}
	legs := videoLegs(r.datagrams)
	if len(legs) != 1 {
		r.t.Fatalf("GStreamer sent %d video streams, not one", len(legs))
	}
	return legs[0].units
}
