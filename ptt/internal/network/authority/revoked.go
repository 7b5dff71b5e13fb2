package authority

import (
	"net/http"

	"bodycam/ptt/internal/proto/mikey"
)

// Revoked is what a relay must no longer serve. It holds no secret.
type Revoked struct {
	// Users are the withdrawn ones, whose access tokens would otherwise last until they expire.
	Users []string `json:"users"`
	// Keys are the GMKs that a former member holds, of those that are kept.
	Keys []mikey.KeyID `json:"keys"`
}

// Revoked returns what PathRevoked holds.
func (a *Authority) Revoked() Revoked {
	r := Revoked{Users: a.directory.Load().Withdrawn}
	a.groups.mu.Lock()
	defer a.groups.mu.Unlock()
	for _, keys := range a.groups.keys {
		for _, k := range keys {
			if k.Times.Revoked {
				r.Keys = append(r.Keys, k.Key.ID)
			}
		}
	}
	return r
}

func (a *Authority) serveRevoked(w http.ResponseWriter, r *http.Request, u *User) {
	if u.ID != a.config.PSI {
		http.NotFound(w, r)
		return
	}
	writeJSON(w, http.StatusOK, a.Revoked())
}
