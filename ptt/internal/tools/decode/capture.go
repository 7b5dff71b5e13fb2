package decode

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"bodycam/internal/conffile"
)

// maxFrame is the largest frame read, and libpcap's own limit.
const maxFrame = 256 << 10

const gzipMagic = "\x1f\x8b"

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

// origin is where a datagram was found in a capture.
type origin struct {
	Frame int            `json:"frame"` // from 1, as Wireshark counts
	Time  time.Time      `json:"time"`
	From  netip.AddrPort `json:"from"`
	To    netip.AddrPort `json:"to"`
}

// frameReader returns the next frame of a capture, or io.EOF.
type frameReader func() ([]byte, time.Time, layers.LinkType, error)

// readCapture calls visit with each UDP datagram, and counts the frames.
func readCapture(in io.Reader, visit func(*origin, []byte) error) (frames int, err error) {
	defer func() { // pcapgo trusts some of the lengths in a file
		if cause := recover(); cause != nil {
			err = fmt.Errorf("damaged after packet %d: %v", frames, cause)
		}
	}()
	next, err := openCapture(bufio.NewReader(in))
	if err != nil {
		return 0, fmt.Errorf("not a pcap or pcapng capture: %w", err)
	}
	for {
		data, when, link, err := next()
		switch {
		case errors.Is(err, io.EOF):
			return frames, nil
		case err != nil:
			return frames, fmt.Errorf("cut short or damaged after packet %d: %w", frames, err)
		}
		frames++
		if at, datagram := findUDP(data, firstLayer(link)); at != nil {
			at.Frame, at.Time = frames, when.UTC()
			if err := visit(at, datagram); err != nil {
				return frames, err
			}
		}
	}
}

func openCapture(in *bufio.Reader) (frameReader, error) {
	in, err := unzipped(in)
	if err != nil {
		return nil, err
	}
	magic, err := in.Peek(len(pcapngMagic))
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("it is empty, or cut short")
	case err != nil:
		return nil, err
	case bytes.Equal(magic, pcapngMagic):
		return openPcapng(in)
	case !isCapture(magic):
		head, _ := in.Peek(in.Buffered())
		return nil, describeOther(head)
	}
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	r.SetSnaplen(maxFrame)
	return func() ([]byte, time.Time, layers.LinkType, error) {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 { // a header with no frame after it
			err = io.ErrUnexpectedEOF
		}
		return data, info.Timestamp, r.LinkType(), err
	}, nil
}

func unzipped(in *bufio.Reader) (*bufio.Reader, error) {
	if magic, _ := in.Peek(len(gzipMagic)); string(magic) != gzipMagic {
		return in, nil
	}
	content, err := gzip.NewReader(in)
	return bufio.NewReader(content), err
}

// isCapture knows pcapng, and pcap in either byte order, in micro- or nanoseconds.
func isCapture(head []byte) bool {
	magics := []string{string(pcapngMagic), "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}
	return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) })
}

// describeOther says what to do with a file that is no capture of ours.
func describeOther(head []byte) error {
	if err := conffile.Foreign(head); err != nil {
		return err
	}
	_, notText := conffile.DecodeText(head)
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe")):
		return errors.New(`it is UTF-16 text; the ">" of PowerShell 5 spoils a capture so, so save it with the capturing tool's -w FILE`)
	case notText == nil && !bytes.Contains(head, []byte{0}):
		return errors.New(`it is text; read one datagram with "mcvideod decode - <FILE", or convert a dump of several with "text2pcap FILE capture.pcapng"`)
	case claimsMCVideo(head):
		return errors.New(`it is a bare datagram; read it with "mcvideod decode - <FILE"`)
	}
	return errors.New(`if Wireshark opens it, convert it with "editcap -F pcapng FILE capture.pcapng"`)
}

func openPcapng(in io.Reader) (frameReader, error) {
	r, err := pcapgo.NewNgReader(in, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
	if err != nil {
		return nil, err
	}
	return func() ([]byte, time.Time, layers.LinkType, error) {
		data, info, err := r.ReadPacketData()
		if err != nil {
			return nil, time.Time{}, 0, err
		}
		link, err := r.Interface(info.InterfaceIndex)
		return data, info.Timestamp, link.LinkType, err
	}, nil
}

func firstLayer(link layers.LinkType) gopacket.Decoder {
	if link == layers.LinkTypeIPv4 || link == layers.LinkTypeIPv6 {
		return layers.LinkTypeRaw
	}
	return link
}

// findUDP returns the innermost UDP datagram of a frame, so that one inside a
// GTP tunnel is found too. The origin is nil if there is none.
func findUDP(frame []byte, first gopacket.Decoder) (at *origin, datagram []byte) {
	var from, to netip.Addr
	for _, layer := range gopacket.NewPacket(frame, first, gopacket.NoCopy).Layers() {
		switch l := layer.(type) {
		case gopacket.NetworkLayer:
			from, _ = netip.AddrFromSlice(l.NetworkFlow().Src().Raw())
			to, _ = netip.AddrFromSlice(l.NetworkFlow().Dst().Raw())
		case *layers.UDP:
			at = &origin{From: netip.AddrPortFrom(from, uint16(l.SrcPort)), To: netip.AddrPortFrom(to, uint16(l.DstPort))}
			datagram = l.Payload
		}
	}
	return at, datagram
}

// payloadOf strips the headers from pasted octets that are a whole frame.
func payloadOf(data []byte) []byte {
	if claimsMCVideo(data) {
		return data
	}
	for _, link := range []layers.LinkType{layers.LinkTypeRaw, layers.LinkTypeEthernet, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2} {
		if _, datagram := findUDP(data, link); len(datagram) > 0 {
			return datagram
		}
	}
	return data
}
