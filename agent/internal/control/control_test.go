package control

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// serve calls before and then echoes each request as the status, in a folder too
// deep for a socket's name.
func serve(t testing.TB, before func()) (home *Home, dir string) {
	dir = filepath.Join(t.TempDir(), strings.Repeat("deep/", 30))
	home, err := Claim(dir)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := home.Listen()
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() {
		Serve(ctx, listener, func(r Request) Reply {
			before()
			echo, _ := json.Marshal(r)
			return Reply{Status: echo}
		})
	})
	t.Cleanup(func() { stop(); done.Wait(); _ = home.Close() })
	return home, dir
}

func TestOneAgentAnswersAndRefusesACrowd(t *testing.T) {
	arrived, release := make(chan struct{}, maxClients+1), make(chan struct{})
	_, dir := serve(t, func() { arrived <- struct{}{}; <-release })
	if _, err := Claim(dir); err == nil {
		t.Error("a second agent got the folder")
	}
	var crowd sync.WaitGroup
	defer crowd.Wait()
	defer close(release)
	for range maxClients {
		crowd.Go(func() {
			if got, err := Ask(dir, Request{"transmit", "start"}); string(got) != `{"control":"transmit","action":"start"}` {
				t.Errorf("got %s, %v", got, err)
			}
		})
	}
	for range maxClients {
		select {
		case <-arrived:
		case <-time.After(time.Minute):
			t.Fatal("the crowd was not let in")
		}
	}
	if _, err := Ask(dir, Request{}); err == nil || err.Error() != "too many clients" {
		t.Errorf("got %v", err)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"control":"record"}`))
	f.Add([]byte(`{"control":[`))
	home, _ := serve(f, func() {})
	f.Fuzz(func(t *testing.T, request []byte) {
		conn, err := net.Dial("unix", socketPath(home.dir))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, _ = conn.Write(request)
		_ = conn.(*net.UnixConn).CloseWrite()
		answer, _ := io.ReadAll(conn)
		var reply Reply
		if err := json.Unmarshal(answer, &reply); err != nil || (reply.Error == "") == (reply.Status == nil) {
			t.Errorf("answered %q", answer)
		}
	})
}
