package config

import (
	"path/filepath"

	"bodycam/internal/conffile"
	"bodycam/ptt"
)

// Login is the section [mcvideo.login].
type Login struct {
	// The identity server, exactly as it names itself. Without it, `mcvideo.token` is used, with `kms`
	// or `documents`.
	Issuer string `toml:"issuer"`
	// The name to log in with. Default: `mcvideo.user`.
	Username string `toml:"username"`
	// The password to log in with. It is not the one for SIP.
	Password string `toml:"password"`
	// A file that holds `password`.
	PasswordFile string `toml:"password_file"`
	// Logs in without a password. Use it if the issuer's pages need a browser or a second factor.
	RefreshToken string `toml:"refresh_token"`
	// A file that holds `refresh_token`.
	RefreshTokenFile string `toml:"refresh_token_file"`
	// As registered with the issuer, for a public client. Default: "bodycam".
	ClientID string `toml:"client_id"`
	// As registered with the issuer. It is never fetched. Default: "http://127.0.0.1/mcvideo".
	RedirectURI string `toml:"redirect_uri"`

	// The XCAP root that holds the initial configuration. A document that is not found is done
	// without. Default: `issuer`.
	Documents string `toml:"documents"`
	// The key management server (KMS). Default: from the initial configuration.
	KMS string `toml:"kms"`
	// The identity that must have signed the group's keys. Default: from the initial configuration,
	// else `psi`.
	GMS string `toml:"gms"`
	// The identity to which the camera seals its client-server key. Default: `psi`.
	Domain string `toml:"domain"`
	// The domain of encrypted URIs. Default: "mc1-encryption.3gppnetwork.org".
	URIDomain string `toml:"uri_domain"`
	// A key shared with the KMS, as "ID:KEY" in 8 and 64 hex digits. The KMS's messages must then be
	// signed.
	TransportKey string `toml:"transport_key"`
	// A file that holds `transport_key`.
	TransportKeyFile string `toml:"transport_key_file"`
	// A second key of that form, for those signatures.
	IntegrityKey string `toml:"integrity_key"`
	// A file that holds `integrity_key`.
	IntegrityKeyFile string `toml:"integrity_key_file"`

	// Only logs in and fetches documents. Media is then keyed as without a log-in.
	HopByHop bool `toml:"hop_by_hop"`
	// Sends the client-server key with an expiry, as OpenMCX demands.
	CSKParameters bool `toml:"csk_parameters"`
	// Lets the network's documents turn off the encryption and signing of XML.
	XMLOptional bool `toml:"xml_optional"`
}

// Name is what the configuration calls the camera: its MCVideo ID, or if the log-in is to
// give that, the name with which it logs in.
func (m *MCVideo) Name() string {
	if m.User == "" && m.Login != nil {
		return m.Login.Username
	}
	return m.User
}

// login returns nil without the section.
func (r *credentialReader) login(l *Login) *ptt.Login {
	if l == nil {
		return nil
	}
	stateDir := r.config.StateDir
	r.config.resolve(&stateDir)
	return &ptt.Login{
		Issuer:        l.Issuer,
		Username:      l.Username,
		Password:      r.secret("login.password", l.Password, l.PasswordFile, conffile.ReadPassword),
		RefreshToken:  r.secret("login.refresh_token", l.RefreshToken, l.RefreshTokenFile, conffile.ReadToken),
		ClientID:      l.ClientID,
		RedirectURI:   l.RedirectURI,
		Documents:     l.Documents,
		KMS:           l.KMS,
		GMS:           l.GMS,
		Domain:        l.Domain,
		URIDomain:     l.URIDomain,
		TransportKey:  r.secret("login.transport_key", l.TransportKey, l.TransportKeyFile, readKeyText),
		IntegrityKey:  r.secret("login.integrity_key", l.IntegrityKey, l.IntegrityKeyFile, readKeyText),
		HopByHop:      l.HopByHop,
		CSKParameters: l.CSKParameters,
		XMLOptional:   l.XMLOptional,
		StateDir:      filepath.Join(stateDir, "keys"),
	}
}
