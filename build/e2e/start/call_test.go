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
	var video <-chan string
	for _, next := range steps {
		if strings.Contains(next.command, press) {
			s.await("the camera to be in the call", flags, ready)
		}
		out, _ := s.take(next)
		switch {
		case strings.Contains(next.command, "mcvideod console"):
			video = openConsole(t)
		case strings.Contains(next.command, press):
			expectVideo(t, rig.WriteFile(t, t.TempDir(), "seen.h264", <-video))
			s.await("a protected call", flags, protected)
		case strings.Contains(next.command, "bodycam status") && !strings.Contains(out, "encrypted end to end"):
			t.Error("the status does not say what the page promises")
		}
	}
}

// openConsole does what the console's page does. It delivers the first pictures that
// the page is sent, as H.264, or as many as came before the feed ended.
func openConsole(t *testing.T) <-chan string {
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Patience)
	t.Cleanup(cancel)
	video := make(chan string, 1)
	rig.Eventually(t, "the console's page", func() bool {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://localhost:8080/api/feed", nil)
		must(t, err)
		request.Header.Set("Content-Type", "application/json")
		response, err := http.DefaultClient.Do(request) //nolint:bodyclose // The reader closes it.
		if err != nil {
			return false
		}
		if response.StatusCode != http.StatusOK {
			t.Errorf("the console answers %s", response.Status)
		}
		go func() {
			defer response.Body.Close()
			video <- firstPictures(response.Body)
			_, _ = io.Copy(io.Discard, response.Body) // The page stays open until ctx ends.
		}()
		return true
	})
	return video
}

func firstPictures(feed io.Reader) string {
	var video strings.Builder
	for seen := 0; seen < pictures; {
		var size struct{ Header, Payload uint32 }
		if binary.Read(feed, binary.BigEndian, &size) != nil {
			break
		}
		record := make([]byte, size.Header+size.Payload)
		if _, err := io.ReadFull(feed, record); err != nil {
			break
		}
		var header struct{ Video struct{ User string } }
		if json.Unmarshal(record[:size.Header], &header) == nil && strings.HasPrefix(header.Video.User, "sip:unit7@") {
			video.Write(record[size.Header:])
			seen++
		}
	}
	return video.String()
}
