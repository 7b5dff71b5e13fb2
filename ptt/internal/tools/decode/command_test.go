package decode

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	grantedHex  = "90cc00080a0b0c0d4d4356310102003c0e0600001001000017060000100200000d028000"
	grantedText = `Transmission Granted (MCV1 type 0, SSRC 0x0a0b0c0d, binary dialect, ack wanted)
    1  Duration: 60s
   14  Audio SSRC: 0x00001001
   23  Video SSRC: 0x00001002
   13  Transmission Indicator: normal
`
	udp      = "1388138a002c0000"
	overIPv4 = "450000400000000040110000" + "7f000001" + "7f000002" + udp + grantedHex
	overIPv6 = "60000000002c1140" + "00000000000000000000000000000001" + "ff3e0000000000000000000000000002" + udp + grantedHex
	ethernet = "020000000002" + "020000000001"
)

func decoded(c Command, stdin string) (string, error) {
	var out strings.Builder
	err := c.run(strings.NewReader(stdin), &out)
	return out.String(), err
}

var pastes = map[string]string{
	"plain":     grantedHex,
	"words":     "90CC0008 0A0B0C0D 4D435631\r\n0102003C 0E060000 10010000 17060000 10020000 0D028000\r\n",
	"colons":    "90:cc:00:08:0a:0b:0c:0d:4d:43:56:31:01:02:00:3c:0e:06:00:00:10:01:00:00:17:06:00:00:10:02:00:00:0d:02:80:00",
	"C array":   "{0x90, 0xcc, 0x0, 0x8, 0x0a0b0c0d, 0x4d4356310102003c0e0600001001000017060000100200000d028000};",
	"C string":  `"\x90\xcc\x00\x08" "\x` + grantedHex[8:] + `"`,
	"IP packet": overIPv4,
	"frame":     ethernet + "86dd" + overIPv6,
	"after RR":  "80c9000101020304" + grantedHex,
	"Wireshark": `0000   90 cc 00 08 0a 0b 0c 0d 4d 43 56 31 01 02 00 3c   ........MCV1...<
0010   0e 06 00 00 10 01 00 00 17 06 00 00 10 02 00 00   ................
0020   0d 02 80 00                                       ....`,
	"hexdump -C": `00000000  90 cc 00 08 0a 0b 0c 0d  4d 43 56 31 01 02 00 3c  |........MCV1...<|
00000010  0e 06 00 00 10 01 00 00  17 06 00 00 10 02 00 00  |................|
00000020  0d 02 80 00                                       |....|
00000024`,
	"xxd": `00000000: 90cc 0008 0a0b 0c0d 4d43 5631 0102 003c  ........MCV1...<
00000010: 0e06 0000 1001 0000 1706 0000 1002 0000  ................
00000020: 0d02 8000                                ab..`,
	"tcpdump": `	0x0000:  90cc 0008 0a0b 0c0d 4d43 5631 0102 003c
	0x0010:  0e06 0000 1001 0000 1706 0000 1002 0000
	0x0020:  0d02 8000`,
}

func TestHexAsPeoplePasteIt(t *testing.T) {
	for name, paste := range pastes {
		for _, arg := range []string{paste, "-"} {
			if got, err := decoded(Command{Hex: []string{arg}}, paste); err != nil || got != grantedText {
				t.Errorf("%s: %v\n%s", name, err, got)
			}
		}
	}
}

func TestToolsOutputIsReadOrNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	datagram, _ := hex.DecodeString(grantedHex)
	for name, data := range map[string]string{"datagram": string(datagram), "capture": capture(t, "pcapng", "101", overIPv4)} {
		if err := os.WriteFile(name, []byte(data), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	paste, file := Command{Hex: []string{"-"}}, Command{Pcap: "-"}
	for _, c := range []struct {
		Command
		script, want string
	}{
		{paste, "cat datagram", grantedText},
		{paste, "base64 -w 20 datagram", grantedText},
		{paste, "od -tx1 datagram", grantedText},
		{paste, "od -x datagram", grantedText},
		{paste, "od -Ax -tx1z datagram | iconv -t UTF-16", grantedText},
		{paste, `printf '\357\273\277'; od -Ax -tx1 datagram | sed 's/$/\r/'`, grantedText},
		{paste, "tshark -r capture -Px", grantedText},
		{paste, "printf 'unsigned char m[] = {\n 0x" + grantedHex + "\n};\nunsigned int m_len = 36;'", grantedText},
		{paste, "cat capture", "--pcap -"},
		{file, "gzip <capture", grantedText},
		{file, "editcap -F pcap capture - | gzip", grantedText},
		{file, "editcap -F modpcap capture -", "editcap -F pcapng"},
		{file, "xz <capture", "unxz"},
		{file, "iconv -f CP437 -t UTF-16 capture", "PowerShell"},
		{file, "od -Ax -tx1 datagram", "text2pcap"},
		{file, "cat datagram", "bare datagram"},
		{file, "true", "empty"},
	} {
		input, err := exec.Command("sh", "-ec", c.script).Output()
		if err != nil {
			t.Fatalf("%s: %v", c.script, err)
		}
		got, err := decoded(c.Command, string(input))
		if (err == nil) != (c.want == grantedText) || !strings.Contains(fmt.Sprint(got, err), c.want) {
			t.Errorf("%s: %v\n%s", c.script, err, got)
		}
	}
}

func TestFieldsAreNamedInEachDialect(t *testing.T) {
	for fields, want := range map[string]string{
		"0e06000010010000 6303aabbcc000000":  "legacy dialect)\n   14  SSRC: 0x00001001\n   99  unknown field: aabbcc\n",
		"1706000010010000 1806000010020000":  "draft dialect)\n   23  Audio SSRC: 0x00001001\n   24  Video SSRC: 0x00001002\n",
		"0e06000010010000 1806000010020000":  "decimal dialect)\n   14  Audio SSRC: 0x00001001\n   24  Video SSRC: 0x00001002\n",
		"0d018000 0602410a 0b09010203040506": "  Transmission Indicator (malformed): 80\n    6  User ID: \"A\\n\"\n   11  truncated field: 010203040506\n",
	} {
		if got, err := decoded(Command{Hex: []string{"80cc0006 01020304 4d435631", fields}}, ""); err != nil || !strings.HasSuffix(got, want) {
			t.Errorf("%s: %v\n%s", fields, err, got)
		}
	}
}

func TestJSON(t *testing.T) {
	const want = `{"message":"Transmission Granted","name":"MCV1","type":0,"ack_wanted":false,"ssrc":1,"dialect":"legacy",` +
		`"audio_ssrc":4097,"video_ssrc":4097,"fields":[{"id":14,"name":"SSRC","value":"0x00001001"}]}` + "\n"
	if got, err := decoded(Command{Hex: []string{"80cc0004 00000001 4d435631 0e06000010010000"}, JSON: true}, ""); err != nil || got != want {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestBadInputIsExplained(t *testing.T) {
	for want, c := range map[string]Command{
		"give either":                       {},
		`"call.pcap" is not hex`:            {Hex: []string{"call.pcap"}},
		"7 hex digits":                      {Hex: []string{"90cc000"}},
		"no hex digits":                     {Hex: []string{"-"}},
		"says 36 octets, but there are 12":  {Hex: []string{grantedHex[:24]}},
		"MCV0 subtype 1":                    {Hex: []string{"81cc0002 00000001 4d435630"}},
		`APP packet named "MCPT"`:           {Hex: []string{"80cc0002 00000001 4d435054"}},
		"no such file":                      {Pcap: filepath.Join(t.TempDir(), "absent")},
		"command.go: not a pcap or pcapng ": {Pcap: "command.go"},
	} {
		if _, err := decoded(c, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// capture has Wireshark's text2pcap write the frames, so that the reader is
// checked against files that it had no part in.
func capture(t testing.TB, format, linkType string, frames ...string) string {
	t.Helper()
	var text strings.Builder
	for _, frame := range frames {
		data, err := hex.DecodeString(frame)
		if err != nil {
			t.Fatal(err)
		}
		text.WriteString("2026-01-02 03:04:05.250000\n" + hex.Dump(data))
	}
	path := filepath.Join(t.TempDir(), "capture")
	cmd := exec.Command("text2pcap", "-a", "-F", format, "-l", linkType, "-t", "%Y-%m-%d %H:%M:%S.%f", "-", path)
	cmd.Stdin, cmd.Env = strings.NewReader(text.String()), append(os.Environ(), "TZ=UTC")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestCapturesOfEveryLinkType(t *testing.T) {
	const v4, v6 = "127.0.0.1:5000 > 127.0.0.2:5002", "[::1]:5000 > [ff3e::2]:5002"
	for _, c := range []struct{ format, link, frame, flow string }{
		{"pcap", "1", ethernet + "0800" + overIPv4, v4},
		{"pcapng", "1", ethernet + "8100000786dd" + overIPv6, v6},
		{"pcap", "113", "0000030400060000000000000000" + "0800" + overIPv4, v4},
		{"pcapng", "276", "86dd" + "000000000001030400060000000000000000" + overIPv6, v6},
		{"nsecpcap", "101", overIPv6, v6},
		{"pcapng", "228", overIPv4, v4},
	} {
		media := strings.Replace(c.frame, "90cc", "8060", 1)
		got, err := decoded(Command{Pcap: "-"}, capture(t, c.format, c.link, media, c.frame))
		if want := "#2 03:04:05.250000Z " + c.flow + "  " + grantedText; err != nil || got != want {
			t.Errorf("%s, link type %s: %v\n%s", c.format, c.link, err, got)
		}
	}
}

func TestDamagedCaptureGivesWhatItHas(t *testing.T) {
	for _, format := range []string{"pcap", "pcapng"} {
		file := capture(t, format, "101", overIPv4, strings.Replace(overIPv4, "90cc0008", "90cc0009", 1), overIPv4)
		got, err := decoded(Command{Pcap: "-", JSON: true}, file[:len(file)-20])
		lines := strings.Split(strings.TrimSpace(got), "\n")
		if err == nil || !strings.Contains(err.Error(), "cut short or damaged after packet 2") || len(lines) != 2 ||
			!strings.HasPrefix(lines[0], `{"frame":1,"time":"2026-01-02T03:04:05.25Z","from":"127.0.0.1:5000","to":"127.0.0.2:5002","message":`) ||
			!strings.Contains(lines[1], `"error":"malformed RTCP packet`) {
			t.Errorf("%s: %v\n%s", format, err, got)
		}
	}
	_, err := decoded(Command{Pcap: "-"}, capture(t, "pcap", "101", strings.Replace(overIPv4, "90cc", "8060", 1)))
	if err == nil || !strings.Contains(err.Error(), "no MCVideo control message in 1 packets") {
		t.Errorf("a capture with no message gives %v", err)
	}
}

func FuzzHex(f *testing.F) {
	for _, paste := range pastes {
		f.Add(paste)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if out, err := decoded(Command{Hex: []string{text}}, ""); out == "" && err == nil {
			t.Error("neither a message nor an error")
		}
		if got, err := parseHex(hex.Dump([]byte(text))); text != "" && (err != nil || !bytes.Equal(got, []byte(text))) {
			t.Errorf("its dump reads as %x, %v", got, err)
		}
	})
}

func FuzzCapture(f *testing.F) {
	f.Add(capture(f, "pcap", "101", overIPv4))
	f.Add(capture(f, "pcapng", "1", ethernet+"86dd"+overIPv6))
	f.Fuzz(func(t *testing.T, file string) {
		if out, err := decoded(Command{Pcap: "-"}, file); out == "" && err == nil {
			t.Error("neither a message nor an error")
		}
	})
}
