package server

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/network/authority"
	"bodycam/ptt/internal/proto/body"
	"bodycam/ptt/internal/proto/xcap"
	sipx "bodycam/ptt/internal/sip"
)

const (
	// maxResources is how many documents and groups' keys one client may follow.
	maxResources = 32
	// authorityRetry is the wait after the authority has failed to answer.
	authorityRetry = time.Second
)

// documentWatch is a client's subscription to its documents and keys (RFC 5875). The
// relay fetches them from the authority, and cannot open the keys that it passes on.
type documentWatch struct {
	dialog    *sipx.Dialog
	peer      peer
	contact   string
	resources []xcap.Resource
	ended     bool

	told *xcap.Diff // nil if a NOTIFY is due even without a change
	// busy is set while a NOTIFY is being prepared or sent, and stale if it may be out of date.
	busy, stale bool
}

// subscribeDocuments takes a SUBSCRIBE. A client has one such subscription.
func (s *Server) subscribeDocuments(r *request) *sip.Response {
	r.what = "documents and keys"
	u := r.from
	w := u.binding.documents
	res := r.reply(sip.StatusOK)
	if !sipx.HasToTag(r.Request) {
		dialog, err := sipx.AcceptDialog(r.Request, res)
		if err != nil {
			return r.refuse(sip.StatusBadRequest, 0, err.Error())
		}
		w = &documentWatch{dialog: dialog, contact: "<" + s.contact(peer{s.endpoint, r.flow}, s.psi.User) + ">"}
	} else if w == nil || !w.dialog.Has(r.Request) {
		return r.reply(sip.StatusCallTransactionDoesNotExists)
	}
	if data := r.parts.Find(xcap.Subscription{}.ContentType()); data != nil {
		list, err := xcap.Parse[xcap.Subscription](data)
		if err != nil || len(list.Resources) > maxResources {
			return r.refuse(sip.StatusBadRequest, 0, fmt.Sprintf("the resource list is malformed, or has more than %d entries", maxResources))
		}
		w.resources = list.Resources
	}
	expires := cmp.Or(sipx.Get(r, "Expires"), sipx.Forever)
	w.peer = peer{s.endpoint, r.flow}
	w.ended = sipx.Seconds(expires) == 0
	w.told = nil
	u.binding.documents = w
	sipx.Add(res, "Contact", w.contact)
	sipx.Add(res, "Expires", expires)
	r.after = append(r.after, func() { s.notifyDocuments(u, w) })
	return res
}

// notifyDocuments sends a NOTIFY if anything has changed.
func (s *Server) notifyDocuments(u *user, w *documentWatch) {
	w.stale = w.busy
	if w.busy {
		return
	}
	w.busy = true
	resources := w.resources
	s.spawn(func() {
		diff, err := s.keys.changes(s.ctx, u.ID, resources)
		var req *sip.Request
		var to peer
		s.locked(func(time.Time) {
			if w.told == nil || (err == nil && !reflect.DeepEqual(*w.told, diff)) {
				req = s.documentNotice(u, w, diff)
				to = w.peer
			}
		})
		if req != nil {
			res, unsent := s.ask(s.ctx, to, topic{user: u.ID, what: "documents and keys"}, nil, req)
			if unsent == nil && !res.IsSuccess() {
				unsent = sipx.NewRefusal(sip.NOTIFY, res)
			}
			s.locked(func(time.Time) {
				if unsent != nil {
					w.told = nil
				}
			})
			err = cmp.Or(err, unsent)
		}
		s.locked(func(time.Time) {
			w.busy = false
			if w.stale {
				s.notifyDocuments(u, w)
			}
			w.stale = w.stale || err != nil // watchDocuments tries again.
		})
	})
}

func (s *Server) documentNotice(u *user, w *documentWatch, diff xcap.Diff) *sip.Request {
	w.told = &diff
	state := "active;expires=" + sipx.Forever
	if w.ended {
		state = "terminated;reason=timeout"
	}
	if w.ended && u.binding != nil && u.binding.documents == w {
		u.binding.documents = nil
	}
	req := s.assert(w.dialog.Request(sip.NOTIFY))
	sipx.Add(req, "Contact", w.contact)
	sipx.Add(req, "Event", xcap.Event)
	sipx.Add(req, "Subscription-State", state)
	sipx.SetBody(req, body.Part{Type: diff.ContentType(), Data: xcap.Marshal(diff)})
	return req
}

// changes returns the present state of a user's resources, as far as it could be fetched.
func (k *keyService) changes(ctx context.Context, user string, resources []xcap.Resource) (xcap.Diff, error) {
	diff := xcap.Diff{Root: k.url + "/"}
	for _, r := range resources {
		inTree := func(tree string) bool { return strings.HasPrefix(r.URI, tree) }
		if !slices.ContainsFunc([]string{xcap.ProfileTree, xcap.ServiceTree, xcap.GroupTree, xcap.KeysTree}, inTree) {
			continue
		}
		header := http.Header{}
		header.Set(authority.AssertedIdentity, strconv.Quote(user))
		answer, err := k.account.Request(ctx, http.MethodGet, diff.Root+r.URI, header, nil)
		switch {
		case err != nil:
			return diff, err
		case answer.Status == http.StatusUnauthorized || answer.Status >= http.StatusInternalServerError:
			return diff, fmt.Errorf("the authority answers %d", answer.Status)
		case inTree(xcap.KeysTree):
			keys, _ := xcap.Parse[xcap.Keys](answer.Data) // A refusal holds none.
			diff.Elements = append(diff.Elements, xcap.ElementChange{Path: r.URI, Keys: xcap.NewKeys(keys.Sealed)})
		default:
			diff.Documents = append(diff.Documents, xcap.DocumentChange{Path: r.URI, ETag: strings.Trim(answer.ETag, `"`)})
		}
	}
	return diff, nil
}

// watchDocuments waits for changes at the authority, and tells the subscribers, until ctx ends.
func (s *Server) watchDocuments(ctx context.Context) {
	k := s.keys
	_ = k.account.Check(ctx) // The account logs a failure, and tries again.
	version := ""
	for ctx.Err() == nil {
		header := http.Header{}
		header.Set("If-None-Match", version)
		answer, err := k.account.Request(ctx, http.MethodGet, k.url+authority.PathChanges, header, nil)
		changed := answer.Status == http.StatusOK
		if err == nil && changed {
			err = s.followRevocations(ctx)
		}
		if err != nil || (!changed && answer.Status != http.StatusNotModified) {
			k.account.Renew()
			wake.Sleep(ctx, authorityRetry)
			continue
		}
		if changed {
			version = answer.ETag
		}
		s.locked(func(time.Time) {
			for _, u := range s.userList {
				if s.reachable(u) && u.binding.documents != nil && (changed || u.binding.documents.stale) {
					s.notifyDocuments(u, u.binding.documents)
				}
			}
		})
	}
}
