package server

import (
	"net/netip"
	"strings"
	"testing"

	"bodycam/internal/conffile"
	"bodycam/internal/netns"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/proto/wire"
)

func reloadWith(t *testing.T, s *Server, text string) {
	t.Helper()
	c := config.Default()
	if err := conffile.Parse("test.toml", []byte(text), &c); err != nil {
		t.Fatal(err)
	}
	if err := s.Reload(c); err != nil {
		t.Fatal(err)
	}
}

func withdrawn(name string) string { return "\n[[withdrawn]]\nid = \"" + id(name) + "\"\n" }

func TestAWithdrawnUserLosesEverythingAndTheOthersCarryOn(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	desk := joined(t, s, "desk")
	bob := joined(t, s, "bob")
	ann := joined(t, s, "ann")
	ann.invite(flag("emergency-ind", true), flag("alert-ind", true)).expect(t, 200)
	desk.request("MESSAGE", ">true<")
	grant := bob.transmit()
	bob.film(grant, 1)
	desk.sees(bob, grant, 1)
	flow := s.findUser(id("ann")).binding.flow

	reloadWith(t, s, site(calm, withdrawn("ann")))
	ann.request("BYE", "no longer a member")
	desk.request("MESSAGE", ">false<")
	desk.request("INFO", ">false<")
	eventually(t, "its connection closes", func() bool { return !s.endpoint.Reaches(flow) })
	dial(t, s, "ann").do("REGISTER", "").expect(t, 403)
	bob.film(grant, 2)
	desk.sees(bob, grant, 2)
	if g := s.patrol(); len(g.Participants) != 2 || len(g.Streams) != 1 {
		t.Errorf("the group is %+v", g)
	}
}

func TestUsersAndGroupsChangeWithoutARestart(t *testing.T) {
	s, _ := start(t, site(calm, ""))
	ann := joined(t, s, "ann")
	bob := joined(t, s, "bob")
	guest := dial(t, s, "guest")
	guest.publishGroup(patrol).expect(t, 403)

	north := id("north")
	reloadWith(t, s, strings.NewReplacer(
		`"guest-secret"`, `"guest-secret", groups = ["`+patrol+`", "`+north+`"]`,
		`"ann-secret"`, `"another"`,
		`{user = "sip:bob@example.org", dialect = "draft"},`, "",
	).Replace(site(calm, "[[groups]]\nid = \""+north+"\"")))
	guest.publishGroup(north).expect(t, 200)
	guest.terminal().chat()
	ann.request("BYE", "")
	dial(t, s, "ann").do("REGISTER", "").expect(t, 403, "wrong user name or password")
	bob.request("BYE", "")
	bob.publishGroup(patrol).expect(t, 403, `"116 `) // still a user, on the same connection
}

func TestABearerGetsNewKeysWhenAMemberLeaves(t *testing.T) {
	if !netns.Isolate(t) {
		return
	}
	cell := netns.NewHost(t)
	cell.Connect("radio", []string{"10.9.0.1/24"}, []string{"10.9.0.2/24"})
	lines, _, client := secured(t)
	const general = "239.1.2.3:5000"
	text := site(calm+lines+`mbms.interface = "radio"`, `bearer = {tmgi = "00000100F110", general = "`+general+`"}`)
	s, _ := start(t, text)
	ann := joinedSecurely(t, s, "ann", client)
	desk := joinedSecurely(t, s, "desk", client)
	known := joinedSecurely(t, s, "bob", client).request("MESSAGE", "<GPMS>")
	desk.request("MESSAGE", "<GPMS>")
	desk.listens("listening", "<general-purpose>true</general-purpose>")
	grant := ann.transmit()
	desk.watch()
	desk.listens("listening", "<session-id>"+desk.target+"</session-id>")

	reloadWith(t, s, text+withdrawn("bob"))
	ann.film(grant, 1)
	desk.sees(ann, grant, 1) // by unicast
	announcement := desk.request("MESSAGE", "<GPMS>")
	for _, section := range strings.Split(announcement.body, "\nm=")[1:] {
		if strings.Contains(known.body, find(section, `inline:(\S+)`)) {
			t.Errorf("the withdrawn member has the key of m=%s", section)
		}
	}
	gpms := tune(t, cell, netip.MustParseAddrPort(general), announcement, 4)
	desk.listens("listening", "<general-purpose>true</general-purpose>")
	where := gpms.message(t, wire.MapGroup).Subchannel.V
	video := tune(t, cell, netip.AddrPortFrom(where.Address, where.VideoPort), announcement, where.VideoLine)
	ann.film(grant, 2)
	if p := video.rtp(t); p.SequenceNumber != 2 {
		t.Errorf("the bearer has %v", p)
	}
}
