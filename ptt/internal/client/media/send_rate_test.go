package media

import (
	"testing"
	"time"

	"github.com/pion/rtcp"

	"bodycam/ptt/internal/proto/sdp"
)

func TestAReportOfNothingPausesCodingAndThinsSpeech(t *testing.T) {
	b := established(t)
	sender, encoder := b.transmit(1, 2)
	sender.Video(picture(true, 10, 1, time.Now()))
	b.nextRTP(sdp.Video)
	covers := func(sequence uint16) *rtcp.ReceiverReport {
		return &rtcp.ReceiverReport{Reports: []rtcp.ReceptionReport{{SSRC: 2, LastSequenceNumber: uint32(sequence)}}}
	}
	sender.feedback(sdp.Video, covers(b.nextRTP(sdp.Video).SequenceNumber), time.Now().Add(reportInterval))
	sender.requestMode(2)
	muchLater := time.Now().Add(time.Hour)
	sender.readEmptyReport(muchLater)
	if sender.Congested() {
		t.Error("paused with nothing under way")
	}

	sender.Video(picture(false, 10, 2, time.Now()))
	sender.readEmptyReport(muchLater)
	sender.Speech(speech(1), time.Now())
	if !sender.Congested() {
		t.Error("coding goes on in a stall")
	}
	sender.mu.Lock()
	sender.pacer.pictureAt = time.Now().Add(-longestPause)
	sender.mu.Unlock()
	if sender.Congested() {
		t.Error("reports that keep coming let no picture go")
	}

	sender.feedback(sdp.Video, covers(b.nextRTP(sdp.Video).SequenceNumber), time.Now())
	sender.Speech(speech(1), time.Now())
	if sender.Congested() || encoder.String() != "mode2 mode0 mode2" {
		t.Errorf("after the stall, congested is %t and the encoder got %q", sender.Congested(), encoder)
	}
}

// Beside an upload the reports' target stays high, though far less is being sent.
func TestOnlyADeepCutOfWhatIsSentStartsVideoAfresh(t *testing.T) {
	for shared, afresh := range map[bool]bool{false: true, true: false} {
		sender, _ := established(t).transmit(1, 2)
		sender.mu.Lock()
		p := &sender.pacer
		if shared {
			p.control = besideAnUpload(t)
		}
		now := time.Now()
		sender.applyRate(now)
		p.reports.Cut(now, 400_000)
		sender.applyRate(now)
		if p.abandonedAt.Equal(now) != afresh {
			t.Errorf("shared %t: want a fresh start: %t", shared, afresh)
		}
		sender.mu.Unlock()
	}
}
