package ddi

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"
)

const (
	pollAnswer = `{"config":{"polling":{"sleep":"12:00:30"}},"_links":{
		"deploymentBase":{"href":"http://inner.invalid:8080/T/controller/v1/x/deploymentBase/5?c=-2127183556"},
		"installedBase":{"href":"http://inner.invalid:8080/T/controller/v1/x/installedBase/4"},"configData":{"href":"x"}}}`
	deploymentAnswer = `{"id":"5","deployment":{"download":"forced","update":"skip","maintenanceWindow":"unavailable","chunks":[
		{"part":"os","version":"1","name":"n","metadata":[{"key":"k","value":"v"}],"artifacts":[{"filename":"a.raucb","size":5000000000,
		"hashes":{"sha1":"1","md5":"2","sha256":"AB"},"_links":{"download-http":{"href":"http://p"},"download":{"href":"https://s"}}}]}]},
		"actionHistory":{"status":"RUNNING","messages":[]}}`
)

func TestAnswersAreRead(t *testing.T) {
	if p, err := parsePoll([]byte(pollAnswer)); err != nil || p != (Poll{Request: Deploy, Action: "5", WantsAttributes: true, Sleep: 12*time.Hour + 30*time.Second}) {
		t.Errorf("%+v, %v", p, err)
	}
	want := Deployment{Download: true, Windowed: true, Artifacts: []Artifact{{"a.raucb", 5e9, "ab", "https://s"}}}
	if d, err := parseDeployment([]byte(deploymentAnswer)); err != nil || !reflect.DeepEqual(d, want) {
		t.Errorf("%+v, %v", d, err)
	}
	// Read as "nothing to do", these would make a camera drop its update.
	for _, answer := range []string{"", "{}", "null", "<html>Top up your data plan</html>", strings.Replace(pollAnswer, "/5?", "/..?", 1)} {
		if p, err := parsePoll([]byte(answer)); err == nil {
			t.Errorf("%q is read as %+v", answer, p)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add([]byte(pollAnswer))
	f.Add([]byte(deploymentAnswer))
	f.Fuzz(func(t *testing.T, answer []byte) {
		_, _ = parseDeployment(answer)
		if p, _ := parsePoll(answer); p.Sleep < 0 || strings.Trim(p.Action, "0123456789") != "" || (p.Action == "") != (p.Request == Nothing) {
			t.Errorf("%+v", p)
		}
	})
}

// recorder answers in memory, and notes which requests carried the token.
type recorder map[string]bool

func (seen recorder) RoundTrip(r *http.Request) (*http.Response, error) {
	seen[r.URL.String()] = r.Header.Get("Authorization") == "TargetToken secret"
	w := httptest.NewRecorder()
	switch to := r.URL.Query().Get("to"); {
	case to != "":
		http.Redirect(w, r, to, http.StatusFound)
	case r.Method == http.MethodPost:
		http.Redirect(w, r, "/login", http.StatusFound)
	case r.URL.Path == "/shifted":
		w.Header().Set("Content-Range", "bytes 0-9/10")
		w.WriteHeader(http.StatusPartialContent)
	}
	return w.Result(), nil
}

func TestTokenStaysWithTheServer(t *testing.T) {
	seen := recorder{}
	c := New(&url.URL{Scheme: "https", Host: "hawkbit.invalid"}, "T", "unit?7%", "secret", seen)
	open := func(link string) error {
		body, _, err := c.Open(t.Context(), Artifact{URL: link}, 5)
		if err == nil {
			_, _ = io.Copy(io.Discard, body)
		}
		return err
	}
	for _, link := range []string{"https://HAWKBIT.invalid:443/a", "https://hawkbit.invalid:8443/a", "https://hawkbit.invalid/?to=https://cdn.hawkbit.invalid/a"} {
		if err := open(link); err != nil {
			t.Error(err)
		}
	}
	for _, link := range []string{"http://hawkbit.invalid/a", "https://hawkbit.invalid/?to=http://hawkbit.invalid/a", ""} {
		if err := open(link); !IsRefusal(err) {
			t.Errorf("%q: %v", link, err)
		}
	}
	if open("https://hawkbit.invalid/shifted") == nil {
		t.Error("the wrong range was accepted")
	}
	if c.Report(t.Context(), "5", Status{}) == nil {
		t.Error("a redirect to a login page counts as delivery")
	}
	want := recorder{
		"https://HAWKBIT.invalid:443/a": true, "https://hawkbit.invalid:8443/a": false,
		"https://hawkbit.invalid/?to=https://cdn.hawkbit.invalid/a": true, "https://cdn.hawkbit.invalid/a": false,
		"https://hawkbit.invalid/?to=http://hawkbit.invalid/a": true, "https://hawkbit.invalid/shifted": true,
		"https://hawkbit.invalid/T/controller/v1/unit%3F7%25/deploymentBase/5/feedback": true,
	}
	if !reflect.DeepEqual(seen, want) {
		t.Errorf("got %v\nwant %v", seen, want)
	}
}

func TestRetryAfterIsReadAgainstTheServersClock(t *testing.T) {
	h := http.Header{"Date": {"Fri, 31 Dec 1999 23:50:00 GMT"}, "Retry-After": {"Fri, 31 Dec 1999 23:59:59 GMT"}}
	if got := retryAfter(h); got != 599*time.Second {
		t.Error(got)
	}
}
