//go:build interop

package start

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"bodycam/build/internal/rig"
	"bodycam/internal/fleettest"
)

const (
	bucket = "evidence"
	// hurry shortens the minutes that a camera lets pass around an update.
	hurry = "[update]\npoll_spread = '1s'\nquiet = '1s'\nhealthy_for = '1s'"
	// imageUser gives the agent the image's ID, which the system has not when it writes the card.
	imageUser = "sed -i -E 's/^(bodycam:x):[0-9]+(:[0-9]+)?:/\\1:880\\2:/; s/^(bodycam:x:880):[0-9]+:/\\1:880:/' /etc/passwd /etc/group"
)

// A fleet is the system with stand-ins for hawkBit and the store. The card is its /data.
type fleet struct {
	*system
	hawkBit *fleettest.Server
	store   *s3mem.Backend
}

func followFleet(t *testing.T) {
	s := newSystem(t)
	if s == nil {
		return
	}
	f := fleet{s, fleettest.NewServer(t, time.Second), s3mem.New()}
	f.serve()
	s.run("computer", "sudo mkdir /data && sudo apt-get install ./*.deb")
	for _, next := range readPage(t, "start-fleet.md") {
		does := func(what string) bool { return strings.Contains(next.command, what) }
		if does("aws s3 sync") {
			f.recordAndFetch()
			continue
		}
		next.text = strings.Replace(next.text, "[update]", hurry, 1)
		out, process := s.take(next)
		switch {
		case does("umount"):
			f.provisionTheOthers()
			f.boot()
		case does("dispatch"):
			f.call(process)
		case does("evidence verify") && !strings.Contains(out, "clean end"):
			t.Error("no whole recording was verified")
		case does("sign-config"):
			f.update()
		case does("withdraw"):
			s.await("the camera to be refused", "", func(s rig.Status) bool { return !s.Ready })
		}
	}
}

func (f fleet) serve() {
	must(f.t, f.store.CreateBucket(bucket))
	f.hawkBit.Register("unit1", "token-1")
	f.run("root", `openssl req -x509 -newkey ed25519 -nodes -subj /CN=services -keyout /tmp/services.key -out /tmp/services.pem \
		-addext subjectAltName=DNS:hawkbit.example.org,DNS:s3.example.org && cat /tmp/services.pem >>/etc/ssl/certs/ca-certificates.crt`)
	mux := http.NewServeMux()
	mux.Handle("hawkbit.example.org/", f.hawkBit)
	mux.Handle("s3.example.org/", gofakes3.New(f.store).Server())
	web := &http.Server{Addr: "192.0.2.10:443", Handler: mux}
	go func() { _ = web.ListenAndServeTLS(f.path("/tmp/services.pem"), f.path("/tmp/services.key")) }()
	f.t.Cleanup(func() { _ = web.Close() })
}

func (f fleet) provisionTheOthers() {
	f.run("computer", `for n in $(seq 2 10); do mkdir card$n; sudo bodycam provision bundles/unit$n --data card$n >register/unit$n.pem; done
		test "$(sort -u register/* | grep -vc KEY-----)" = 10`)
}

// boot makes the system look as the image does to the agent, and starts that.
func (f fleet) boot() {
	dropIn, err := os.ReadFile("../../../yocto/meta-bodycam/recipes-core/bodycam-system/files/bodycam-slots.conf")
	must(f.t, err)
	f.run("root", imageUser+"; rmdir /etc/bodycam; ln -s /data/config /etc/bodycam; ln -s /data/bodycam /var/lib/bodycam; mkdir /lib/systemd/system/bodycam.service.d")
	must(f.t, os.WriteFile(f.path("/usr/lib/systemd/system/bodycam.service.d/slots.conf"), dropIn, 0o644))
	f.run("root", "systemctl start bodycam")
	f.await("the camera to be in the call", "", ready)
}

func (f fleet) call(dispatcher *rig.Process) {
	dispatcher.AwaitLine("call established")
	f.run("root", "bodycam "+press)
	dispatcher.AwaitLine("saving")
	f.awaitPictures()
	f.await("a protected call", "", protected)
	f.run("root", "bodycam ctl transmit stop")
	if !dispatcher.Wait().Success() {
		f.t.Fatal("the dispatcher failed")
	}
	expectVideo(f.t, f.path("/home/computer/call.mp4"))
}

// awaitPictures allows for two encoders, the call's and the recorder's.
func (f fleet) awaitPictures() {
	first := 0
	f.await("pictures", "", func(s rig.Status) bool {
		if first == 0 {
			first = s.Capture.Encoded
		}
		return s.Capture.Encoded > first+6*pictures
	})
}

func (f fleet) recordAndFetch() {
	f.run("root", "bodycam ctl record start")
	f.await("a recording", "", func(s rig.Status) bool { return s.Recording })
	f.run("root", "bodycam ctl record stop")
	rig.Eventually(f.t, "the upload", func() bool { return strings.Contains(f.run("root", "bodycam status"), " 0 recordings on the camera") })
	objects, err := f.store.ListBucket(bucket, nil, gofakes3.ListBucketPage{})
	must(f.t, err)
	for _, entry := range objects.Contents {
		object, err := f.store.GetObject(bucket, entry.Key, nil)
		must(f.t, err)
		data, err := io.ReadAll(object.Contents)
		must(f.t, err)
		path := f.path("/home/computer/evidence/" + entry.Key)
		must(f.t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(f.t, os.WriteFile(path, data, 0o644))
	}
}

func (f fleet) update() {
	signed := f.run("computer", "cat fleet-1.toml")
	action := f.hawkBit.Assign("unit1", fleettest.Assignment{Files: []fleettest.File{{Name: "fleet-1.toml", Data: []byte(signed)}}})
	rig.Eventually(f.t, "the update", action.Closed)
	if action.State() != fleettest.Finished {
		f.t.Fatal(action.History())
	}
	f.await("the camera to be back in the call", "", ready)
}
