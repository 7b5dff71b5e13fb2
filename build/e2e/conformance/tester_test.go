package conformance

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"net/textproto"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"bodycam/build/internal/rig"
)

// testerSSRC is in the header of the tester's control messages.
const testerSSRC = 0x55667788

// tester is the system simulator of TS 36.579-1. It accepts whatever is asked in SIP,
// and leaves the control channel to the script. It handles SIP, SDP and RTCP as
// plain text and octets, so that no mistake in the product's codecs can hide itself.
type tester struct {
	*testing.T
	sip   net.Listener
	ports map[string]*net.UDPConn // by the media type of the SDP line

	mu sync.Mutex
	// client is the other end of the control channel, and clientSSRC its a=ssrc.
	client     *net.UDPAddr
	clientSSRC uint32
}

func newTester(t *testing.T) *tester {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &tester{T: t, sip: listener, ports: map[string]*net.UDPConn{}}
	var serving sync.WaitGroup
	t.Cleanup(func() { // The client has been ended by now.
		listener.Close()
		serving.Wait()
	})
	for _, media := range []string{"audio", "video", "application"} {
		port, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { port.Close() })
		s.ports[media] = port
	}
	serving.Go(s.serveSIP)
	return s
}

func (s *tester) url() string { return "tcp://" + s.sip.Addr().String() }

// serveSIP serves one connection: a client that needs a second has failed the script.
func (s *tester) serveSIP() {
	conn, err := s.sip.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	reader := textproto.NewReader(bufio.NewReader(conn))
	for {
		first, err := reader.ReadLine()
		if err != nil {
			return
		}
		if first == "" { // A keep-alive.
			continue
		}
		header, _ := reader.ReadMIMEHeader()
		size, _ := strconv.Atoi(header.Get("Content-Length"))
		body := make([]byte, size)
		if _, err := io.ReadFull(reader.R, body); err != nil {
			return
		}
		if method, _, _ := strings.Cut(first, " "); method != "ACK" {
			_, _ = io.WriteString(conn, s.accept(method, header, string(body))) // The next read fails too.
		}
	}
}

// accept returns the 200 to a request.
func (s *tester) accept(method string, header textproto.MIMEHeader, body string) string {
	if !strings.Contains(header.Get("To"), ";tag=") {
		header.Set("To", header.Get("To")+";tag=tester")
	}
	lines := []string{"SIP/2.0 200 OK"}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq", "Expires"} {
		if value := header.Get(name); value != "" {
			lines = append(lines, name+": "+value)
		}
	}
	var answer string
	switch method {
	case "REGISTER":
		lines = append(lines, "Contact: "+header.Get("Contact"))
	case "PUBLISH":
		lines = append(lines, "SIP-ETag: 1")
	case "INVITE":
		answer = s.answer(body)
		lines = append(lines, "Contact: <sip:call@"+s.sip.Addr().String()+";transport=tcp>", "Content-Type: application/sdp")
	}
	return strings.Join(append(lines, fmt.Sprint("Content-Length: ", len(answer)), "", answer), "\r\n")
}

// answer declares the control channel's SSRC as TS 24.581 clause 4.3.3.1 does.
func (s *tester) answer(offer string) string {
	number := func(pattern string) int {
		m := regexp.MustCompile(pattern).FindStringSubmatch(offer)
		if m == nil {
			s.Errorf("the offer has nothing like %s:\n%s", pattern, offer)
			return 0
		}
		n, _ := strconv.Atoi(m[1])
		return n
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.client = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: number(`m=application (\d+) udp MCVideo`)}
	s.clientSSRC = uint32(number(`(?s)m=application.*a=ssrc:(\d+)`))
	port := func(media string) int { return s.ports[media].LocalAddr().(*net.UDPAddr).Port }
	speech := number(`a=rtpmap:(\d+) AMR-WB`)
	video := number(`a=rtpmap:(\d+) H264`)
	return strings.Join([]string{
		"v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0",
		fmt.Sprintf("m=audio %d RTP/AVP %d", port("audio"), speech),
		fmt.Sprintf("a=rtpmap:%d AMR-WB/16000", speech), "a=rtcp-mux",
		fmt.Sprintf("m=video %d RTP/AVP %d", port("video"), video),
		fmt.Sprintf("a=rtpmap:%d H264/90000", video), fmt.Sprintf("a=fmtp:%d packetization-mode=1", video), "a=rtcp-mux",
		fmt.Sprintf("m=application %d udp MCVideo", port("application")),
		fmt.Sprint("a=ssrc ", testerSSRC), "a=fmtp:MCVideo mc_queueing", "",
	}, "\r\n")
}

func (s *tester) peer() (*net.UDPAddr, uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.client, s.clientSSRC
}

// message is a row of tables: the APP name, the five bits of the subtype, and the fields.
type message struct {
	table   string
	name    string
	subtype byte
	fields  []field
}

type field struct {
	id    byte
	value string
}

// byID lists the values of each field, since their order is free (TS 24.581 clause 9.2).
func (m message) byID() map[byte]string {
	values := map[byte]string{}
	for _, f := range m.fields {
		values[f.id] += fmt.Sprintf("%q", f.value)
	}
	return values
}

func (s *tester) send(m message) {
	s.Helper()
	packet := binary.BigEndian.AppendUint32([]byte{0x80 | m.subtype, 204, 0, 0}, testerSSRC)
	packet = append(packet, m.name...)
	for _, f := range m.fields {
		packet = append(packet, f.id, byte(len(f.value)))
		packet = append(packet, f.value...)
		for len(packet)%4 != 0 {
			packet = append(packet, 0)
		}
	}
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/4-1))
	client, _ := s.peer()
	if _, err := s.ports["application"].WriteToUDP(packet, client); err != nil {
		s.Fatal(err)
	}
}

// read returns the next packet on a port for which wanted is true.
func (s *tester) read(media string, wanted func(packet []byte) bool) []byte {
	s.Helper()
	_ = s.ports[media].SetReadDeadline(time.Now().Add(rig.Patience))
	buffer := make([]byte, 2048)
	for {
		n, err := s.ports[media].Read(buffer)
		if err != nil {
			s.Fatalf("on the %s port: %v", media, err)
		}
		if n >= 12 && wanted(buffer[:n]) {
			return buffer[:n]
		}
	}
}

// receive returns the client's next control message, and checks its framing.
func (s *tester) receive() message {
	s.Helper()
	packet := s.read("application", func(packet []byte) bool { return packet[1] == 204 })
	_, ssrc := s.peer()
	words := int(binary.BigEndian.Uint16(packet[2:]))
	if packet[0]>>5 != 0b100 || 4*(words+1) != len(packet) || binary.BigEndian.Uint32(packet[4:]) != ssrc {
		s.Fatalf("the header of %x is wrong; the client declared the SSRC %08x", packet, ssrc)
	}
	m := message{name: string(packet[8:12]), subtype: packet[0] & 0x1f}
	for rest := packet[12:]; len(rest) > 0; {
		end := 2 + int(rest[1])
		padded := (end + 3) / 4 * 4
		if padded > len(rest) || strings.Trim(string(rest[end:padded]), "\x00") != "" {
			s.Fatalf("field %d of %x is not padded with zeros", rest[0], packet)
		}
		m.fields = append(m.fields, field{rest[0], string(rest[2:end])})
		rest = rest[padded:]
	}
	return m
}

// expect compares the client's next control message with a table.
func (s *tester) expect(want message) {
	s.Helper()
	s.compare(s.receive(), want)
}

func (s *tester) compare(got, want message) {
	s.Helper()
	if got.name != want.name || got.subtype != want.subtype || !maps.Equal(got.byID(), want.byID()) {
		s.Fatalf("table %s:\n got %s %05b %v\nwant %s %05b %v", want.table, got.name, got.subtype, got.byID(), want.name, want.subtype, want.byID())
	}
}

// expectRTP waits for sound and for video under an SSRC, and allows no other.
func (s *tester) expectRTP(ssrc uint32) {
	s.Helper()
	for _, media := range []string{"audio", "video"} {
		packet := s.read(media, isMedia)
		if got := binary.BigEndian.Uint32(packet[8:]); got != ssrc {
			s.Fatalf("the %s has the SSRC %08x, but %08x was granted", media, got, ssrc)
		}
	}
}

// isMedia leaves out RTCP, and the keep-alives of RFC 6263, which are an RTP header alone.
func isMedia(packet []byte) bool {
	const rtpHeader = 12
	return len(packet) > rtpHeader && (packet[1] < 192 || packet[1] > 223)
}
