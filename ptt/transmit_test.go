package ptt_test

import (
	"testing"

	"bodycam/codec/amr"
	"bodycam/ptt"
)

func TestAPressIsSeenAndHeardInEveryDialect(t *testing.T) {
	for _, dialect := range []string{"legacy", "draft", "binary", "decimal"} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			n := site{member: `, dialect = "` + dialect + `"`}.start(t)
			viewer, camera := n.join(desk), n.join(unit)
			for range 2 {
				camera.Transmit(true)
				grant := camera.is(ptt.Live).Grant
				viewer.sees()
				if same := grant.AudioSSRC == grant.VideoSSRC; same != (dialect == "legacy") {
					t.Errorf("granted %+v", grant)
				}
				camera.Transmit(false)
				camera.is(ptt.Idle)
			}
			camera.told(ptt.NoticeWatched, "tel:")
		})
	}
}

func TestNarrowBandOverUDPWithAProvisionedKey(t *testing.T) {
	t.Parallel()
	const secret = "0123456789abcdef"
	n := site{group: `speech = "amr"`, more: "[media]\nmultiplex = true\nkey = \"30313233343536373839616263646566\""}.start(t)
	keyed := func(c *ptt.Config) {
		c.Server, c.Band = "udp://"+n.Addr("udp").String(), amr.Narrow
		c.Keys, _ = ptt.ProvisionedKeys([]byte(secret))
	}
	viewer, camera := n.join(desk, keyed), n.join(unit, keyed)
	camera.Transmit(true)
	if viewer.sees(); !camera.Status().Encrypted || !viewer.Status().Encrypted {
		t.Error("the call is not encrypted")
	}
}

func TestAPrearrangedCallIsSetUpByThePress(t *testing.T) {
	t.Parallel()
	n := site{more: "[timers]\nt1 = \"300ms\""}.start(t)
	viewer, camera := n.join(desk, callType(ptt.Prearranged)), n.join(unit, callType(ptt.Prearranged))
	declining := n.join(other, callType(ptt.Prearranged), func(c *ptt.Config) { c.DeclineCalls = true })
	for range 2 {
		camera.Transmit(true)
		camera.is(ptt.Live)
		viewer.sees()
		if declining.Status().Call != "" {
			t.Error("a client that declines calls is in one")
		}
		camera.Transmit(false)
		camera.until("the server to release the call", func(s ptt.Status) bool { return s.Call == "" && s.Transmit == ptt.Idle })
	}
	if requests := camera.count(`sent message="Transmission Request`); requests != 0 {
		t.Errorf("%d explicit requests, although the INVITE was one", requests)
	}
}

func TestABroadcastEndsWithItsTransmission(t *testing.T) {
	t.Parallel()
	n := site{}.start(t)
	listener, camera := n.join(other, callType(ptt.Prearranged)), n.join(unit, callType(ptt.Broadcast))
	camera.Transmit(true)
	listener.sees() // Without asking.
	listener.Transmit(true)
	listener.told(ptt.NoticeDenied, "receive only")
	camera.Transmit(false)
	for _, m := range []*member{camera, listener} {
		m.until("the end of the call", func(s ptt.Status) bool { return s.Call == "" && !s.Wanted })
	}
}

func TestTheWearerIsToldWhyTheyAreNotLive(t *testing.T) {
	for name, c := range map[string]struct {
		site   site
		viewer bool
		kind   ptt.NoticeKind
		text   string
	}{
		"alone":        {site{}, false, ptt.NoticeDenied, "only one participant"},
		"receive only": {site{member: ", receive_only = true"}, true, ptt.NoticeDenied, "receive only"},
		"unwatched":    {site{more: "[timers]\nt11 = \"300ms\""}, true, ptt.NoticeStopped, "no receiving participant"},
		"too long":     {site{group: `max_duration = "1s"`}, true, ptt.NoticeStopped, "duration|too long"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := c.site.start(t)
			if c.viewer {
				n.join(other)
			}
			camera := n.join(unit)
			camera.Transmit(true)
			camera.told(c.kind, "("+c.text+")")
			if s := camera.is(ptt.Idle); s.Wanted || s.Grant != nil {
				t.Errorf("left with %+v", s)
			}
		})
	}
}

func TestAQueuedPressGoesLiveInItsTurn(t *testing.T) {
	t.Parallel()
	n := site{group: "transmitters = 1"}.start(t)
	n.join(desk)
	first, second := n.join(other), n.join(unit)
	first.Transmit(true)
	first.is(ptt.Live)
	second.Transmit(true)
	if second.is(ptt.Queued); second.encodes.Load() != 0 {
		t.Error("encoding began without a grant")
	}
	if err := n.Revoke(group, other); err != nil {
		t.Fatal(err)
	}
	first.told(ptt.NoticeStopped, "revoked")
	second.is(ptt.Live)
}

func TestLiveNeedsMediaToBeLeaving(t *testing.T) {
	t.Parallel()
	n := site{}.start(t)
	n.join(desk)
	camera := n.join(unit)
	camera.blind.Store(true)
	camera.Transmit(true)
	if camera.is(ptt.Waiting); camera.count("state=live") > 0 {
		t.Error("live was shown before any media left")
	}
	camera.blind.Store(false)
	camera.is(ptt.Live)
	camera.blind.Store(true)
	camera.told(ptt.NoticeInterrupted, "no media is leaving")
}

func TestReceptionIsAskedForAndEnded(t *testing.T) {
	t.Parallel()
	n := site{more: "[timers]\nt11 = \"5m\""}.start(t)
	first, second, camera := n.join(desk), n.join(other), n.join(unit)
	camera.Receive(true)
	camera.told(ptt.NoticeReceptionFailed, "")
	for i, m := range []*member{first, second} {
		m.Transmit(true)
		camera.until("an offer", func(s ptt.Status) bool { return len(s.Streams) == i+1 })
	}
	if camera.pictures.Load() != 0 {
		t.Error("a stream was played unasked")
	}
	camera.Receive(true)
	if camera.sees(); camera.Status().Streams[0].Wanted {
		t.Errorf("not the newest: %+v", camera.Status().Streams)
	}
	camera.ReceiveFrom(desk, true)
	camera.until("both streams", func(s ptt.Status) bool { return s.Streams[0].Receiving && s.Streams[1].Receiving })
	camera.Receive(false)
	camera.until("neither", func(s ptt.Status) bool { return !s.Streams[0].Receiving && !s.Streams[1].Receiving })
	second.Transmit(false)
	camera.until("the end of the offer", func(s ptt.Status) bool { return len(s.Streams) == 1 })
}

func TestRemoteStartNeedsPermissionAndIsAlwaysLogged(t *testing.T) {
	t.Parallel()
	n := newWay(t).serve(t)
	n.join(desk)
	refusing, allowing := n.join(unit), n.join(other, func(c *ptt.Config) { c.AllowRemoteStart = true })
	for _, user := range []string{unit, other} {
		if err := n.StartRemote(group, user); err != nil {
			t.Fatal(err)
		}
	}
	refusing.told(ptt.NoticeRemoteRefused, "")
	allowing.told(ptt.NoticeRemoteStart, "")
	if s := allowing.is(ptt.Live); !s.Remote || refusing.encodes.Load() != 0 {
		t.Errorf("status %+v; the refusing camera encoded %d times", s, refusing.encodes.Load())
	}
	n.stop()
	allowing.until("the remote start to end with its call", func(s ptt.Status) bool { return s.Transmit == ptt.Idle && !s.Registered })
}
