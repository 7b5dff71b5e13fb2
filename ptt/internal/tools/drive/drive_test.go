package drive

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAWideLinkIsUsedToTheCeiling(t *testing.T) {
	if f := Play(Scene{Trace: Steady(10_000_000, 20)})[0]; f.Kbps < 1450 || f.FPS < 29.8 || f.Stale > 0 || f.Speech < 1 {
		t.Errorf("%+v", f)
	}
}

func TestANarrowLinkIsFilledAndNotQueued(t *testing.T) {
	if f := Play(Scene{Trace: Steady(400_000, 60)})[0]; f.Kbps < 280 || f.Age95.Seconds() > 0.5 || f.Speech < 0.98 {
		t.Errorf("%+v", f)
	}
}

// What was sent before the link narrowed takes seconds to cross, and looks like another's queue.
func TestSpeechIsInTimeOnAVeryNarrowLink(t *testing.T) {
	for rate := 90_000; rate <= 140_000; rate += 10_000 {
		if f := Play(Scene{Trace: Steady(rate, 120)})[0]; f.Speech < 0.85 || f.Stale > 0.05 {
			t.Errorf("at %d bit/s: %+v", rate, f)
		}
	}
}

func TestCapacityIsUsedSoonAfterAStall(t *testing.T) {
	trace := slices.DeleteFunc(Steady(3_000_000, 10), func(ms int) bool { return ms >= 2000 && ms < 5000 })
	// The link is there for 7 s. That leaves 1 s to come back in.
	if f := Play(Scene{Trace: trace})[0]; f.Kbps < 0.6*1500 || f.Stale > 0.24 {
		t.Errorf("%+v", f)
	}
}

func TestTwoCamerasShareABottleneck(t *testing.T) {
	for _, rate := range []int{500_000, 1_000_000, 2_000_000} {
		f := Play(Scene{Trace: Steady(rate, 120), Cameras: 2})
		if share := f[0].Kbps / (f[0].Kbps + f[1].Kbps); share < 0.35 || share > 0.65 {
			t.Errorf("at %d bit/s: %+v", rate, f)
		}
	}
}

// Which camera's pictures queue behind the other's depends on when in a frame interval each begins.
// The real programs scatter more than these models, so the bounds are closer than 35% to 65%.
func TestTwoCamerasShareAShallowQueueInEveryPhase(t *testing.T) {
	for _, rate := range []int{1_600_000, 2_000_000} {
		for apart := 100 * time.Millisecond; apart < 134*time.Millisecond; apart += 2 * time.Millisecond {
			f := Play(Scene{Trace: Steady(rate, 35), Cameras: 2, Apart: apart, Buffer: rate / 80})
			if share := f[0].Kbps / (f[0].Kbps + f[1].Kbps); share < 0.4 || share > 0.6 {
				t.Errorf("at %d bit/s and %v apart, the first has %.0f%%", rate, apart, 100*share)
			}
		}
	}
}

func TestThePictureIsUsableBesideAnUpload(t *testing.T) {
	for _, rate := range []int{1_000_000, 2_000_000} {
		for _, queue := range []int{120, 200, 240, 300, 600} { // In milliseconds.
			if f := Play(Scene{Trace: Steady(rate, 120), Upload: true, Buffer: rate * queue / 8000})[0]; f.Kbps < 200 || f.FPS < 15 || f.Stale > 0.05 {
				t.Errorf("at %d bit/s with %d ms of queue: %+v", rate, queue, f)
			}
		}
	}
}

// The bounds are a little short of today's figures, so that a change that harms them is noticed.
func TestADriveStaysFresh(t *testing.T) {
	trace := Generate(101, 120)
	reference := Play(Scene{Trace: trace, Sender: Ideal})[0]
	for sender, allowed := range map[Sender]Figures{
		EveryPacket:  {Stale: 0.015, Kbps: 0.85, Speech: 0.015},
		ReportsAlone: {Stale: 0.06, Kbps: 0.6, Speech: 0.08},
	} {
		f := Play(Scene{Trace: trace, Sender: sender})[0]
		if f.Stale > reference.Stale+allowed.Stale || f.Kbps < reference.Kbps*allowed.Kbps || f.Speech < reference.Speech-allowed.Speech {
			t.Errorf("%s: %+v, beside %+v", sender, f, reference)
		}
	}
}

func TestAWindowPastTheEndIsRefused(t *testing.T) {
	if window, err := Steady(1_000_000, 10).Window(10, 60); err == nil {
		t.Errorf("got %v", window)
	}
}

func TestABadTraceIsRefused(t *testing.T) {
	for _, text := range []string{"", "0\n", "5\n4\n2000\n", "-1\n2000\n", "1.5\n2000\n", "99999999999\n", strings.Repeat("1", 100_000)} {
		if _, err := ReadTrace(strings.NewReader(text)); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

func FuzzReadTrace(f *testing.F) {
	f.Add("\ufeff0\r\n0\r\n\r\n1200")
	f.Fuzz(func(t *testing.T, text string) {
		if trace, err := ReadTrace(strings.NewReader(text)); err == nil && (len(trace) == 0 || !slices.IsSorted(trace)) {
			t.Errorf("%q gives %v", text, trace)
		}
	})
}
