package media

import (
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/ptt/internal/sdp"
)

func TestABatchArrivesInOrderInBothFamilies(t *testing.T) {
	for _, ip := range []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback} {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: ip})
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		packets := [][]byte{[]byte("one"), []byte("three"), []byte("2")}
		if n, err := newWriter(conn).writeBatch(packets, (&line{rtp: conn}).addr()); n != len(packets) || err != nil {
			t.Fatalf("%v: sent %d: %v", ip, n, err)
		}
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		for _, want := range packets {
			buf := make([]byte, 16)
			if n, err := conn.Read(buf); err != nil || string(buf[:n]) != string(want) {
				t.Fatalf("%v: got %q, %v; want %q", ip, buf[:n], err, want)
			}
		}
	}
}

// leaveRoom has the kernel take only so many more video packets, one a call.
func leaveRoom(sender *Sender, packets int) {
	sender.mu.Lock()
	defer sender.mu.Unlock()
	w := newWriter(sender.video.line.rtp)
	send := w.send
	w.send = func(fd uintptr) {
		if w.count, w.errno = 1, unix.EAGAIN; packets > 0 {
			packets--
			send(fd)
		}
	}
	sender.video.writer = w
}

func TestAPartlySentBatchKeepsItsSequenceNumbers(t *testing.T) {
	b := established(t)
	sender, _ := b.transmit(1, 2)
	leaveRoom(sender, 2)
	sender.Video(picture(true, 5*MaxPayload, 1, time.Now())) // Parameter sets and six fragments.
	first := b.nextRTP(sdp.Video).SequenceNumber
	leaveRoom(sender, 2)
	for want := uint16(1); want <= 3; want++ {
		if got := b.nextRTP(sdp.Video).SequenceNumber - first; got != want {
			t.Fatalf("packet %d came in place of %d", got, want)
		}
	}
	sender.Stop()

	// Three were sealed and never left. Their SRTP nonces are spent all the same.
	again, _ := b.transmit(1, 2)
	again.Video(picture(true, 10, 1, time.Now()))
	if got := b.nextRTP(sdp.Video).SequenceNumber - first; got != 7 {
		t.Errorf("the next grant goes on at packet %d", got)
	}
}
