//go:build interop

package start

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"bodycam/build/internal/rig"
)

const press = "ctl transmit start"

func TestWalkThrough(t *testing.T) {
	pack(t)
	t.Run("laptop", func(t *testing.T) {
		followToTheConsole(t, "start-laptop.md", "--config /home/computer/camera/bodycam.toml")
	})
	t.Run("board", func(t *testing.T) { followToTheConsole(t, "start-board.md", "") })
	t.Run("fleet", followFleet)
}

// followToTheConsole follows a page whose camera has the configuration that flags name.
func followToTheConsole(t *testing.T, page, flags string) {
	s := newSystem(t)
	if s == nil {
		return
	}
	steps := readPage(t, page)
	expectFewCommands(t, steps)
	var feed io.Reader
	for _, next := range steps {
		if strings.Contains(next.command, press) {
			s.await("the camera to be in the call", flags, ready)
		}
		out, _ := s.take(next)
		switch {
		case strings.Contains(next.command, "mcvideod console"):
			feed = openConsole(t)
		case strings.Contains(next.command, press):
			expectVideo(t, rig.WriteFile(t, t.TempDir(), "seen.h264", watch(t, feed)))
			s.await("a protected call", flags, protected)
		case strings.Contains(next.command, "bodycam status") && !strings.Contains(out, "encrypted end to end"):
			t.Error("the status does not say what the page promises")
		}
	}
}

// openConsole does what the console's page does when it is opened.
func openConsole(t *testing.T) (feed io.Reader) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Patience)
	t.Cleanup(cancel)
	rig.Eventually(t, "the console's page", func() bool {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://localhost:8080/api/feed", nil)
		must(t, err)
		response, err := http.DefaultClient.Do(request) //nolint:bodyclose // It ends with ctx.
		if err == nil {
			feed = response.Body
		}
		return err == nil
	})
	return feed
}

// watch returns the first pictures that the page is sent, as H.264.
func watch(t *testing.T, feed io.Reader) string {
	var video strings.Builder
	for seen := 0; seen < pictures; {
		var size struct{ Header, Payload uint32 }
		must(t, binary.Read(feed, binary.BigEndian, &size))
		record := make([]byte, size.Header+size.Payload)
		_, err := io.ReadFull(feed, record)
		must(t, err)
		var header struct{ Video *struct{ User string } }
		must(t, json.Unmarshal(record[:size.Header], &header))
		if header.Video != nil && strings.HasPrefix(header.Video.User, "sip:unit7@") {
			video.Write(record[size.Header:])
			seen++
		}
	}
	return video.String()
}
