package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"bodycam/codec/amr"
	"bodycam/internal/conffile"
	"bodycam/ptt"
)

// MCVideo is the section [mcvideo].
type MCVideo struct {
	// The server or an outbound proxy, as "tls://host:port". With `insecure`, also "tcp://" or
	// "udp://". The usual port is 5061 for TLS, else 5060. Required.
	Server string `toml:"server"`
	// The server's own SIP URI, its public service identity. Required.
	PSI string `toml:"psi"`
	// The camera's MCVideo ID, a `sip:` or `tel:` URI. No two cameras may share one. Required.
	User string `toml:"user"`
	// The group that the camera calls, a `sip:` or `tel:` URI. Required.
	Group string `toml:"group"`
	// The kind of group call: "chat", "prearranged" or "broadcast". Default: "chat".
	Call string `toml:"call"`
	// The SIP address to register. Default: `user`.
	Identity string `toml:"identity"`
	// A role's URI, to activate and transmit under.
	Alias string `toml:"functional_alias"`

	// Admits unencrypted signalling and media, and a camera without credentials.
	Insecure bool `toml:"insecure"`
	// Admits a call whose control channel is not encrypted. See docs/networks.md#media.
	AllowClearControl bool `toml:"allow_clear_control"`
	// The name for SIP digest authentication. Default: the user part of `identity`.
	Username string `toml:"username"`
	// The password for SIP digest authentication.
	Password string `toml:"password"`
	// A file that holds `password`. It is read again at each use.
	PasswordFile string `toml:"password_file"`
	// The access token for service authorisation.
	Token string `toml:"token"`
	// A file that holds `token`. It is read again at each use.
	TokenFile string `toml:"token_file"`
	// A secret shared with `mcvideod`, in 32 or more hex digits. Media keys then derive from it, in
	// place of SDES.
	MediaKey string `toml:"media_key"`
	// A file that holds `media_key`.
	MediaKeyFile string `toml:"media_key_file"`
	// The certificates that verify the server. Default: the system's.
	CAFile string `toml:"ca_file"`
	// A client certificate.
	CertFile string `toml:"cert_file"`
	// The private key of `cert_file`.
	KeyFile string `toml:"key_file"`
	// The identities besides `psi` that may call the camera or send it messages.
	Trusted []string `toml:"trusted"`
	// The log-in that gives the camera its keys for end-to-end protection. See docs/keys.md.
	Login *Login `toml:"login"`

	// Lets the network start a transmission, or pull video.
	AllowRemoteStart bool `toml:"allow_remote_start"`
	// Lets the network view the camera without the wearer being shown.
	AllowAmbientViewing bool `toml:"allow_ambient_viewing"`
	// Answers incoming calls. Otherwise they are declined. Default: true.
	AutoAnswer *bool `toml:"auto_answer"`
	// Asks for every stream on offer, without the button.
	AutoReceive bool `toml:"auto_receive"`
	// Ends a reception when the server says that a more important one overrides it.
	EndOverridden bool `toml:"end_overridden"`
	// How many streams are received at once, up to 16. Default: 4.
	MaxStreams int `toml:"max_streams"`

	// The priority to ask for when transmitting, up to 255. Default: 0.
	Priority uint8 `toml:"priority"`
	// The priority to ask for when receiving, up to 255. Default: 0.
	ReceptionPriority uint8 `toml:"reception_priority"`
	// The operator's values for the SIP header Resource-Priority, such as "mcpttp.15".
	ResourcePriority struct {
		// For a normal call. Default: from the service configuration, with a log-in.
		Normal string `toml:"normal"`
		// For an imminent peril call. Default: from the service configuration, with a log-in.
		ImminentPeril string `toml:"imminent_peril"`
		// For an emergency call. Default: from the service configuration, with a log-in.
		Emergency string `toml:"emergency"`
	} `toml:"resource_priority"`
	// "legacy", "draft", "binary" or "decimal". See docs/transmission-control.md#dialects. Default:
	// the server's.
	Dialect string `toml:"dialect"`
	// The wait before a control request is repeated (timers T100 to T104), from "100ms" to "6s".
	// Default: "1s".
	Retry conffile.Duration `toml:"retry"`
	// How often a control request is sent, up to 10. Default: 3.
	Tries int `toml:"tries"`
	// Receives MBMS broadcasts on this interface, without asking a modem. Default: the modem's.
	MBMSInterface string `toml:"mbms_interface"`
}

// Client turns [mcvideo] and [live] into the client's configuration, reading the
// credential files. The keys in its errors are those of [mcvideo].
func (c *Config) Client() (ptt.Config, error) {
	m, r := c.MCVideo, credentialReader{config: c}
	client := ptt.Config{
		Server: m.Server, PSI: m.PSI, User: m.User, Group: m.Group, Call: ptt.CallType(m.Call), Identity: m.Identity, Alias: m.Alias,
		Insecure: m.Insecure, AllowClearControl: m.AllowClearControl, Username: m.Username, Trusted: m.Trusted,
		Password: r.secret("password", m.Password, m.PasswordFile, conffile.ReadPassword),
		Token:    r.secret("token", m.Token, m.TokenFile, conffile.ReadToken),
		Keys:     r.mediaKeys(r.secret("media_key", m.MediaKey, m.MediaKeyFile, readKeyText)), TLS: r.tls(m),
		AllowRemoteStart: m.AllowRemoteStart, AllowAmbientViewing: m.AllowAmbientViewing,
		DeclineCalls: m.AutoAnswer != nil && !*m.AutoAnswer, AutoReceive: m.AutoReceive, MaxStreams: m.MaxStreams, EndOverridden: m.EndOverridden,
		Priority: m.Priority, ReceptionPriority: m.ReceptionPriority, ResourcePriority: ptt.ResourcePriority(m.ResourcePriority),
		Dialect: m.Dialect, Retry: m.Retry.Duration, Tries: m.Tries, BitRate: c.Live.BitrateKbps * 1000,
	}
	client.CurrentPassword = c.renewable(m.PasswordFile, client.Password, conffile.ReadPassword)
	client.CurrentToken = c.renewable(m.TokenFile, client.Token, conffile.ReadToken)
	client.Login = r.login(m.Login)
	if c.Live.Speech == "amr" {
		client.Band = amr.Narrow
	}
	if m.MBMSInterface != "" {
		client.Radio = ptt.Interface(m.MBMSInterface)
	}
	if m.MaxStreams < 0 || m.MaxStreams > 16 {
		r.fail("max_streams", errors.New("must be between 1 and 16"))
	}
	if m.Tries < 0 || m.Tries > 10 {
		r.fail("tries", errors.New("must be between 1 and 10"))
	}
	if retry := m.Retry.Or(time.Second); retry < 100*time.Millisecond || retry > 6*time.Second {
		r.fail("retry", errors.New("must be between 100ms and 6s"))
	}
	if r.errs != nil { // A credential that could not be read would be reported as missing too.
		return client, r.errs
	}
	return client, client.Validate()
}

// renewable returns a function that reads a secret's file anew, or nil without a
// file. While the file is missing or empty, as during its renewal, the last value holds.
func (c *Config) renewable(path, last string, read secretReader) func() string {
	if path == "" {
		return nil
	}
	c.resolve(&path)
	var mu sync.Mutex
	return func() string {
		mu.Lock()
		defer mu.Unlock()
		if secret, err := read(path); err == nil {
			last = secret
		}
		return last
	}
}

// secretReader reads the file of one kind of secret.
type secretReader func(path string) (string, error)

// readKeyText reads a key in hex, which may fill several lines.
func readKeyText(path string) (string, error) {
	text, err := conffile.ReadText(path)
	return strings.TrimSpace(string(text)), err
}

// credentialReader collects mistakes. None of them quotes a secret.
type credentialReader struct {
	config *Config
	errs   error
}

func (r *credentialReader) fail(key string, err error) {
	r.errs = errors.Join(r.errs, conffile.Problem{Key: key, Cause: err.Error()})
}

// secret returns a value given in the file, or in a file of its own.
func (r *credentialReader) secret(key, value, path string, read secretReader) string {
	switch {
	case path == "":
		return value
	case value != "":
		r.fail(key+"_file", fmt.Errorf("give %s or %s_file, not both", key, key))
	}
	r.config.resolve(&path)
	secret, err := read(path)
	if err != nil {
		r.fail(key+"_file", err)
	}
	return secret
}

func (r *credentialReader) mediaKeys(text string) ptt.Keyer {
	if text == "" {
		return nil
	}
	secret, err := conffile.HexKey(text)
	if err != nil {
		r.fail("media_key", err)
		return nil
	}
	keys, err := ptt.ProvisionedKeys(secret)
	if err != nil {
		r.fail("media_key", err)
	}
	return keys
}

func (r *credentialReader) tls(m *MCVideo) *tls.Config {
	caFile := m.CAFile
	r.config.resolve(&caFile)
	roots, err := conffile.ReadRoots(caFile)
	if err != nil {
		r.fail("ca_file", err)
	}
	config := &tls.Config{RootCAs: roots}
	switch {
	case m.CertFile == "" && m.KeyFile == "":
	case m.CertFile == "" || m.KeyFile == "":
		r.fail("cert_file", errors.New("cert_file and key_file go together"))
	default:
		certFile, keyFile := m.CertFile, m.KeyFile
		r.config.resolve(&certFile)
		r.config.resolve(&keyFile)
		if pair, err := conffile.ReadKeyPair(certFile, keyFile); err == nil {
			config.Certificates = []tls.Certificate{pair}
		} else {
			r.fail("cert_file", err)
		}
	}
	return config
}
