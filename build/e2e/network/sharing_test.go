//go:build soak

package network

import (
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/build/internal/rig"
	"bodycam/build/internal/watch"
	"bodycam/internal/netns"
	"bodycam/ptt"
)

// Each scene settles, and is then measured.
const settling, measured = 10 * time.Second, 25 * time.Second

// sharedSite returns nil in the process that should not run the test.
func sharedSite(t *testing.T) *site {
	rig.Run(t, filepath.Join(rig.Root(t), "build/footage.sh")) // While it can be downloaded.
	if !isolated(t) {
		return nil
	}
	return newSite(t)
}

// narrow gives one of the router's interfaces a rate, and a queue that holds so long a time.
func (s *site) narrow(device string, kbps int, queue time.Duration) {
	run(s.t, fmt.Sprintf("tc qdisc add dev %s root tbf rate %dkbit burst 4kb latency %dms", device, kbps, queue.Milliseconds()))
}

func goLive(unit *rig.Camera) {
	unit.Ctl("transmit", "start")
	unit.AwaitTransmit(ptt.Live)
}

// seen is the measured end of a saved stream.
type seen struct{ kbps, fps, freeze float64 }

// savedStreams stops a dispatcher, and has FFmpeg decode each stream that it saved.
func savedStreams(t *testing.T, desk *rig.Process, want int) (streams []seen) {
	desk.Stop()
	for _, file := range desk.Matches(`"msg":"saved".*"file":"([^"]+)"`) {
		watch.Luma(t, file[1], 16, 16)
		times, sizes := watch.Packets(t, file[1])
		end := times[len(times)-1]
		if end < measured.Seconds() {
			t.Fatalf("the pictures end after %.1f s", end)
		}
		var s seen
		for i := len(times) - 1; i > 0 && times[i] > end-measured.Seconds(); i-- {
			s.kbps += float64(sizes[i]) * 8 / 1000 / measured.Seconds()
			s.fps += 1 / measured.Seconds()
			s.freeze = max(s.freeze, times[i]-times[i-1])
		}
		t.Logf("%.0f kbit/s, %.0f frames/s, longest freeze %.2f s", s.kbps, s.fps, s.freeze)
		streams = append(streams, s)
	}
	if len(streams) != want {
		t.Fatalf("%d streams were saved, want %d", len(streams), want)
	}
	return streams
}

func TestTwoCamerasShareABottleneck(t *testing.T) {
	for name, c := range map[string]struct {
		kbps         int
		queue, apart time.Duration
	}{
		"together_in_a_shallow_queue": {2000, 100 * time.Millisecond, 0},
		"one_later_in_a_deep_queue":   {1200, 2 * time.Second, 8 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			s := sharedSite(t)
			if s == nil {
				return
			}
			sources := footage(t)
			var desk *rig.Process
			var first, second *rig.Camera
			s.core.Do(func() { desk, _ = dispatcher(t, s.server, s.cert) })
			s.field.Do(func() {
				first = camera(t, s.server, s.cert, sources)
				second = cameraOf(t, witness, s.server, s.cert, sources)
			})
			s.narrow("core0", c.kbps, c.queue)
			goLive(first)
			time.Sleep(c.apart)
			goLive(second)
			time.Sleep(settling + measured)
			streams := savedStreams(t, desk, 2)
			both := streams[0].kbps + streams[1].kbps
			if share := streams[0].kbps / both; share < 0.35 || share > 0.65 || both < float64(c.kbps)/2 {
				t.Errorf("one has %.0f%% of %.0f kbit/s; want 35%% to 65%%, of at least half the link", 100*share, both)
			}
		})
	}
}

// upload sends from the field to the core by TCP, until the test ends. It counts what arrives.
func (s *site) upload(algorithm string) *atomic.Int64 {
	t := s.t
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	var listener net.Listener
	var from net.Conn
	var err error
	s.core.Do(func() { listener, err = net.Listen("tcp", "192.0.2.1:0") })
	check(err)
	defer listener.Close()
	s.field.Do(func() { from, err = net.Dial("tcp", listener.Addr().String()) })
	check(err)
	to, err := listener.Accept()
	check(err)
	raw, err := from.(*net.TCPConn).SyscallConn()
	check(err)
	check(raw.Control(func(fd uintptr) {
		check(unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, algorithm))
	}))

	var arrived atomic.Int64
	var ends sync.WaitGroup
	ends.Go(func() {
		block := make([]byte, 16<<10)
		for {
			if _, err := from.Write(block); err != nil {
				return
			}
		}
	})
	ends.Go(func() {
		for {
			n, err := io.CopyN(io.Discard, to, 4096)
			arrived.Add(n)
			if err != nil {
				return
			}
		}
	})
	t.Cleanup(func() {
		_ = from.Close()
		_ = to.Close()
		ends.Wait()
	})
	return &arrived
}

func TestThePictureIsUsableBesideAnUpload(t *testing.T) {
	for name, queue := range map[string]time.Duration{"shallow_queue": 60 * time.Millisecond, "deep_queue": time.Second} {
		t.Run(name, func(t *testing.T) {
			s := sharedSite(t)
			if s == nil {
				return
			}
			sources := footage(t)
			var desk *rig.Process
			var unit *rig.Camera
			s.core.Do(func() { desk, _ = dispatcher(t, s.server, s.cert) })
			s.field.Do(func() { unit = camera(t, s.server, s.cert, sources) })
			s.narrow("core0", 2000, queue)
			goLive(unit)
			uploaded := s.upload("cubic") // It fills any queue.
			time.Sleep(settling + measured)
			kbps := float64(uploaded.Load()) * 8 / 1000 / (settling + measured).Seconds()
			t.Logf("the upload has %.0f kbit/s", kbps)
			if picture := savedStreams(t, desk, 1)[0]; picture.kbps < 200 || picture.fps < 12 || picture.freeze > 2 || kbps < 400 {
				t.Error("want 200 kbit/s of video at 12 frames/s, no freeze over 2 s, and 400 kbit/s left for the upload")
			}
		})
	}
}

func TestASlowViewerDoesNotLowerThePicture(t *testing.T) {
	s := sharedSite(t)
	if s == nil {
		return
	}
	sources := footage(t)
	remote := netns.NewHost(t)
	remote.Connect("slow0", []string{"10.8.0.1/24"}, []string{"10.8.0.2/24"})
	var desk, slow *rig.Process
	var unit *rig.Camera
	s.core.Do(func() { desk, _ = dispatcher(t, s.server, s.cert) })
	remote.Do(func() {
		run(t, "ip route add default via 10.8.0.1")
		slow, _ = dispatcher(t, s.server, s.cert, "--user", witness)
	})
	s.field.Do(func() { unit = camera(t, s.server, s.cert, sources) })
	goLive(unit)
	slow.AwaitLine(`"msg":"saving"`)
	s.narrow("slow0", 300, 200*time.Millisecond)
	time.Sleep(settling + measured)
	if picture := savedStreams(t, desk, 1)[0]; picture.kbps < 1350 || picture.fps < 28 {
		t.Error("want 1350 kbit/s at 28 frames/s")
	}
}
