package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"bodycam/ptt"
)

const (
	pressesPerRound = 8
	frameMillis     = 1000.0 / fps
)

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

// transmission is one press that was granted.
type transmission struct {
	pressed time.Time
	ssrc    uint32
}

func (b *bench) latency() {
	c := startCall(b.t, b.devices())
	defer c.end()
	b.measureLatency(c, "", func(datagrams []datagram) []datagram { return datagrams })
}

// measureLatency reads the capture through open, and adds suffix to the name of each measure.
// It returns the milliseconds from each press to its request.
func (b *bench) measureLatency(c *call, suffix string, open func([]datagram) []datagram) (toRequest samples) {
	var presses []transmission
	var long uint32
	datagrams := capturePackets(b.t, func() {
		for range pressesPerRound * b.rounds {
			presses = append(presses, c.transmitBriefly())
		}
		long = c.goLive()
		time.Sleep(b.clip.duration())
	})
	datagrams = open(datagrams)
	legs := videoLegs(datagrams)
	var toKey samples
	for _, p := range presses {
		request := b.firstControl(datagrams, p.pressed, "MCV0") // Transmission Request
		grant := b.firstControl(datagrams, request, "MCV1")     // Transmission Granted
		toRequest = append(toRequest, millis(request.Sub(p.pressed)))
		toKey = append(toKey, millis(legsOf(b.t, legs, p.ssrc, 1)[0].units[0].at.Sub(grant)))
	}
	b.reportLatency("Button edge to Transmission Request"+suffix, toRequest, frameMillis/10)
	b.reportLatency("Grant to the key frame's last packet"+suffix, toKey, 2*frameMillis)
	var toViewer samples
	captured := b.captureClock(datagrams, long)
	for _, u := range legsOf(b.t, legs, long, 2)[1].units {
		toViewer = append(toViewer, millis(u.at.Sub(captured(u.timestamp))))
	}
	b.reportLatency("Capture to the viewer's complete frame"+suffix, toViewer, 2*frameMillis)
	return toRequest
}

func (b *bench) reportLatency(name string, s samples, limit float64) {
	figure := fmt.Sprintf("%.2f; median %s of %d", s.percentile(95), s.format(2), len(s))
	b.report.absolute(name+", ms", figure, fmt.Sprintf("95%% within %.1f", limit), s.percentile(95) <= limit)
}

// transmitBriefly presses the button at no particular point between two frames,
// and ends the transmission soon after.
func (c *call) transmitBriefly() transmission {
	button, err := os.OpenFile(filepath.Join(c.Dir, "transmit"), os.O_WRONLY, 0)
	must(c.t, err)
	defer button.Close()
	level := func(level string) {
		_, err := button.WriteString(level)
		must(c.t, err)
		time.Sleep(120 * time.Millisecond)
	}
	time.Sleep(150*time.Millisecond + rand.N(time.Second/fps))
	t := transmission{pressed: time.Now()}
	level("1")
	level("0")
	t.ssrc = c.AwaitTransmit(ptt.Live).Grant.VideoSSRC
	c.Button("transmit")
	c.AwaitTransmit(ptt.Idle)
	return t
}

// firstControl returns when the next message of a name with subtype 0 was sent.
func (b *bench) firstControl(datagrams []datagram, after time.Time, name string) time.Time {
	i := slices.IndexFunc(datagrams, func(d datagram) bool { return !d.at.Before(after) && d.isControl(name, 0) })
	if i < 0 {
		b.t.Fatalf("no %s message followed a press", name)
	}
	return datagrams[i].at
}

// captureClock turns a stream's timestamps into the times at which its pictures
// were taken, by its first sender report.
func (b *bench) captureClock(datagrams []datagram, ssrc uint32) func(uint32) time.Time {
	for _, d := range datagrams {
		var report rtcp.SenderReport
		if d.isRTCP() && report.Unmarshal(d.payload) == nil && report.SSRC == ssrc {
			at := rtp.AbsCaptureTimeExtension{Timestamp: report.NTPTime}.CaptureTime()
			return func(timestamp uint32) time.Time {
				return at.Add(time.Duration(int32(timestamp-report.RTPTime)) * time.Second / 90000)
			}
		}
	}
	b.t.Fatalf("the agent sent no sender report")
	return nil
}
