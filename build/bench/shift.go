package main

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"time"
)

// The budgets of a state, against GStreamer.
const (
	maxCPURatio    = 0.80
	maxPSNRLoss    = 0.3
	maxMemoryRatio = 1.25
	// maxRateRatio keeps PSNR from being bought with bits.
	maxRateRatio = 1.05
)

// preEvent is how much the agent keeps while buffering, as it does by default.
const preEvent = 30 * time.Second

// state is what a camera does during a part of its shift.
type state struct {
	name string
	// evidence is kept in memory, or on storage while the camera is also live.
	live, evidence bool
}

var states = []state{
	{name: "buffering", evidence: true},
	{name: "live", live: true},
	{name: "both", live: true, evidence: true},
}

// The names of the two encodes.
const liveEncode, evidenceEncode = "live", "evidence"

// shift races the agent against GStreamer in each state, with each source.
func (b *bench) shift() {
	for _, source := range sources {
		if !chosen(b.source, source.name) {
			continue
		}
		rounds := b.rounds
		if source != i420 && b.source == "" {
			rounds = 1
		}
		scene := b.makeScene(source, rounds)
		for _, s := range states {
			if chosen(b.state, s.name) {
				b.t.Logf("  %s, %s", s.name, source.name)
				b.raceState(s, scene, rounds)
			}
		}
		must(b.t, scene.file.Close())
	}
}

// raceState also compares memory and runs x264, in the state live with I420.
func (b *bench) raceState(s state, scene scene, rounds int) {
	liveOnly := scene.source == i420 && !s.evidence
	contenders := []contender{b.agentIn(s, scene), b.peerIn(s, scene, "GStreamer", openH264Element)}
	if liveOnly {
		contenders = append(contenders, b.peerIn(s, scene, "GStreamer with x264", x264Element))
	}
	results := b.race(rounds, b.clip.duration(), contenders...)
	title := s.name + ", " + scene.name
	if !s.live {
		rounds = min(rounds, int(preEvent/b.clip.duration()))
	}
	for _, c := range results {
		for i := range c.encodes {
			b.judge(&c.encodes[i], scene.truth, rounds)
		}
		b.report.costs(title, c)
	}
	agent, peer := results[0], results[1]
	b.reportState(title, agent, peer, !scene.still)
	if liveOnly {
		b.report.ratio("Resident memory, live only, MiB", agent.resident, peer.resident, 1, maxMemoryRatio)
	}
}

func (b *bench) reportState(title string, agent, peer costs, hasBudget bool) {
	cpu := agent.percent.against(peer.percent, ratio)
	var gains []string
	worstGain := math.Inf(1)
	dropped := 0
	overspent := false
	for i, e := range agent.encodes {
		gain := e.psnr - peer.encodes[i].psnr
		gains = append(gains, fmt.Sprintf("%+.2f %s", gain, e.name))
		worstGain = min(worstGain, gain)
		dropped += e.dropped
		overspent = overspent || e.kbps > maxRateRatio*peer.encodes[i].kbps
	}
	result := "no budget"
	if hasBudget {
		result = verdict(cpu.median() <= maxCPURatio && worstGain >= -maxPSNRLoss && dropped == 0 && !overspent)
	}
	b.report.states.add(title, agent.percent.brief(1), peer.percent.brief(1), cpu.format(2), strings.Join(gains, ", "), fmt.Sprint(dropped), result)
}

// agentIn starts the agent in a state, in a call with SRTP.
func (b *bench) agentIn(s state, scene scene) contender {
	config := scene.cameraSection() + microphoneSection(b.speech)
	var identityFile string
	if s.evidence {
		var section string
		section, identityFile = evidenceSection(b.t)
		config += section
	}
	c := startSecureCall(b.t, config)
	if s.live {
		c.goLive() // With [evidence], that starts a recording.
	}
	collect := func() (encodes []encode) {
		if s.live {
			encodes = append(encodes, encode{name: liveEncode, units: savedVideo(b.t, c.seen)})
		}
		if s.evidence {
			encodes = append(encodes, encode{name: evidenceEncode, units: savedVideo(b.t, c.exportRecording(identityFile))})
		}
		return encodes
	}
	stop := func() {
		if s.evidence {
			c.saveRecording()
		}
		c.end()
	}
	return contender{"Agent", c.Process, stop, collect}
}

// speechElement is AMR-WB at 23.85 kbit/s.
const speechElement = "voamrwbenc band-mode=8"

func openH264Element(bitRate int) string {
	return fmt.Sprintf("openh264enc complexity=low bitrate=%d", bitRate)
}

func x264Element(bitRate int) string {
	return fmt.Sprintf("x264enc speed-preset=ultrafast tune=zerolatency threads=1 key-int-max=%d bitrate=%d", 2*fps, bitRate/1000)
}

// peerIn starts a GStreamer pipeline that does the job of a state.
func (b *bench) peerIn(s state, scene scene, name string, encoder func(bitRate int) string) contender {
	video, sound := startSecureReceiver(b.t), startSecureReceiver(b.t)
	recording := filepath.Join(b.t.TempDir(), "recording.mkv")
	var (
		camera     = scene.planarCamera()
		microphone = "filesrc location=" + b.speech + " ! wavparse"
		sendVideo  = encoder(liveRate) + " ! " + videoPayloader + " ! " + video.sink() + " sync=false async=false"
		sendSound  = speechElement + " ! rtpamrpay ! " + sound.sink() + " async=false"
		store      = "h264parse ! matroskamux name=file streamable=true ! filesink async=false location=" + recording
		// This queue lets nothing out until the pipeline is stopped.
		hold = "queue max-size-buffers=0 max-size-bytes=0 max-size-time=0 min-threshold-buffers=1000000"
	)
	var branches [][]string
	switch {
	case !s.live:
		branches = [][]string{{camera, encoder(evidenceRate), hold, store}}
	case !s.evidence:
		branches = [][]string{{camera, sendVideo}, {microphone, sendSound}}
	default:
		branches = [][]string{
			{camera, "tee name=picture", "queue", encoder(evidenceRate), store},
			{"picture.", sendVideo},
			{microphone, "tee name=sound", "queue", "file."},
			{"sound.", sendSound},
		}
	}
	p := startPeer(b.t, branches...)
	collect := func() (encodes []encode) {
		if s.live {
			encodes = append(encodes, p.encode(liveEncode, video.video()))
		}
		if s.evidence {
			encodes = append(encodes, p.encode(evidenceEncode, savedVideo(b.t, recording)))
		}
		return encodes
	}
	return contender{name, p.Process, p.stop, collect}
}
