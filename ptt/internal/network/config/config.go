// Package config is the configuration file of mcvideod; docs/settings.md
// describes each key.
package config

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"time"

	"bodycam/codec/amr"
	"bodycam/internal/conffile"
	"bodycam/ptt/internal/network/control"
	"bodycam/ptt/internal/proto/wire"
)

// Config is the whole file. Start from Default.
type Config struct {
	// The server's own SIP URI, its public service identity. Its host is the digest realm. Required.
	PSI string `toml:"psi"`
	// Admits UDP and TCP listeners, unencrypted media, and users without credentials.
	Insecure bool `toml:"insecure"`
	// Where clients connect. A listener is "address:port". Without an address it is on loopback, and
	// port 0 is any free port.
	SIP SIP `toml:"sip"`
	// The UDP ports of video, speech and transmission control.
	Media Media `toml:"media"`
	// Multicast, which stands for a broadcast bearer. See docs/server.md#mbms.
	MBMS MBMS `toml:"mbms"`
	// The names are those of TS 24.581.
	Timers Timers `toml:"timers"`
	// What the server takes from its clients. See docs/server.md#limits.
	Limits Limits `toml:"limits"`
	// One table for each camera or dispatcher.
	Users []User `toml:"users"`
	// One table for each group.
	Groups []Group `toml:"groups"`
	// One table for each user who is shut out. `mcvideod withdraw` adds them.
	Withdrawn []Withdrawal `toml:"withdrawn"`
	// The log-in and key services. Without this section no client logs in. See
	// docs/keys.md#on-the-server.
	Authority *Authority `toml:"authority"`
}

// SIP lists the listeners, each "address:port", or ":port" for loopback.
type SIP struct {
	// A listener for UDP. It needs `insecure`.
	UDP string `toml:"udp"`
	// A listener for TCP. It needs `insecure`.
	TCP string `toml:"tcp"`
	// A listener for TLS.
	TLS string `toml:"tls"`
	// The server's certificate, for `tls`.
	Certificate string `toml:"certificate"`
	// The private key of `certificate`.
	Key string `toml:"key"`
	// Clients must also show a certificate from these authorities.
	ClientCA string `toml:"client_ca"`
	// Proxies that have authenticated the users whose requests they pass on. The user is the one in
	// P-Asserted-Identity, or else in From.
	TrustedProxies []netip.Addr `toml:"trusted_proxies"`
}

// Media places the RTP and control sockets.
type Media struct {
	// Where the ports are bound. Default: as the listeners.
	Address netip.Addr `toml:"address"`
	// The address that clients are told. Set it if the server is behind a NAT, or behind a proxy on
	// loopback. Default: the one that the client reached.
	Advertise netip.Addr `toml:"advertise"`
	// The start of the port range. Each client in a call takes 6 ports. Default: any.
	FirstPort uint16 `toml:"first_port"`
	// The end of the range, which needs at least 12 ports. Default: any.
	LastPort uint16 `toml:"last_port"`
	// Puts the control channels of all calls on one port.
	Multiplex bool `toml:"multiplex"`
	// That port. Default: any.
	ControlPort uint16 `toml:"control_port"`
	// The cameras' `media_key`, in 32 or more hex digits. SDES is accepted either way.
	Key string `toml:"key"`
}

// MBMS is off without an interface.
type MBMS struct {
	// Where multicast leaves.
	Interface string `toml:"interface"`
	// Its time to live, from 1 to 255. Default: 1.
	Hops int `toml:"hops"`
}

// Timers holds those of TS 24.581 clause 11 and our own. Zero turns off the
// ones that control.Policy calls optional, Silence and Location.
type Timers struct {
	// Releases a prearranged call in which nobody transmits. "0s" is off. Default: "30s".
	T1 conffile.Duration `toml:"t1"`
	// The wait before Transmission Idle is repeated. Default: "1s".
	T2 conffile.Duration `toml:"t2"`
	// The wait before Revoked or End Request is repeated. After the last, the stream is cut off.
	// Default: "1s".
	T3 conffile.Duration `toml:"t3"`
	// The wait before a queued, implicit or remote grant is repeated, until media or an Ack comes.
	// Default: "1s".
	T4 conffile.Duration `toml:"t4"`
	// Releases a prearranged call in which nobody receives. Default: off.
	T5 conffile.Duration `toml:"t5"`
	// The wait before Receive Media Response is repeated. Notifications repeat on it too, up to 30
	// times. Default: "1s".
	T6 conffile.Duration `toml:"t6"`
	// Ends a stream that has no viewer, in a normal call. "0s" is off. Default: "10s".
	T11 conffile.Duration `toml:"t11"`
	// Takes a group in which nobody transmits off its bearer. Default: "30s".
	T300 conffile.Duration `toml:"t300"`
	// The count for `t2`, from 1 to 100. Default: 3.
	C2 int `toml:"c2"`
	// The count for `t3`. Default: 3.
	C3 int `toml:"c3"`
	// The count for `t4`. Default: 3.
	C4 int `toml:"c4"`
	// The count for `t6`. Default: 3.
	C6 int `toml:"c6"`
	// Ends a grant under which no media comes. "0s" is off. Default: "10s".
	NoMedia conffile.Duration `toml:"no_media"`
	// Drops a silent client that used to send keep-alives, or whose connection has closed. "0s" is
	// off. Default: "60s".
	Silence conffile.Duration `toml:"silence"`
	// The longest SIP session timer. Default: "30m".
	Session conffile.Duration `toml:"session"`
	// How often clients are asked to report their position. Default: off.
	Location conffile.Duration `toml:"location"`
}

// Limits bound what peers can ask for.
type Limits struct {
	// How many connections may be open. One that has not authenticated is closed after a minute.
	// Default: 1024.
	Connections int `toml:"connections"`
	// SIP requests of each user, with twice that as a burst. More get 503. Default: 20.
	RequestsPerSecond int `toml:"requests_per_second"`
	// Control messages of each session, with twice that as a burst. More are dropped. Default: 50.
	ControlPerSecond int `toml:"control_per_second"`
}

// User is one camera, dispatcher or non-controlling server.
type User struct {
	// The MCVideo ID, which is also the SIP identity. Required.
	ID string `toml:"id"`
	// A name for display.
	Name string `toml:"name"`
	// The name for digest authentication and for the log-in. Default: the user part of `id`.
	Username string `toml:"username"`
	// The password for SIP digest authentication (MD5).
	Password string `toml:"password"`
	// An access token, compared as text. It must come in the REGISTER or the settings PUBLISH of each
	// new connection.
	Token string `toml:"token"`
	// The functional aliases that the user may take.
	Aliases []string `toml:"aliases"`
	// Groups of which the user is a member, besides those that list it in `members`. Such a list wins.
	Groups []string `toml:"groups"`
	// The user is a dispatcher in its `groups`.
	Dispatcher bool `toml:"dispatcher"`

	// The password for the log-in. It needs `authority.listen`.
	LoginPassword string `toml:"login_password"`
	// As on the camera. It needs `authority.listen`.
	TransportKey string `toml:"transport_key"`
	// As on the camera. It needs `transport_key`.
	IntegrityKey string `toml:"integrity_key"`
}

// Group is one group and the policy of its calls.
type Group struct {
	// The group's URI. Required.
	ID string `toml:"id"`
	// "chat" or "prearranged". A broadcast is a prearranged call. Default: either.
	Call string `toml:"call"`
	// "amr-wb" or "amr". Speech is not transcoded, so a client without this codec is not heard.
	// Default: "amr-wb".
	Speech string `toml:"speech"`
	// Keeps the group's media under keys that the server holds, although there is an authority.
	HopByHop bool `toml:"hop_by_hop"`

	// How many may transmit at once. Default: 4.
	Transmitters int `toml:"transmitters"`
	// This priority, and higher ones, can displace an ordinary transmitter.
	PreemptivePriority uint8 `toml:"preemptive_priority"`
	// The longest transmission. Default: no limit.
	MaxDuration conffile.Duration `toml:"max_duration"`
	// How many streams a member may receive at once (counter C9). Default: 4.
	UserReceptions int `toml:"receptions_per_user"`
	// How many may receive one stream (counter C11). Default: no limit.
	StreamReceptions int `toml:"receptions_per_stream"`
	// How many receptions a call may have in all (counter C7). Default: no limit.
	CallReceptions int `toml:"receptions_per_call"`
	// What a stream is taken to need, if its SDP has no `b=AS` or it comes from another server.
	// Default: 1500.
	StreamKbps int `toml:"stream_kbps"`
	// Makes the group's calls system calls, in which every stream goes to everybody.
	System bool `toml:"system"`

	// The group's members. It needs at least one, here or by a user's `groups`.
	Members []Member `toml:"members"`
	// The group's broadcast bearer. It needs `mbms.interface`.
	Bearer *Bearer `toml:"bearer"`
	// Another server's group, into which this group's calls merge. See docs/server.md#merging-groups.
	Controller *Controller `toml:"controller"`
}

// Member is a user's standing in a group.
type Member struct {
	// The `id` of a user. Required.
	User string `toml:"user"`
	// The highest priority that the member may ask for when transmitting. Default: 0.
	Priority uint8 `toml:"priority"`
	// The same when receiving. Default: 0.
	ReceptionPriority uint8 `toml:"reception_priority"`
	// The most that the member can receive in this group. Default: no limit.
	DownlinkKbps int `toml:"downlink_kbps"`
	// Refuses the member's requests to transmit.
	ReceiveOnly bool `toml:"receive_only"`
	// "legacy", "draft", "binary" or "decimal". "auto" starts with "binary" and follows the client.
	// Default: "auto".
	Dialect wire.Dialect `toml:"dialect"`
	// Refuses the member's alerts, and its emergency and imminent peril calls.
	NoEmergency bool `toml:"no_emergency"`
	// Lets the member start and stop others' transmissions, and cancel their alerts and emergencies.
	Dispatcher bool `toml:"dispatcher"`
	// Says that the member is another server, which merges its group into this one.
	NonControlling bool `toml:"non_controlling"`
}

// Bearer is a group's MBMS bearer.
type Bearer struct {
	// The bearer's identity, in hex. Required.
	TMGI string `toml:"tmgi"`
	// The multicast address and port of the general purpose subchannel, in IPv4 or IPv6. Required.
	General netip.AddrPort `toml:"general"`
	// The multicast address of speech, video and control. Their ports are 2, 4 and 6 above that of
	// `general`. Default: that of `general`.
	Media netip.Addr `toml:"media"`
	// The MBMS service areas, in hex. Default: ["0000"].
	ServiceAreas []string `toml:"service_areas"`
}

// Controller is another server's group, into which this one's calls merge.
type Controller struct {
	// The other server, as "tls://host:port". With `insecure`, also "tcp://". Required.
	Server string `toml:"server"`
	// The certificates that verify it. Default: the system's.
	CA string `toml:"ca"`
	// Its public service identity. Required.
	PSI string `toml:"psi"`
	// Its group. Required.
	Group string `toml:"group"`
	// The user under which it lists this server. Required.
	User string `toml:"user"`
	// The name for digest authentication. Default: the user part of `user`.
	Username string `toml:"username"`
	// The password for digest authentication.
	Password string `toml:"password"`
	// Waits for SIGUSR1 before merging.
	Manual bool `toml:"manual"`
}

// Default returns the values of the keys that a file may leave out.
func Default() Config {
	seconds := func(n int) conffile.Duration { return conffile.Duration{Duration: time.Duration(n) * time.Second} }
	return Config{
		MBMS: MBMS{Hops: 1},
		Timers: Timers{
			T1: seconds(30), T2: seconds(1), T3: seconds(1), T4: seconds(1), T6: seconds(1), T11: seconds(10), T300: seconds(30),
			C2: 3, C3: 3, C4: 3, C6: 3,
			NoMedia: seconds(10), Silence: seconds(60), Session: seconds(1800),
		},
		Limits: Limits{Connections: 1024, RequestsPerSecond: 20, ControlPerSecond: 50},
	}
}

// Load reads and checks a file. Paths in it are relative to its directory.
func Load(path string) (Config, error) {
	c := Default()
	if err := conffile.Load(path, &c); err != nil {
		return c, err
	}
	files := append(c.Authority.files(), &c.SIP.Certificate, &c.SIP.Key, &c.SIP.ClientCA)
	for _, g := range c.Groups {
		if g.Controller != nil {
			files = append(files, &g.Controller.CA)
		}
	}
	for _, f := range files {
		if *f != "" && !filepath.IsAbs(*f) {
			*f = filepath.Join(filepath.Dir(path), *f)
		}
	}
	return c, nil
}

// Band is the group's speech codec.
func (g Group) Band() amr.Band {
	if g.Speech == "amr" {
		return amr.Narrow
	}
	return amr.Wide
}

// Policy is what the control machines need for a call in the group.
func (g Group) Policy(t Timers) control.Policy {
	return control.Policy{
		Transmitters: cmp.Or(g.Transmitters, 4), PreemptivePriority: g.PreemptivePriority,
		UserReceptions: cmp.Or(g.UserReceptions, 4), StreamReceptions: g.StreamReceptions, CallReceptions: g.CallReceptions,
		T1: t.T1.Duration, T2: t.T2.Duration, T3: t.T3.Duration, T4: t.T4.Duration, T5: t.T5.Duration,
		T6: t.T6.Duration, T11: t.T11.Duration, MaxDuration: g.MaxDuration.Duration, NoMedia: t.NoMedia.Duration,
		C2: t.C2, C3: t.C3, C4: t.C4, C6: t.C6,
		StreamKbps: cmp.Or(g.StreamKbps, 1500), System: g.System,
	}
}
