package relay

import (
	"net/netip"
	"slices"
	"time"

	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/sdp"
	rtpx "bodycam/ptt/internal/rtp"
	"bodycam/ptt/internal/rtp/keyed"
	"bodycam/ptt/internal/rtp/secure"
)

// In a call that is protected end to end, the relay holds no key of the RTP. It reads
// each header, and passes the packet on unchanged, since the header is authenticated
// too. RTCP and control are under the CSK of each leg.

// sealedKeys leave RTP as it is.
func sealedKeys(control secure.Control) rtpx.Keys {
	both := secure.Split(secure.Untouched, control)
	return rtpx.Keys{Seal: both, Open: both}
}

// admitSealed takes RTP only from where the leg's authenticated RTCP comes, or else
// by the rules for media in the clear.
func (l *Leg) admitSealed(ln *line, p *path, datagram []byte, from netip.AddrPort, now time.Time) bool {
	if datagram[0]>>6 != 2 || !l.plausible(p, from, now) {
		l.hub.network.refused.Add(1)
		return false
	}
	if !ln.mux {
		p.to = from
		p.heard = now
	}
	l.heard = now
	return true
}

// maxRevoked is how many GMKs are remembered that the authority no longer lists.
const maxRevoked = 256

// Revoke has media under these GMKs refused. A sender learns of its new key a little later,
// and meanwhile a former member could open what goes out on a bearer. Members lose nothing,
// since they refuse such media themselves. It is not acknowledged, so a sender that never gets
// the new key does not take itself to be live, and its grant ends for lack of media.
func (n *Network) Revoke(keys []mikey.KeyID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := slices.DeleteFunc(slices.Clone(*n.revoked.Load()), func(id mikey.KeyID) bool { return slices.Contains(keys, id) })
	all = append(all[max(0, len(all)-maxRevoked):], keys...)
	n.revoked.Store(&all)
}

func (l *Leg) underRevokedKey(datagram []byte) bool {
	return l.Link != nil && slices.Contains(*l.hub.network.revoked.Load(), keyed.GroupKeyID(datagram))
}

// readRTP fills the hub's packet. The payload of a sealed one is the whole datagram.
func (l *Leg) readRTP(datagram []byte) error {
	packet := &l.hub.packet
	if l.Link == nil {
		return packet.Unmarshal(datagram)
	}
	packet.Payload = datagram
	_, err := packet.Header.Unmarshal(datagram)
	return err
}

// writeSealed leaves out speech that the leg would misread, since it cannot be repacked.
func (t *track) writeSealed(l *Leg, s *slot) {
	ln := &l.lines[t.kind]
	if len(s.payload) == 0 || (t.kind == sdp.Audio && s.format != ln.speech.Format) {
		return
	}
	if l.write(&ln.rtp, ln.keys.Seal.SealRTP, s.payload) {
		l.hub.network.forwarded.Add(1)
	}
}

// BearerKeys hold the MSCCK and the MuSiK of a bearer, or are both nil.
type BearerKeys struct{ General, Call *keyed.Control }

func (k BearerKeys) of(line int) rtpx.Keys {
	if line == GeneralLine {
		return sealedKeys(k.General.Line())
	}
	return sealedKeys(k.Call.Line())
}

// DescribeWith is Describe with one user's key attribute on the general purpose subchannel.
func (b *Bearer) DescribeWith(attribute string) []byte {
	d := b.description
	d.Media = slices.Clone(d.Media)
	d.Media[GeneralLine-1].Keys = []string{attribute}
	return d.Marshal()
}
