package authority

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"bodycam/ptt/internal/account/login"
	"bodycam/ptt/internal/proto/xcap"
	sipx "bodycam/ptt/internal/sip"
)

func (a *Authority) routeDocuments(routes *http.ServeMux) {
	routes.HandleFunc("GET /"+xcap.InitialTree, func(w http.ResponseWriter, r *http.Request) { serveDocument(w, r, a.initial()) })
	routes.Handle("GET /"+xcap.ServicePaths()[0], a.document(login.ScopeConfiguration, func(*http.Request, *User) xcap.Document { return xcap.Service{} }))
	routes.Handle("GET /"+xcap.ProfileTree+"{user}/{name}", a.document(login.ScopeConfiguration, a.profile))
	routes.Handle("GET /"+xcap.GroupTree+"{group}", a.document(login.ScopeGroups, a.groupDocument))
	routes.Handle("GET /"+xcap.KeysTree+"{group}/{element...}", a.document(login.ScopeGroups, a.sealedKeys))
	routes.Handle("GET "+PathChanges, a.authorised(login.ScopeGroups, a.serveChanges))
	routes.Handle("GET "+PathRevoked, a.authorised(login.ScopeGroups, a.serveRevoked))
}

func serveDocument(w http.ResponseWriter, r *http.Request, doc xcap.Document) {
	data := xcap.Marshal(doc)
	w.Header().Set("Content-Type", doc.ContentType())
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(data)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
}

// document serves what find returns for the user, or for the one whom the relay names.
// What a user may not see does not exist.
func (a *Authority) document(scope string, find func(*http.Request, *User) xcap.Document) http.Handler {
	return a.authorised(scope, func(w http.ResponseWriter, r *http.Request, u *User) {
		if asserted := r.Header.Get(AssertedIdentity); asserted != "" && u.ID == a.config.PSI {
			u = &User{ID: strings.Trim(asserted, `"`)} // It may have gone, and must learn that its keys are revoked.
		}
		doc := find(r, u)
		if doc == nil {
			http.NotFound(w, r)
			return
		}
		serveDocument(w, r, doc)
	})
}

func (a *Authority) initial() xcap.Initial {
	root := xcap.URI(a.URL())
	return xcap.Initial{
		Authorisation: root + pathAuthorise, Tokens: root + pathToken, KMS: root, GroupRoot: root, UserRoot: root,
		GMS: xcap.URI(a.config.GMS), PSI: xcap.URI(a.config.PSI),
	}
}

func (a *Authority) profile(r *http.Request, u *User) xcap.Document {
	if !sipx.SameURI(r.PathValue("user"), u.ID) {
		return nil
	}
	profile := xcap.Profile{User: u.ID}
	for _, g := range a.directory.Load().Groups {
		if slices.Contains(g.Members, u.ID) {
			profile.Groups = append(profile.Groups, xcap.GroupInfo{ID: xcap.Entry{URI: xcap.URI(g.ID)}})
		}
	}
	return profile
}

// group returns the group that a request names, or the zero Group.
func (a *Authority) group(r *http.Request) Group {
	for _, g := range a.directory.Load().Groups {
		if sipx.SameURI(g.ID, r.PathValue("group")) {
			return g
		}
	}
	return Group{}
}

func (a *Authority) groupDocument(r *http.Request, u *User) xcap.Document {
	g := a.group(r)
	if !slices.Contains(g.Members, u.ID) {
		return nil
	}
	doc := xcap.Group{Service: xcap.GroupService{ID: g.ID, Media: xcap.Switch{Off: g.HopByHop}, Control: xcap.Switch{Off: g.HopByHop}}}
	for _, member := range g.Members {
		doc.Service.Members = append(doc.Service.Members, xcap.Resource{URI: member})
	}
	return doc
}

// sealedKeys also serves a former member, who so learns that their keys are revoked.
func (a *Authority) sealedKeys(r *http.Request, u *User) xcap.Document {
	var sealed []xcap.SealedKey
	var err error
	if a.costly(r, func() { sealed, err = a.groups.seal(a.group(r).ID, u.ID, time.Now()) }) != nil {
		return nil
	}
	if err != nil {
		a.log.Error("group keys not sealed", "error", err)
	}
	return xcap.NewKeys(sealed)
}

func (a *Authority) serveChanges(w http.ResponseWriter, r *http.Request, _ *User) {
	version, changed := a.groups.watch()
	if version == r.Header.Get("If-None-Match") {
		select {
		case <-changed:
			version, _ = a.groups.watch()
		case <-r.Context().Done():
			return
		case <-time.After(changesWait):
			w.WriteHeader(http.StatusNotModified)
			return
		}
	}
	w.Header().Set("ETag", version)
}
