package capture

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"bodycam/codec/picture"
)

func TestIdleCameraIsWarmAndAGrantCostsOneEncode(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		b.pass(time.Minute)
		if h := b.Health(); h.Camera.State != Working || h.Encoder != "software" || h.Encoded != 0 || b.count(&b.reads) > 32 {
			b.t.Errorf("after a minute idle: %+v, %d reads", h, b.count(&b.reads))
		}
		for range 3 {
			live, v := b.goLive(900_000)
			b.pass(0)
			live.Stop()
			b.pass(time.Second)
			v.want("1 units, 1 keys, 1280 wide at 900000")
		}
		if built := b.count(&b.built); built != 1 {
			b.t.Errorf("%d encoders were started", built)
		}
	})
}

func TestKeyUnitsArePeriodicAndRequestsAreLimited(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		live, v := b.goLive(1_500_000)
		b.pass(10 * time.Second)
		v.want("251 units, 6 keys, 1280 wide at 1500000")
		live.KeyFrame() // too soon, so it is kept
		b.pass(time.Second)
		v.want("25 units, 1 keys, 1280 wide at 1500000")
		for range 500 {
			live.KeyFrame()
			b.pass(10 * time.Millisecond)
		}
		v.want("125 units, 10 keys, 1280 wide at 1500000")
	})
}

func TestPoorLinkNeverLowersTheRecording(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		_, recorded := b.record(1_500_000)
		b.pass(time.Second)
		live, sent := b.goLive(1_500_000)
		b.pass(2 * time.Second)
		recorded.take()
		sent.want("50 units, 1 keys, 1280 wide at 1500000")
		if h := b.Health(); !h.Shared || h.Encoded != 76 {
			b.t.Errorf("the encode is not shared: %+v", h)
		}
		for _, step := range []struct {
			bitRate int
			want    string
		}{
			{900_000, "50 units, 1 keys, 1280 wide at 900000"},
			{300_000, "50 units, 1 keys, 640 wide at 300000"},
			{400_000, "50 units, 1 keys, 640 wide at 400000"}, // within the margin
			{120_000, "25 units, 1 keys, 640 wide at 120000"},
			{50_000, "25 units, 1 keys, 320 wide at 50000"},
			{1_500_000, "50 units, 1 keys, 1280 wide at 1500000"},
		} {
			live.SetBitRate(step.bitRate)
			b.pass(2 * time.Second) // The shape follows after half a second.
			sent.take()
			recorded.want("50 units, 1 keys, 1280 wide at 1500000")
			b.pass(2 * time.Second)
			sent.want(step.want)
			recorded.want("50 units, 1 keys, 1280 wide at 1500000")
		}
		if h := b.Health(); !h.Shared || h.Dropped != 0 {
			b.t.Errorf("once the link is back: %+v", h)
		}
	})
}

func TestLossyLinkDoesNotFillTheRecordingWithKeyUnits(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		_, recorded := b.record(1_500_000)
		live, sent := b.goLive(1_500_000)
		for range 80 {
			live.KeyFrame()
			b.pass(100 * time.Millisecond)
		}
		_, recordedKeys := recorded.take()
		if _, sentKeys := sent.take(); recordedKeys > 5 || sentKeys < 14 {
			b.t.Errorf("%d key units recorded, %d sent", recordedKeys, sentKeys)
		}
	})
}

func TestSlowLiveEncoderCostsTheRecordingNothing(t *testing.T) {
	onBoard(t, settings{slowRate: 900_000, encodeTime: 70 * time.Millisecond}, func(b *board) {
		_, recorded := b.record(3_000_000)
		_, sent := b.goLive(900_000)
		b.pass(4 * time.Second)
		recorded.want("101 units, 3 keys, 1280 wide at 3000000")
		sent.want("50 units, 2 keys, 1280 wide at 900000")
		if dropped := b.Health().Dropped; dropped != 50 {
			b.t.Errorf("%d counted as dropped", dropped)
		}
	})
}

func TestUnpluggedCameraIsReportedAndResumes(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		_, v := b.goLive(1_500_000)
		b.pass(time.Second)
		<-b.Changed()
		b.with(func() { b.cameraErr = errors.New("no such device") })
		b.pass(time.Minute)
		v.take()
		if c := b.Health().Camera; c.State != Failed || c.Problem != "no such device" || c.Failures != 1 || len(b.Changed()) == 0 {
			b.t.Errorf("unplugged: %+v", c)
		}
		if err := b.Check(); err != nil {
			b.t.Errorf("the watchdog would restart the agent: %v", err)
		}
		b.with(func() { b.cameraErr = nil })
		b.pass(lastRetry + time.Second)
		if units, _ := v.take(); len(units) < 25 || !units[0].key || b.Health().Camera.State != Working {
			b.t.Errorf("plugged in: %d units, %+v", len(units), b.Health().Camera)
		}
	})
}

func TestFaultOfAnIdleCameraIsNoticed(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		b.with(func() { b.cameraErr = errors.New("stalled") })
		if b.pass(probeInterval); b.Health().Camera.State != Failed {
			b.t.Errorf("%+v", b.Health().Camera)
		}
	})
}

func TestUnreadableFramesAreAFaultForAsLongAsTheyLast(t *testing.T) {
	onBoard(t, settings{}, func(b *board) {
		b.goLive(1_500_000)
		b.with(func() { b.damaged = true })
		if b.pass(time.Second); b.Health().Camera.State != Working || b.Health().Dropped == 0 {
			b.t.Errorf("after a few: %+v", b.Health())
		}
		b.pass(time.Second)
		for range 50 {
			if b.pass(100 * time.Millisecond); !strings.Contains(b.Health().Camera.Problem, "cannot be read") {
				b.t.Fatalf("after many: %+v", b.Health().Camera)
			}
		}
	})
}

func TestHardwareEncoderFallsBackAndReturns(t *testing.T) {
	broken := errors.New("driver fault")
	for name, fault := range map[string]func(*settings){
		"fails mid-stream": func(s *settings) { s.hardwareErr = broken },
		"makes no key":     func(s *settings) { s.deaf = true },
	} {
		onBoard(t, settings{hardware: true, format: picture.NV12}, func(b *board) {
			live, v := b.goLive(1_500_000)
			b.pass(time.Second)
			if h := b.Health(); h.Encoder != "hardware" || b.count(&b.unconverted) != 26 {
				b.t.Errorf("%s: at first %+v", name, h)
			}
			b.with(func() { fault(&b.settings) })
			b.pass(4 * time.Second)
			units, _ := v.take()
			if h := b.Health(); len(units) < 125 || units[124].name != "software" || h.Encoder != "software" || h.EncoderProblem == "" || h.Camera.Failures != 0 {
				b.t.Errorf("%s: %d units, then %+v", name, len(units), h)
			}
			b.with(func() { b.hardwareErr, b.deaf = nil, false })
			live.Stop()
			b.pass(hardwareRest + 2*probeInterval)
			if h := b.Health(); h.Encoder != "hardware" || h.EncoderProblem != "" {
				b.t.Errorf("%s: later %+v", name, h)
			}
		})
	}
	onBoard(t, settings{hardware: true, hardwareOpenErr: broken}, func(b *board) {
		if h := b.Health(); h.Encoder != "software" || h.EncoderProblem != "driver fault" || h.Camera.State != Working {
			b.t.Errorf("will not start: %+v", h)
		}
	})
}

func TestHungEncoderIsReportedToTheWatchdog(t *testing.T) {
	for _, recording := range []bool{false, true} {
		onBoard(t, settings{slowRate: 900_000, encodeTime: time.Minute}, func(b *board) {
			if recording {
				b.record(3_000_000)
			}
			b.goLive(900_000)
			if b.pass(maxStep + time.Second); b.Check() == nil {
				b.t.Errorf("not reported with recording %v", recording)
			}
		})
	}
}

func TestCameraThatEncodesIsPassedThrough(t *testing.T) {
	onBoard(t, settings{format: picture.H264}, func(b *board) {
		live, sent := b.goLive(1_000_000)
		b.pass(3 * time.Second)
		sent.want("75 units, 2 keys, 1280 wide at 1000000")
		live.SetBitRate(300_000)
		b.pass(time.Second)
		sent.want("25 units, 1 keys, 1280 wide at 1000000, 1280 wide at 300000")

		_, recorded := b.record(2_000_000)
		b.pass(10 * time.Second)
		recorded.want("249 units, 6 keys, 1280 wide at 2000000")
		units, keys := sent.take()
		bits := 0
		for _, s := range units {
			bits += 8 * s.bytes
		}
		if keys < 4 || bits > 10*300_000 || b.count(&b.built) != 0 {
			b.t.Errorf("the transmission got %d keys and %d bits in 10 s", keys, bits)
		}
	})
}

// Whatever happens in whatever order, each viewer can decode all it is given, the
// recording keeps its quality, and nothing is left open.
func TestRandomUseKeepsEveryStreamDecodable(t *testing.T) {
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 0))
		rates := []int{1_500_000, 1_500_000, 900_000, 300_000, 60_000}
		s := settings{hardware: seed%2 == 0, format: picture.NV12, slowRate: 900_000, encodeTime: 50 * time.Millisecond}
		if seed%4 == 0 {
			s.latency = 90 * time.Millisecond
			s.skipEvery = 7
		}
		onBoard(t, s, func(b *board) {
			live, _ := b.goLive(1_500_000)
			rec, recorded := b.record(1_500_000)
			for range 150 {
				switch random.IntN(9) {
				case 0:
					live, _ = b.goLive(rates[random.IntN(len(rates))])
				case 1:
					live.Stop()
				case 2:
					rec.Stop()
				case 3:
					rec, recorded = b.record(1_500_000)
				case 4:
					live.KeyFrame()
				case 5:
					b.with(func() { b.hardwareErr = []error{nil, errors.New("fault")}[random.IntN(2)] })
				default:
					live.SetBitRate(rates[random.IntN(len(rates))])
				}
				b.pass(time.Duration(random.IntN(300)) * time.Millisecond)
				units, _ := recorded.take()
				for _, s := range units {
					if s.width != 1280 || s.bitRate != 1_500_000 {
						b.t.Fatalf("seed %d: recorded %+v", seed, s)
					}
				}
			}
		})
	}
}
