package console

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"bodycam/codec/amr"
	"bodycam/codec/h264"
	"bodycam/internal/conffile"
	"bodycam/ptt"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/server"
)

// desk is the console's member of one group.
type desk struct {
	group, user string
	client      *ptt.Client

	mu sync.Mutex
	// decided holds the transmitters whose present stream has been asked for or
	// declined, so that one that was ended or refused stays so.
	decided map[string]bool
}

type deskState struct {
	Group   string       `json:"group"`
	User    string       `json:"user"`
	Problem string       `json:"problem,omitempty"`
	Streams []ptt.Stream `json:"streams,omitempty"`
}

type refusal struct {
	source
	Cause string `json:"cause"`
}

// enrol gives each group a receive-only member for the console, so that any
// configuration will do and no real dispatcher's registration is displaced. It
// returns the new users in the order of the groups.
func enrol(conf *config.Config, password string) []config.User {
	var users []config.User
	for i, g := range conf.Groups {
		// RFC 6761 keeps .invalid from ever being somebody's domain.
		u := config.User{ID: fmt.Sprintf("sip:console%d@mcvideod.invalid", i+1), Name: "Console", Password: password, Groups: []string{g.ID}}
		if conf.HostsAuthority() {
			u.LoginPassword = password
		}
		users = append(users, u)
	}
	seat(conf, users)
	return users
}

// seat puts the console's users in a configuration, each in its own group, wherever that
// now stands in the file.
func seat(conf *config.Config, users []config.User) {
	for _, u := range users {
		i := slices.IndexFunc(conf.Groups, func(g config.Group) bool { return g.ID == u.Groups[0] })
		if i >= 0 {
			conf.Users = append(conf.Users, u)
			conf.Groups[i].Members = append(conf.Groups[i].Members, config.Member{User: u.ID, ReceiveOnly: true, Dispatcher: true})
		}
	}
}

// openDesks makes a client for each user that enrol returned. They keep no
// log: the server's has their messages, and the page shows their problems.
func (c *console) openDesks(conf config.Config, users []config.User, log *slog.Logger) error {
	common, err := reach(c.server, conf)
	if err != nil {
		return err
	}
	for i, g := range conf.Groups {
		client := common
		client.User, client.Password, client.Group = users[i].ID, users[i].Password, g.ID
		client.Call, client.Band = ptt.CallType(g.Call), g.Band()
		if a := c.server.Authority(); a != nil && conf.EndToEnd(g) {
			client.Keys = nil
			client.Login = &ptt.Login{Issuer: a.URL(), Password: users[i].LoginPassword, Transport: a.Transport()}
		}
		client.Play = func(user string, band amr.Band) ptt.Sink {
			speech, err := amr.NewDecoder(band)
			if err != nil {
				log.Warn("a stream has no sound in the console", "user", user, "error", err)
			}
			return &sink{feed: c.feed, from: source{g.ID, user}, speech: speech}
		}
		client.Notify = func(n ptt.Notice) {
			if n.Kind == ptt.NoticeReceptionFailed {
				c.feed.send(header{Refusal: &refusal{source{g.ID, n.User}, n.Text}})
			}
		}
		d := &desk{group: g.ID, user: client.User, decided: map[string]bool{}}
		if d.client, err = ptt.NewClient(client); err != nil {
			return fmt.Errorf("the console's client in %s: %w", g.ID, err)
		}
		c.desks = append(c.desks, d)
	}
	return nil
}

// reach returns what a client needs to reach the server in its own process.
func reach(s *server.Server, conf config.Config) (client ptt.Config, err error) {
	client = ptt.Config{PSI: conf.PSI, Insecure: conf.Insecure}
	if client.Keys, err = conf.Media.Provisioned(); err != nil {
		return client, err
	}
	for _, transport := range []string{"tcp", "udp", "tls"} {
		if addr := s.Addr(transport); addr.IsValid() {
			client.Server = transport + "://" + dialable(addr).String()
			if transport == "tls" {
				client.TLS, err = trustOwn(conf.SIP)
			}
			break
		}
	}
	return client, err
}

// dialable replaces "every address" with loopback.
func dialable(addr netip.AddrPort) netip.AddrPort {
	switch addr.Addr() {
	case netip.IPv4Unspecified():
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	case netip.IPv6Unspecified():
		return netip.AddrPortFrom(netip.IPv6Loopback(), addr.Port())
	}
	return addr
}

// trustOwn accepts the server's certificate alone, under a name that it bears,
// and shows the same one if the server asks for a client's.
func trustOwn(sip config.SIP) (*tls.Config, error) {
	pair, err := conffile.ReadKeyPair(sip.Certificate, sip.Key)
	if err != nil {
		return nil, err
	}
	c := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	c.RootCAs.AddCert(pair.Leaf)
	switch leaf := pair.Leaf; {
	case len(leaf.DNSNames) > 0:
		c.ServerName = strings.Replace(leaf.DNSNames[0], "*", "console", 1)
	case len(leaf.IPAddresses) > 0:
		c.ServerName = leaf.IPAddresses[0].String()
	default:
		return nil, fmt.Errorf("%s has no subject alternative name, so no client can verify it", sip.Certificate)
	}
	return c, nil
}

func (d *desk) follow(ctx context.Context, changed func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.client.Changed():
			d.forgetEnded()
			changed()
		}
	}
}

// forgetEnded lets a transmitter's next stream be decided afresh.
func (d *desk) forgetEnded() {
	d.mu.Lock()
	defer d.mu.Unlock()
	streams := d.client.Status().Streams
	maps.DeleteFunc(d.decided, func(user string, _ bool) bool { return !offers(streams, user) })
}

func offers(streams []ptt.Stream, user string) bool {
	return slices.ContainsFunc(streams, func(s ptt.Stream) bool { return s.User == user })
}

// steer receives nothing unless a page is open: the wearer is told of every
// reception, and takes it to mean that somebody is looking.
func (d *desk) steer(watched, automatic bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !watched {
		clear(d.decided)
	}
	for _, s := range d.client.Status().Streams {
		switch {
		case !watched && s.Wanted:
			d.client.ReceiveFrom(s.User, false)
		case watched && !d.decided[s.User]:
			d.decided[s.User] = true
			if automatic && !s.Wanted {
				d.client.ReceiveFrom(s.User, true)
			}
		}
	}
}

// receive starts or ends one reception on the operator's word.
func (d *desk) receive(user string, on bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !offers(d.client.Status().Streams, user) {
		return errors.New("that stream is not on offer to the console")
	}
	d.decided[user] = true
	d.client.ReceiveFrom(user, on)
	return nil
}

func (d *desk) state() deskState {
	s := d.client.Status()
	return deskState{Group: d.group, User: d.user, Problem: s.Problem, Streams: s.Streams}
}

// sink passes one stream to the feed. Browsers have no AMR decoder, so speech is
// decoded here.
type sink struct {
	feed   *feed
	from   source
	speech *amr.Decoder // or nil
	pcm    []byte
}

func (s *sink) Video(unit h264.AccessUnit) { s.feed.video(s.from, unit.Captured, unit.Key, unit.Data) }

func (s *sink) Speech(frame amr.Frame, captured time.Time) {
	if s.speech != nil {
		s.pcm, _ = binary.Append(s.pcm[:0], binary.LittleEndian, s.speech.Decode(frame)) // Samples have a fixed size.
		s.feed.sound(s.from, captured, s.pcm)
	}
}

func (s *sink) NeedsKey() bool { return s.feed.needsKey(s.from) }

func (s *sink) Close() {
	s.feed.endStream(s.from)
	if s.speech != nil {
		s.speech.Close()
	}
}
