package server

import (
	"encoding/base64"
	"errors"
	"time"

	"bodycam/ptt/internal/network/relay"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/sdp"
	"bodycam/ptt/internal/rtp/keyed"
)

// musikUsage says that a MuSiK is for every group (TS 24.281 annex F.2).
const musikUsage = `<mcvideo-mbms-usage-info xmlns="urn:3gpp:ns:mcvideoMbmsUsage:1.0"><version>1</version>` +
	`<anyExt><mbms-defaultMuSiK-download/></anyExt></mcvideo-mbms-usage-info>`

// bearerKeys protect the control on a bearer whose media is under the GMK. They are
// drawn at each start, and when a member leaves.
type bearerKeys struct {
	mscck, musik mikey.Key
	contexts     relay.BearerKeys
}

// newBearerKeys returns no keys for a group that is protected hop by hop.
func (s *Server) newBearerKeys(g *group) (k bearerKeys, err error) {
	if !s.config.EndToEnd(g.Group) {
		return k, nil
	}
	k.mscck = mikey.NewKey(mikey.MSCCK)
	k.musik = mikey.NewKey(mikey.MuSiK)
	k.contexts.General = keyed.NewControl(keyed.Server, mikey.BroadcastControl)
	k.contexts.Call = keyed.NewControl(keyed.Server, mikey.BroadcastControl)
	return k, errors.Join(k.contexts.General.Add(k.mscck), k.contexts.Call.Add(k.musik))
}

// announceWithKeys seals the keys to a user outside the lock, and then sends the MuSiK
// and the announcement, which holds the MSCCK.
func (b *bearer) announceWithKeys(u *user, announcement body.Parts) {
	s := b.server
	if !u.binding.keyed {
		return
	}
	s.spawn(func() {
		musik, errMuSiK := s.keys.account.Seal(b.keys.musik, u.ID)
		mscck, errMSCCK := s.keys.account.Seal(b.keys.mscck, u.ID)
		if err := errors.Join(errMuSiK, errMSCCK); err != nil {
			s.log.Warn("MBMS bearer not announced", "user", u.ID, "error", err)
			return
		}
		description := b.DescribeWith(sdp.MIKEY + base64.StdEncoding.EncodeToString(mscck))
		s.locked(func(time.Time) {
			if b.group.bearer != b { // It has been replaced meanwhile.
				return
			}
			s.send(u, b.group, b.keys.musik.String(), body.Info{RequestURI: u.ID}.Part(),
				body.Part{Type: body.TypeMBMS, Data: []byte(musikUsage)},
				body.Part{Type: body.TypeMIKEY, Data: base64.StdEncoding.AppendEncode(nil, musik)})
			s.send(u, b.group, "MBMS bearer announcement", append(announcement, body.Part{Type: body.TypeSDP, Data: description})...)
		})
	})
}
