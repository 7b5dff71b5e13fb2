package ptt_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"bodycam/ptt"
)

func waitsForService(s ptt.Status) bool { return s.Transmit == ptt.Waiting && !s.Registered }

func TestAPressWithoutServiceIsCarriedOutWhenItReturns(t *testing.T) {
	for _, call := range []ptt.CallType{ptt.Chat, ptt.Prearranged} {
		t.Run(string(call), func(t *testing.T) {
			t.Parallel()
			n := site{}.start(t)
			// The camera's way to the server can be cut, while the viewer's stays.
			way := newWay(t)
			viewer := n.join(desk, callType(call))
			camera := startMember(t, way.addr, unit, callType(call))
			camera.Transmit(true)
			if s := camera.until("the reason", func(s ptt.Status) bool { return s.Problem != "" }); s.Transmit != ptt.Waiting || s.Registered {
				t.Errorf("without service: %+v", s)
			}
			way.leadTo(n.addr)
			before := camera.is(ptt.Live).Grant
			viewer.sees()

			way.cut()
			camera.until("the outage", waitsForService)
			camera.told(ptt.NoticeInterrupted, "")
			way.leadTo(n.addr)
			if after := camera.is(ptt.Live).Grant; after.VideoSSRC == before.VideoSSRC {
				t.Error("the old grant was used in a new call")
			}
			viewer.sees()

			way.cut()
			camera.until("the outage", waitsForService)
			camera.Transmit(false)
			encodes := camera.encodes.Load()
			way.leadTo(n.addr)
			if s := camera.until("the call", func(s ptt.Status) bool { return s.Call != "" }); s.Transmit != ptt.Idle || camera.encodes.Load() != encodes {
				t.Errorf("a cancelled press was carried out: %+v", s)
			}
		})
	}
}

func TestCredentialsAreCheckedAndKeptOutOfLogs(t *testing.T) {
	t.Parallel()
	n := site{unit: `, password = "right-password", token = "right-token", aliases = ["sip:medic1@example.org"]`}.start(t)
	for _, c := range []struct{ password, token, problem string }{
		{"wrong-password", "right-token", "REGISTER refused with 40"},
		{"right-password", "wrong-token", "service authorisation: PUBLISH refused with 403, warning 101"},
		{"right-password", "right-token", ""},
	} {
		camera := n.start(unit, func(config *ptt.Config) {
			config.Password, config.Token, config.Alias = c.password, c.token, "sip:medic1@example.org"
		})
		s := camera.until("an outcome", func(s ptt.Status) bool { return s.Ready || s.Problem != "" })
		if !strings.Contains(s.Problem, c.problem) || s.Registered != (c.problem == "") || camera.count("-password|-token") > 0 {
			t.Errorf("with %s and %s: %+v", c.password, c.token, s)
		}
		if aliases := n.Snapshot().Users[0].Aliases; s.Registered && !slices.Equal(aliases, []string{"sip:medic1@example.org"}) {
			t.Errorf("active aliases: %v", aliases)
		}
		camera.stop()
	}
}

func TestStoppingEndsTheTransmissionTheCallAndTheRegistration(t *testing.T) {
	t.Parallel()
	n := site{}.start(t)
	n.join(desk)
	camera := n.join(unit)
	camera.Transmit(true)
	camera.is(ptt.Live)
	ptt.SetSignOffStep(camera.Client, patience)
	camera.stop()
	n.await(t, `(?s)unit7[^\n]*End Request.*unit7[^\n]*BYE.*unit7[^\n]*log off`)
	camera.Transmit(true) // It must not hang.
}

func TestAnEmergencyPreEmptsAlertsAndIsCancelled(t *testing.T) {
	t.Parallel()
	n := site{group: "transmitters = 1"}.start(t)
	viewer, routine, camera := n.join(desk), n.join(other), n.join(unit)
	routine.Transmit(true)
	routine.is(ptt.Live)
	camera.SetPosition(ptt.Position{Latitude: -33.86, Longitude: 151.2, Time: time.Now()})
	camera.SetUrgency(ptt.Emergency)
	camera.until("a confirmed emergency", func(s ptt.Status) bool { return s.UrgencyConfirmed && s.Transmit == ptt.Live })
	routine.told(ptt.NoticeStopped, "pre-empted")
	viewer.await(t, "kind=alert user=sip:unit7")
	eventually(t, "the alert and the call", func() bool { u := n.Snapshot().Users[0]; return u.Alert == group && u.Urgency == "emergency" })
	if p := n.Snapshot().Users[0].Position; p == nil || math.Abs(p.Latitude+33.86) > 1e-4 || math.Abs(p.Longitude-151.2) > 1e-4 {
		t.Errorf("the alert came from %+v", p)
	}
	for _, step := range []struct {
		urgency ptt.Urgency
		server  string
	}{{ptt.ImminentPeril, "imminent-peril"}, {ptt.Normal, "routine"}} {
		camera.SetUrgency(step.urgency)
		eventually(t, step.server, func() bool { u := n.Snapshot().Users[0]; return u.Alert == "" && u.Urgency == step.server })
	}
	viewer.await(t, "kind=alert_over user=sip:unit7")
	if camera.encodes.Load() != 1 || camera.count("kind=alert ") > 0 {
		t.Errorf("%d grants, or our own alert came back as another's", camera.encodes.Load())
	}
}

func TestARefusedEmergencyStillGoesOutAsAnOrdinaryCall(t *testing.T) {
	for _, call := range []ptt.CallType{ptt.Chat, ptt.Prearranged} {
		t.Run(string(call), func(t *testing.T) {
			t.Parallel()
			n := site{member: ", no_emergency = true"}.start(t)
			n.join(desk, callType(call))
			camera := n.join(unit, callType(call))
			camera.SetUrgency(ptt.Emergency)
			camera.told(ptt.NoticeUrgencyRefused, "403")
			if s := camera.is(ptt.Live); s.UrgencyConfirmed || s.Urgency != ptt.Emergency {
				t.Errorf("got %+v", s)
			}
		})
	}
}

func TestPositionIsReportedAsTheServerAsks(t *testing.T) {
	t.Parallel()
	n := site{more: "[timers]\nlocation = \"1s\""}.start(t)
	camera := n.join(unit)
	for _, latitude := range []float64{10, 20} {
		camera.SetPosition(ptt.Position{Latitude: latitude, Time: time.Now()})
		eventually(t, "a report", func() bool {
			p := n.Snapshot().Users[0].Position
			return p != nil && math.Abs(p.Latitude-latitude) < 1e-4
		})
	}
}

func TestNothingIsInsecureUnlessAskedFor(t *testing.T) {
	good := ptt.Config{Server: "tls://mcx.example.org", PSI: psi, User: unit, Group: group, Password: "x"}
	if err := good.Validate(); err != nil {
		t.Fatal(err)
	}
	for want, spoil := range map[string]func(*ptt.Config){
		"server: tcp:// is not encrypted": func(c *ptt.Config) { c.Server = "tcp://mcx.example.org" },
		"password: no credentials":        func(c *ptt.Config) { c.Password = "" },
		"server: must look like":          func(c *ptt.Config) { c.Server = "mcx.example.org:5061" },
		"server: port 70000":              func(c *ptt.Config) { c.Server = "tls://[::1]:70000" },
		"group: ":                         func(c *ptt.Config) { c.Group = "sip:a@b>\r\nX: y" },
		"resource_priority: ":             func(c *ptt.Config) { c.ResourcePriority.Emergency = "15" },
		"dialect: ":                       func(c *ptt.Config) { c.Dialect = "hex" },
	} {
		c := good
		if spoil(&c); c.Validate() == nil || !strings.HasPrefix(c.Validate().Error(), want) {
			t.Errorf("got %v, want %s", c.Validate(), want)
		}
	}
}

func TestAPressOutlivesTheServerAndWaitsForAViewer(t *testing.T) {
	for _, call := range []ptt.CallType{ptt.Chat, ptt.Prearranged} {
		t.Run(string(call), func(t *testing.T) {
			t.Parallel()
			way := newWay(t)
			n := way.serve(t)
			viewer, camera := n.join(desk, callType(call)), n.join(unit, callType(call))
			camera.Transmit(true)
			camera.is(ptt.Live)
			n.stop()
			camera.until("the outage", waitsForService)
			viewer.stop()

			n = way.serve(t)
			n.await(t, `unit7[^\n]*(Transmission Rejected|INVITE[^\n]*: 4)`)
			viewer = n.join(desk, callType(call))
			camera.is(ptt.Live)
			viewer.sees()
		})
	}
}
