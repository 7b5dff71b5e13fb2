package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pion/srtp/v3"

	"bodycam/build/internal/rig"
)

// protectedLatency is latency in a call that is protected end to end. SIP goes over UDP,
// so that the capture has the CSKs, which the relay's stored keys then open.
func (b *bench) protectedLatency() {
	agency := rig.StartAgency(b.t, "127.0.0.1")
	defer agency.Stop()
	relayDir := b.t.TempDir()
	relay := "insecure = true\n" + strings.Replace(agency.Relay(":0", relayDir), "[sip]\n", "[sip]\nudp = \":0\"\n", 1)
	c := &call{t: b.t, server: agency.StartRelay(relay)}
	url := c.server.URL("udp")
	signalling := capturePackets(b.t, func() {
		c.viewer = rig.StartDispatcher(b.t, url, filepath.Join(b.t.TempDir(), "seen.mp4"), agency.Flags()...)
		login := strings.Replace(agency.MCVideo(url, rig.Unit), "[mcvideo]\n", "[mcvideo]\ninsecure = true\n", 1)
		c.Camera = rig.StartCamera(b.t, login+buttonAndRate()+b.devices())
		c.Await("a protected call", func(s rig.Status) bool { return s.Ready && s.EndToEnd })
	})
	defer c.end()
	keys := b.controlKeys(signalling, readAccount(b.t, filepath.Join(relayDir, "relay")))
	keys = append(keys, readAccount(b.t, filepath.Join(c.StateDir, "keys")).GroupKeys...)
	toRequest := b.measureLatency(c, ", protected end to end", func(datagrams []datagram) []datagram { return b.decrypt(datagrams, keys) })
	b.reportNoOpening(toRequest, b.openingTime())
}

type storedKey struct {
	ID           uint32
	Secret, Rand []byte
}

type storedAccount struct {
	Certificate struct {
		KMS            string
		Period         int
		Encryption     []byte `json:"encryption_key"`
		Authentication []byte `json:"authentication_key"`
	}
	KeySets []struct {
		User          string
		Number        int
		RSK, SSK, PVT []byte
	} `json:"key_sets"`
	GroupKeys []storedKey `json:"group_keys"`
}

func readAccount(t rig.T, dir string) (a storedAccount) {
	must(t, json.Unmarshal(readFile(t, filepath.Join(dir, "account.json")), &a))
	return a
}

const kmsAnswer = `<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0"><KmsMessage><KmsInit><KmsCertificate><KmsUri>%s</KmsUri>
<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>0</UserKeyOffset><PubEncKey>%x</PubEncKey><PubAuthKey>%x</PubAuthKey></KmsCertificate></KmsInit>
<KmsKeyProv><KmsKeySet><UserUri>%s</UserUri><KeyPeriodNo>%d</KeyPeriodNo><UserDecryptKey>%x</UserDecryptKey>
<UserSigningKeySSK>%x</UserSigningKeySSK><UserPubTokenPVT>%x</UserPubTokenPVT></KmsKeySet></KmsKeyProv></KmsMessage></KmsResponse>`

var keyMessage = regexp.MustCompile(`application/mikey\r\n\r\n(\S+)`)

// controlKeys has "mcvideod decode" open each CSK in the signalling.
func (b *bench) controlKeys(signalling []datagram, relay storedAccount) (keys []storedKey) {
	c, set := relay.Certificate, relay.KeySets[0]
	answer := rig.WriteFile(b.t, b.t.TempDir(), "kms.xml",
		fmt.Sprintf(kmsAnswer, c.KMS, c.Period, c.Encryption, c.Authentication, set.User, set.Number, set.RSK, set.SSK, set.PVT))
	for _, d := range signalling {
		match := keyMessage.FindSubmatch(d.payload)
		if match == nil {
			continue
		}
		var opened struct {
			ID        string `json:"key_id"`
			Key, Rand string
		}
		out := rig.Run(b.t, rig.Binary(b.t, "mcvideod"), "decode", "--json", "--show-keys", "--keys", answer, string(match[1]))
		must(b.t, json.Unmarshal([]byte(out), &opened))
		var key storedKey
		_, err := fmt.Sscanf(opened.ID+" "+opened.Key+" "+opened.Rand, "%x %x %x", &key.ID, &key.Secret, &key.Rand)
		must(b.t, err)
		keys = append(keys, key)
	}
	return keys
}

// decrypt returns the datagrams that the keys open, in the clear (TS 33.180 clause 7).
func (b *bench) decrypt(datagrams []datagram, keys []storedKey) (opened []datagram) {
	const groupMedia, unicastControl = 5, 8 // CS-IDs
	for _, d := range datagrams {
		end := len(d.payload)
		if end < 28 {
			continue
		}
		session, mki, option := byte(groupMedia), d.payload[end-12:end-4], srtp.RolloverCounterCarryingTransform(srtp.RCCMode3, 1)
		if d.isRTCP() {
			session, mki, option = unicastControl, d.payload[end-4:], srtp.SRTCPNoReplayProtection()
		}
		i := slices.IndexFunc(keys, func(k storedKey) bool { return fmt.Sprintf("%08x", k.ID) == hex.EncodeToString(mki[:4]) })
		if i < 0 { // SIP
			continue
		}
		derive := func(constant string) []byte {
			label := slices.Concat([]byte(constant), []byte{session}, mki[len(mki)-4:], keys[i].Rand)
			return mac(keys[i].Secret, append(mac(keys[i].Secret, label), label...))
		}
		context, err := srtp.CreateContext(derive("\x2a\xd0\x1c\x64")[:16], derive("\x39\xa2\xc1\x4b")[:12],
			srtp.ProtectionProfileAeadAes128Gcm, srtp.MasterKeyIndicator(bytes.Clone(mki)), option)
		must(b.t, err)
		if d.isRTCP() {
			d.payload, err = context.DecryptRTCP(nil, d.payload, nil)
		} else {
			d.payload, err = context.DecryptRTP(nil, d.payload, nil)
		}
		must(b.t, err)
		opened = append(opened, d)
	}
	return opened
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}
