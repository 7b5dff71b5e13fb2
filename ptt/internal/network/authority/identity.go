package authority

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/time/rate"
)

const (
	pathAuthorise = "/authorize"
	pathToken     = "/token"

	codeLifetime = time.Minute
	// maxCodes is how many log-ins may be between their password and their tokens.
	maxCodes = 4096
	// One address may give a wrong password this often.
	failuresPerSecond, failureBurst = 0.5, 20
	// maxAddresses is how many are tracked; one more starts all afresh.
	maxAddresses = 4096
)

// logins holds the log-ins that are under way.
type logins struct {
	mu       sync.Mutex
	codes    map[string]code
	failures map[string]*rate.Limiter
}

type code struct {
	grant
	redirect, challenge string
	expiry              time.Time
}

func (l *logins) limiter(r *http.Request) *rate.Limiter {
	address, _, _ := net.SplitHostPort(r.RemoteAddr)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failures[address] == nil {
		if l.failures == nil || len(l.failures) == maxAddresses {
			l.failures = map[string]*rate.Limiter{}
		}
		l.failures[address] = rate.NewLimiter(failuresPerSecond, failureBurst)
	}
	return l.failures[address]
}

// add returns "" if too many are under way.
func (l *logins) add(c code, now time.Time) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.codes, func(_ string, c code) bool { return now.After(c.expiry) })
	if len(l.codes) == maxCodes {
		return ""
	}
	if l.codes == nil {
		l.codes = map[string]code{}
	}
	name := rand.Text()
	l.codes[name] = c
	return name
}

// redeem takes a code, which serves once (RFC 7636 section 4.6).
func (l *logins) redeem(form url.Values, now time.Time) (g grant, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.codes[form.Get("code")]
	delete(l.codes, form.Get("code"))
	return c.grant, now.Before(c.expiry) && c.client == form.Get("client_id") && c.redirect == form.Get("redirect_uri") &&
		c.challenge == oauth2.S256ChallengeFromVerifier(form.Get("code_verifier"))
}

func (a *Authority) routeIdentity(routes *http.ServeMux) {
	routes.HandleFunc("GET /.well-known/openid-configuration", a.serveDiscovery)
	routes.HandleFunc("GET "+PathTokenKeys, func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, a.tokens.keys) })
	routes.HandleFunc("GET "+pathAuthorise, a.serveAuthorise)
	routes.HandleFunc("POST "+pathAuthorise, a.serveAuthorise)
	routes.HandleFunc("POST "+pathToken, a.serveToken)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // The client has gone.
}

func (a *Authority) serveDiscovery(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		Issuer     string   `json:"issuer"`
		Authorise  string   `json:"authorization_endpoint"`
		Token      string   `json:"token_endpoint"`
		Keys       string   `json:"jwks_uri"`
		Responses  []string `json:"response_types_supported"`
		Subjects   []string `json:"subject_types_supported"`
		Algorithms []string `json:"id_token_signing_alg_values_supported"`
		Challenges []string `json:"code_challenge_methods_supported"`
	}{
		a.URL(), a.URL() + pathAuthorise, a.URL() + pathToken, a.URL() + PathTokenKeys,
		[]string{"code"}, []string{"public"}, []string{"ES256"}, []string{"S256"},
	})
}

// loginPage posts to its own address, which holds the request.
const loginPage = `<!doctype html><title>Log in</title><form method="post"><p>%s</p>
<label>User <input name="username"></label> <label>Password <input name="password" type="password"></label>
<button>Log in</button></form>
`

// staysOnDevice reports whether a redirect URI is a native application's (RFC 8252
// section 7). No client is registered, so any other could hand the code to a stranger.
func staysOnDevice(u *url.URL) bool {
	if u.Scheme == "http" || u.Scheme == "https" {
		return slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, u.Hostname())
	}
	return strings.Contains(u.Scheme, ".")
}

func (a *Authority) serveAuthorise(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	back, err := url.Parse(query.Get("redirect_uri"))
	if err != nil || !staysOnDevice(back) || query.Get("response_type") != "code" || query.Get("code_challenge_method") != "S256" {
		http.Error(w, "a log-in needs response_type=code, PKCE with S256, and a redirect URI on the device", http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	if r.Method != http.MethodPost {
		fmt.Fprintf(w, loginPage, "MCVideo")
		return
	}
	failures := a.logins.limiter(r)
	if failures.Tokens() < 1 {
		http.Error(w, "too many wrong passwords", http.StatusTooManyRequests)
		return
	}
	u := a.authenticate(r.PostFormValue("username"), r.PostFormValue("password"))
	if u == nil {
		failures.Allow()
		a.log.Warn("log-in refused", "from", r.RemoteAddr)
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, loginPage, "Wrong user name or password.")
		return
	}
	now := time.Now()
	name := a.logins.add(code{
		grant:     grant{u, query.Get("client_id"), query.Get("scope"), query.Get("nonce")},
		redirect:  query.Get("redirect_uri"),
		challenge: query.Get("code_challenge"),
		expiry:    now.Add(codeLifetime),
	}, now)
	if name == "" {
		http.Error(w, "too many log-ins at once", http.StatusServiceUnavailable)
		return
	}
	a.log.Info("logged in", "user", u.ID)
	answer := back.Query()
	answer.Set("code", name)
	answer.Set("state", query.Get("state"))
	back.RawQuery = answer.Encode()
	http.Redirect(w, r, back.String(), http.StatusFound)
}

// authenticate returns nil unless the password is that of a user, by any of their names.
func (a *Authority) authenticate(name, password string) *User {
	given := sha256.Sum256([]byte(password))
	for _, u := range append([]User{*a.user(a.config.PSI)}, a.directory.Load().Users...) {
		if u.Password == "" || (u.ID != name && !slices.Contains(u.Names, name)) {
			continue
		}
		if wanted := sha256.Sum256([]byte(u.Password)); subtle.ConstantTimeCompare(given[:], wanted[:]) == 1 {
			return &u
		}
	}
	return nil
}

func (a *Authority) serveToken(w http.ResponseWriter, r *http.Request) {
	refuse := func(code string) { writeJSON(w, http.StatusBadRequest, map[string]string{"error": code}) }
	now := time.Now()
	var g grant
	var ok bool
	switch r.PostFormValue("grant_type") {
	case "authorization_code":
		g, ok = a.logins.redeem(r.PostForm, now)
	case "refresh_token":
		g, ok = a.redeemRefresh(r.PostForm.Get("refresh_token"), r.PostForm.Get("client_id"), now)
	default:
		refuse("unsupported_grant_type")
		return
	}
	if !ok || a.user(g.user.ID) == nil { // A code may outlast its user.
		refuse("invalid_grant")
		return
	}
	scope := cmp.Or(r.PostForm.Get("scope"), g.scope)
	for wanted := range strings.FieldsSeq(scope) {
		if !slices.Contains(strings.Fields(g.scope), wanted) {
			refuse("invalid_scope")
			return
		}
	}
	answer, err := a.tokens.issue(g, scope, now)
	if err != nil {
		a.log.Error("no token made", "error", err)
		http.Error(w, "no token could be made", http.StatusInternalServerError)
		return
	}
	writeJSON(w, http.StatusOK, answer)
}
