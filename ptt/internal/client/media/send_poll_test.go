package media

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"bodycam/ptt/internal/proto/sdp"
	rtpx "bodycam/ptt/internal/rtp"
)

// arrivalOf is a server's compound report that one packet of SSRC 2 has just arrived.
func arrivalOf(t *testing.T, sequence uint16) []byte {
	block := rtcp.CCFeedbackReportBlock{MediaSSRC: 2, BeginSequence: sequence, MetricBlocks: []rtcp.CCFeedbackMetricBlock{{Received: true}}}
	datagram, err := rtpx.Compound(&rtcp.ReceiverReport{SSRC: 9}, 9, "server", &rtcp.CCFeedbackReport{ReportBlocks: []rtcp.CCFeedbackReportBlock{block}})
	if err != nil {
		t.Fatal(err)
	}
	return datagram
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func TestFeedbackIsReadWithThePicturesAndAlsoOnceTheyStop(t *testing.T) {
	b := agreeing(t, ccfbLines)
	sender, encoder := b.transmit(1, 2)
	sender.Video(picture(true, 10, 1, time.Now()))
	b.nextRTP(sdp.Video)
	eventually(t, "polling", func() bool {
		b.deliver(sdp.Video, arrivalOf(t, b.nextRTP(sdp.Video).SequenceNumber), Formats{}, false)
		sender.Video(picture(false, 10, 1, time.Now()))
		return sender.polling.Load()
	})
	request, _ := (&rtcp.PictureLossIndication{MediaSSRC: 2}).Marshal()
	b.send(sdp.Video, request)
	eventually(t, "a request to be polled", func() bool {
		sender.Congested()
		return strings.Count(encoder.String(), "key") == 1
	})
	b.send(sdp.Video, request)
	eventually(t, "a request to be read without a picture", func() bool { return strings.Count(encoder.String(), "key") == 2 })
}

func TestFeedbackOnEveryPacketAllocatesNothing(t *testing.T) {
	b := agreeing(t, ccfbLines)
	sender, _ := b.transmit(1, 2)
	unit := picture(true, 10, 1, time.Now())
	sender.Video(unit)
	sequence := b.nextRTP(sdp.Video).SequenceNumber + 1
	report := arrivalOf(t, 0)
	allocations := testing.AllocsPerRun(200, func() {
		binary.BigEndian.PutUint16(report[len(report)-12:], sequence)
		b.deliver(sdp.Video, report, Formats{}, false)
		sender.Video(unit)
		sequence += 2
	})
	sender.Stop()
	if allocations != 0 || !sender.pacer.control.Active() {
		t.Errorf("%v allocations a report; read: %t", allocations, sender.pacer.control.Active())
	}
}
