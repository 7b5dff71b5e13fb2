package authority

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"bodycam/ptt/internal/account"
	"bodycam/ptt/internal/account/login"
	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/xcap"
)

func TestWhoGetsWhichGroupKey(t *testing.T) {
	const lifetime = time.Hour
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	var keys []groupKey
	for _, step := range []struct {
		after   time.Duration
		members string
		want    string // each key's members, marked if it is revoked or not yet active
	}{
		{0, "a b", "ab"},
		{lifetime - time.Second, "b a", "ab"},
		{0, "a b c", "ab abc"},
		{0, "a c", "ab(revoked) abc(revoked) ac"},
		{lifetime, "a c", "abc(revoked) ac ac"},
		{time.Second, "a", "ac(revoked) ac(revoked) a"},
		{2 * lifetime, "a", "ac(revoked) a a"},
	} {
		now = now.Add(step.after)
		keys = rekey(keys, Group{ID: "sip:g@h", Members: strings.Fields(step.members)}, lifetime, now)
		var got []string
		for i, k := range sent(keys) {
			text := strings.Join(k.Members, "")
			if k.Times.Revoked {
				text += "(revoked)"
			}
			if k.Times.Activation.After(now) {
				text += "(early)"
			}
			if i > 0 && !k.Times.Activation.After(sent(keys)[i-1].Times.Activation) {
				text += "(out of order)"
			}
			got = append(got, text)
		}
		if strings.Join(got, " ") != step.want {
			t.Fatalf("with %s: got %v, want %s", step.members, got, step.want)
		}
	}
}

func TestAKeyThatIsSentNoMoreIsRevokedUntilItExpires(t *testing.T) {
	const lifetime = time.Hour
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	var keys []groupKey
	change := func(members string) {
		keys = rekey(keys, Group{ID: "sip:g@h", Members: strings.Fields(members)}, lifetime, now)
	}
	change("a x")
	first := keys[0].Key.ID
	change("a b x")
	change("a b c x")
	change("a b c")
	if keys[0].Key.ID != first || !keys[0].Times.Revoked {
		t.Errorf("the first key is not kept as revoked: %+v", keys[0].Times)
	}
	now = now.Add(2*lifetime + time.Second)
	change("a b c")
	if len(keys) != sentKeys {
		t.Errorf("%d keys are kept after their expiry", len(keys))
	}
}

func TestNoClientSendsUnderAKeyThatALeaverHolds(t *testing.T) {
	const lifetime = time.Hour
	// After the longer history, the routine key's revocation is no longer sent.
	for _, unheard := range [][]string{{"a"}, {"a", "a c", "a c d"}} {
		now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
		var keys []groupKey
		var held []mikey.Key
		change := func(after time.Duration, members string) {
			now = now.Add(after)
			keys = rekey(keys, Group{ID: "sip:g@h", Members: strings.Fields(members)}, lifetime, now)
		}
		notify := func() {
			for _, k := range sent(keys) {
				k.Key.Parameters = &k.Times
				held = account.Merge(held, []mikey.Key{k.Key})
			}
		}
		change(0, "a b")
		change(lifetime, "a b")
		notify()
		leavers := slices.Clone(held)
		for _, members := range unheard {
			change(time.Second, members)
		}
		notify()
		for later := time.Duration(0); later < lifetime; later += 10 * time.Second {
			chosen := account.Choose(held, now.Add(later))
			known := slices.ContainsFunc(leavers, func(k mikey.Key) bool { return k.ID == chosen.Sending.ID })
			if known || chosen.Problem != nil {
				t.Fatalf("%v after %q: the leaver has the key: %t; problem: %v", later, unheard, known, chosen.Problem)
			}
		}
	}
}

var directory = Directory{
	Users:  []User{{ID: "sip:a@h", Names: []string{"a"}, Password: "pa"}, {ID: "sip:b@h"}},
	Groups: []Group{{ID: "sip:g@h", Members: []string{"sip:b@h"}}},
}

// bench serves requests without a socket.
type bench struct {
	*Authority
	routes *http.ServeMux
}

func newBench(t testing.TB, dir string) bench {
	a := &Authority{log: slog.New(slog.DiscardHandler), work: make(chan struct{}, 1), config: Config{
		URL: "https://h", Dir: dir, PSI: "sip:psi@h", GMS: "sip:gms@h",
		KeyPeriod: time.Hour, GroupKeyLifetime: time.Hour, TokenLifetime: time.Hour,
	}}
	if err := a.load(directory); err != nil {
		t.Fatal(err)
	}
	return bench{a, a.routes()}
}

func (b bench) post(target string, form url.Values) *httptest.ResponseRecorder {
	req := httptest.NewRequest(http.MethodPost, target, strings.NewReader(form.Encode()))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	res := httptest.NewRecorder()
	b.routes.ServeHTTP(res, req)
	return res
}

func (b bench) authorise(redirect, name, password string) (status int, code string) {
	query := url.Values{
		"response_type": {"code"}, "client_id": {"c"}, "redirect_uri": {redirect}, "scope": {login.ScopeGroups + " " + login.ScopeConfiguration},
		"code_challenge_method": {"S256"}, "code_challenge": {oauth2.S256ChallengeFromVerifier("v")},
	}
	res := b.post(pathAuthorise+"?"+query.Encode(), url.Values{"username": {name}, "password": {password}})
	back, _ := url.Parse(res.Header().Get("Location"))
	return res.Code, back.Query().Get("code")
}

func (b bench) tokensFor(form url.Values) (answer tokenAnswer) {
	form.Set("client_id", "c")
	_ = json.Unmarshal(b.post(pathToken, form).Body.Bytes(), &answer) // A refusal leaves it empty.
	return answer
}

func (b bench) redeem(code, verifier string) tokenAnswer {
	return b.tokensFor(url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {login.DefaultRedirectURI}})
}

func (b bench) logIn() tokenAnswer {
	_, code := b.authorise(login.DefaultRedirectURI, "a", "pa")
	return b.redeem(code, "v")
}

func TestWhatIsRefusedAtLogIn(t *testing.T) {
	b := newBench(t, t.TempDir())
	for _, c := range [][3]string{
		{"https://elsewhere.invalid/", "a", "pa"}, {login.DefaultRedirectURI, "a", "pb"},
		{login.DefaultRedirectURI, "sip:b@h", ""}, {login.DefaultRedirectURI, "sip:psi@h", ""},
	} {
		if _, code := b.authorise(c[0], c[1], c[2]); code != "" {
			t.Errorf("%q logs in", c)
		}
	}
	_, code := b.authorise(login.DefaultRedirectURI, "a", "pa")
	if b.redeem(code, "another").Access != "" || b.redeem(code, "v").Access != "" {
		t.Error("a code serves without its verifier, or twice")
	}
	good := b.logIn()
	refresh := func(token, scope string) bool {
		return b.tokensFor(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}, "scope": {scope}}).Access != ""
	}
	if !refresh(good.Refresh, login.ScopeGroups) || refresh(good.Refresh, login.ScopeKeys) || refresh(good.Access, "") {
		t.Error("a refresh fails, widens its scope, or takes an access token")
	}
	for token, at := range map[string]time.Time{good.ID: time.Now(), good.Refresh: time.Now(), good.Access: time.Now().Add(2 * time.Hour)} {
		if _, err := b.tokens.Verify(token, login.ScopeGroups, at); err == nil {
			t.Error("an ID token, a refresh token or an expired one gives access")
		}
	}
	for range failureBurst {
		b.authorise(login.DefaultRedirectURI, "a", "guess")
	}
	if status, _ := b.authorise(login.DefaultRedirectURI, "a", "guess"); status != http.StatusTooManyRequests {
		t.Errorf("after many guesses: %d", status)
	}
	if err := b.SetDirectory(Directory{Users: []User{{ID: "sip:a@h", Password: "new"}}}); err != nil || refresh(good.Refresh, "") {
		t.Errorf("a log-in outlives its password: %v", err)
	}
}

func TestAUserGetsNothingOfAnothers(t *testing.T) {
	b := newBench(t, t.TempDir())
	token := b.logIn().Access
	for path, want := range map[string]int{
		xcap.ProfilePath("sip:a@h", 0): http.StatusOK,
		xcap.ProfilePath("sip:b@h", 0): http.StatusNotFound,
		xcap.GroupPath("sip:g@h"):      http.StatusNotFound,
		xcap.KeysPath("sip:g@h"):       http.StatusOK,
	} {
		req := httptest.NewRequest(http.MethodGet, "/"+path, nil)
		req.Header.Set("Authorization", "Bearer "+token)
		req.Header.Set(AssertedIdentity, "sip:b@h")
		res := httptest.NewRecorder()
		b.routes.ServeHTTP(res, req)
		if res.Code != want || strings.Contains(res.Body.String(), "<GKTP ") {
			t.Errorf("%s: %d %s", path, res.Code, res.Body)
		}
	}
}

func TestARestartKeepsEveryKey(t *testing.T) {
	dir := t.TempDir()
	before, after := newBench(t, dir), newBench(t, dir)
	if _, err := after.tokens.Verify(before.logIn().Access, login.ScopeGroups, time.Now()); err != nil {
		t.Error(err)
	}
	if !reflect.DeepEqual(before.issuer.Certificate, after.issuer.Certificate) || !reflect.DeepEqual(before.groups.keys, after.groups.keys) {
		t.Error("the KMS's keys or a group's have changed")
	}
}

func FuzzToken(f *testing.F) {
	b := newBench(f, f.TempDir())
	good := b.logIn()
	f.Add(good.Access)
	f.Add(good.Refresh)
	f.Fuzz(func(t *testing.T, token string) {
		if _, err := b.tokens.Verify(token, login.ScopeKeys, time.Now()); err == nil {
			t.Error("a token has a scope that nobody was given")
		}
		if g, ok := b.redeemRefresh(token, "c", time.Now()); ok && g.user.ID != "sip:a@h" {
			t.Errorf("a refresh token of %s", g.user.ID)
		}
	})
}
