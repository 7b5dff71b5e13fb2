package media

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"bodycam/ptt/internal/client/congestion"
	"bodycam/ptt/internal/proto/sdp"
)

// besideAnUpload returns a controller whose packets have queued for a second, whatever its rate.
func besideAnUpload(t *testing.T) *congestion.Controller {
	c := congestion.New(1_000_000)
	start := time.Now().Add(-time.Minute)
	for n := range uint16(200) {
		sent := time.Duration(n) * 50 * time.Millisecond
		arrived := sent + time.Duration(min(n, 1))*time.Second
		c.Sent(start.Add(sent), n, 100)
		c.Feedback(start.Add(arrived), []congestion.Arrival{{Sequence: n, At: arrived}})
	}
	if !c.Shared() {
		t.Fatal("the upload was not noticed")
	}
	return c
}

func TestALossPastRepairBringsAKeyFrameThatIsRepeated(t *testing.T) {
	for name, c := range map[string]struct {
		shared  bool
		newsAge time.Duration
		thaws   bool
	}{
		"late news beside an upload":   {true, resendFor, true},
		"timely news beside an upload": {true, 0, false},
		"late news on our own link":    {false, resendFor, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := established(t)
			sender, encoder := b.transmit(1, 2)
			adjust := func(change func(*pacer)) {
				sender.mu.Lock()
				defer sender.mu.Unlock()
				change(&sender.pacer)
			}
			if c.shared {
				adjust(func(p *pacer) { p.control = besideAnUpload(t) })
			}
			sender.Video(picture(true, 10, 1, time.Now()))
			first := b.nextRTP(sdp.Video).SequenceNumber
			now := time.Now()
			adjust(func(p *pacer) { p.outbox.slot(0).at = now.Add(-c.newsAge) })
			sender.feedback(sdp.Video, &rtcp.TransportLayerNack{MediaSSRC: 2, Nacks: []rtcp.NackPair{{PacketID: first}}}, now)
			if asked := slices.Contains(strings.Fields(encoder.String()), "key"); asked != c.thaws {
				t.Errorf("the encoder got %q", encoder)
			}

			// Each key frame has two packets, and each other picture one.
			const others = 6
			for _, key := range []uint16{2, 4 + others} {
				sender.Video(picture(true, 10, 2, time.Now()))
				adjust(func(p *pacer) { p.thaw.until = p.thaw.until.Add(patience) }) // The machine may be slow.
				sent := map[uint16]int{}
				for n := range uint16(others) {
					sender.Video(picture(false, 10, 3, time.Now()))
					for sent[key+2+n] == 0 {
						sent[b.nextRTP(sdp.Video).SequenceNumber-first]++
					}
				}
				want := 1
				if c.thaws && key == 2 {
					want += thawCopies
				}
				if sent[key] != want || sent[key+1] != want {
					t.Errorf("packets %d and %d should leave %d times each: %v", key, key+1, want, sent)
				}
			}
		})
	}
}

func TestAThawIsRepeatedOnlyWhileThatHelps(t *testing.T) {
	const first, end = 10, 12
	now := time.Now()
	for name, c := range map[string]struct {
		sent, waiting, want int
		age                 time.Duration
	}{
		"it has left":            {sent: end, want: thawCopies * (end - first)},
		"half of it has left":    {sent: first + 1, want: 1},
		"the viewer has gone on": {sent: end, age: nackedVideoWait + time.Millisecond},
		"too many resends wait":  {sent: end, waiting: maxResends},
	} {
		p := pacer{outbox: &outbox{sent: c.sent}, resends: make([]int, c.waiting), thaw: thaw{due: true}}
		p.thaw.begin(first, end, now)
		for range 10 {
			p.repeatThaw(now.Add(c.age))
		}
		if got := len(p.resends) - c.waiting; got != c.want {
			t.Errorf("%s: %d copies, want %d", name, got, c.want)
		}
	}
}

func TestAThawThatNeverLeftIsStillDue(t *testing.T) {
	for end, want := range map[int]bool{10: true, 12: false} {
		thaw := thaw{first: 10, length: 2}
		if thaw.renewIfDropped(end); thaw.due != want {
			t.Errorf("with the outbox cut to %d, due is %t", end, thaw.due)
		}
	}
}
