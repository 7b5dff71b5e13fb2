package decode

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/proto/kms"
	"bodycam/ptt/internal/proto/mikey"
)

var errKeysUnused = errors.New("--keys is only for a MIKEY-SAKKE message, in hex or base64")

// mikeyIn returns the I_MESSAGE in pasted text, or nil if the text holds something else.
func mikeyIn(text string) []byte {
	if data, err := parseHex(text); err == nil && isMIKEY(data) {
		return data
	}
	text = strings.Trim(text, " \t\r\n\"'\ufeff")
	text = strings.TrimSpace(strings.TrimPrefix(strings.TrimPrefix(text, "a="), "key-mgmt:mikey"))
	if strings.HasPrefix(text, "ARo") { // the same in base64
		return []byte(text)
	}
	return nil
}

// isMIKEY reports whether data starts as an I_MESSAGE does, and no RTCP packet.
func isMIKEY(data []byte) bool { return len(data) > 2 && data[0] == 0x01 && data[1] == 0x1a }

// keyMessage is what is printed of an I_MESSAGE.
type keyMessage struct {
	Message      string    `json:"message"`
	Purpose      string    `json:"purpose"`
	Bundle       string    `json:"csb_id"`
	Time         time.Time `json:"time"`
	Rand         string    `json:"rand"`
	Initiator    string    `json:"initiator"`
	Responder    string    `json:"responder"`
	InitiatorKMS string    `json:"initiator_kms,omitempty"`
	ResponderKMS string    `json:"responder_kms,omitempty"`

	// The rest needs the responder's keys.
	Verified   bool              `json:"verified"`
	KeyID      string            `json:"key_id,omitempty"`
	Key        string            `json:"key,omitempty"`
	Parameters *mikey.Parameters `json:"parameters,omitempty"`
}

// decodeMIKEY prints what it can, even of a message that it fails to open.
func (c *Command) decodeMIKEY(data []byte, p *printer) error {
	m, err := mikey.Decode(data)
	if err != nil {
		return err
	}
	shown := keyMessage{
		Message: "MIKEY-SAKKE I_MESSAGE", Purpose: m.Bundle.Purpose().String(), Bundle: m.Bundle.String(),
		Time: m.Time, Rand: hex.EncodeToString(m.Rand),
		Initiator: m.Initiator.String(), InitiatorKMS: m.Initiator.KMS,
		Responder: m.Responder.String(), ResponderKMS: m.Responder.KMS,
	}
	if len(c.Keys) > 0 {
		err = c.open(m, &shown)
	}
	if p.json {
		return errors.Join(err, json.NewEncoder(p.out).Encode(shown))
	}
	shown.print(p)
	return err
}

func (c *Command) open(m *mikey.Message, shown *keyMessage) error {
	certificate, sets, err := readKeys(c.Keys)
	if err != nil {
		return err
	}
	domain, err := mikey.NewDomain(certificate.Certificate)
	if err != nil {
		return err
	}
	failure := fmt.Errorf("no key set in --keys is that of %q for key period %d of %q", m.Responder, domain.Number(m.Time), domain.KMS)
	var responder *mikey.KeySet
	for _, material := range sets {
		if material.Revoked || material.Number != domain.Number(m.Time) {
			continue
		}
		set, err := domain.Validate(material.Material)
		switch {
		case err != nil:
			failure = err
		case set.Addressed(m):
			responder = set
			shown.Responder = material.User
		case m.Initiator.URI == "" && set.Sent(m):
			shown.Initiator = material.User
		}
	}
	if responder == nil {
		return failure
	}
	key, err := responder.OpenAny(m)
	if err != nil {
		return err
	}
	shown.Verified = true
	shown.KeyID = key.ID.String()
	shown.Parameters = key.Parameters
	if c.ShowKeys {
		shown.Key = hex.EncodeToString(key.Secret)
	}
	return nil
}

func readKeys(paths []string) (certificate *kms.Certificate, sets []kms.KeySet, err error) {
	for _, path := range paths {
		data, err := conffile.ReadText(path)
		if err != nil {
			return nil, nil, err
		}
		answer, err := kms.ParseAnswer(data, nil)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		certificate = cmp.Or(answer.Certificate, certificate)
		sets = append(sets, answer.KeySets...)
	}
	if certificate == nil {
		return nil, nil, errors.New("--keys lacks the KMS's answer to init, which holds its certificate")
	}
	if len(sets) == 0 {
		return nil, nil, errors.New("--keys lacks the KMS's answer to keyprov, which holds the key set")
	}
	return certificate, sets, nil
}

func (m keyMessage) print(p *printer) {
	line := func(name, value string) {
		if quoted := strconv.Quote(value); quoted[1:len(quoted)-1] != value {
			value = quoted
		}
		if value != "" {
			fmt.Fprintf(p.out, "  %s: %s\n", name, value)
		}
	}
	when := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.Format(time.RFC3339)
	}
	fmt.Fprintf(p.out, "%s (%s)\n", m.Message, m.Purpose)
	line("CSB-ID", m.Bundle)
	line("Time", when(m.Time))
	line("RAND", m.Rand)
	line("Initiator", m.Initiator)
	line("Responder", m.Responder)
	line("Initiator's KMS", m.InitiatorKMS)
	line("Responder's KMS", m.ResponderKMS)
	if !m.Verified {
		return
	}
	line("Signature", "verified")
	line(m.Purpose+"-ID", m.KeyID)
	line("Key", m.Key)
	if m.Parameters == nil {
		return
	}
	if m.Parameters.Revoked {
		line("Status", "revoked")
	}
	line("Activation", when(m.Parameters.Activation))
	line("Expiry", when(m.Parameters.Expiry))
	line("Groups", strings.Join(m.Parameters.Groups, " "))
}
