// Package decode is `mcvideod decode`: it names each MCVideo control message
// and field in a hex string or a packet capture, and opens MIKEY-SAKKE messages.
package decode

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"bodycam/internal/conffile"
)

// maxHexText bounds pasted text; it holds a dump of the largest datagram.
const maxHexText = 1 << 20

// Command holds the arguments, for kong.
type Command struct {
	Hex  []string `arg:"" optional:"" help:"One datagram or MIKEY message: in hex, plain or as a dump, or in base64. - reads standard input."`
	Pcap string   `placeholder:"FILE" help:"Read a pcap or pcapng capture, which may be gzipped. - reads standard input."`
	JSON bool     `help:"Print one JSON object for each message."`

	Keys     []string `sep:"none" placeholder:"FILE" help:"An answer of the KMS, to verify and open a MIKEY message with. Repeat it for init and keyprov."`
	ShowKeys bool     `help:"Print the key that a MIKEY message carries."`
}

// Run prints the messages on standard output. It fails if there are none, or if
// the input is damaged; what could be read is printed first.
func (c *Command) Run() error { return c.run(os.Stdin, os.Stdout) }

func (c *Command) run(stdin io.Reader, stdout io.Writer) error {
	if (len(c.Hex) == 0) == (c.Pcap == "") {
		return errors.New("give either a datagram in hex or --pcap FILE")
	}
	if c.ShowKeys && len(c.Keys) == 0 {
		return errors.New("--show-keys needs --keys FILE")
	}
	if len(c.Keys) > 0 && c.Pcap != "" {
		return errKeysUnused
	}
	p := printer{out: bufio.NewWriter(stdout), json: c.JSON}
	decode := c.decodeHex
	if c.Pcap != "" {
		decode = c.decodeCapture
	}
	err := decode(stdin, &p)
	return errors.Join(err, p.out.Flush())
}

func (c *Command) decodeHex(stdin io.Reader, p *printer) error {
	text := strings.Join(c.Hex, " ")
	if text == "-" {
		var err error
		text, err = readPaste(stdin)
		if err != nil {
			return fmt.Errorf("standard input: %w", err)
		}
	}
	if len(text) > maxHexText {
		return errors.New("the hex is longer than 1 MiB; use --pcap for a capture")
	}
	if message := mikeyIn(text); message != nil {
		return c.decodeMIKEY(message, p)
	}
	if len(c.Keys) > 0 {
		return errKeysUnused
	}
	data, err := parseHex(text)
	if err != nil {
		return err
	}
	records := explain(payloadOf(data))
	var problems []error
	for _, r := range records {
		if r.err != nil {
			problems = append(problems, r.err)
		} else if err := p.print(r); err != nil {
			return err
		}
	}
	if p.messages > 0 { // other RTCP beside a message is no fault
		problems = withoutForeign(problems)
	}
	return errors.Join(problems...)
}

// readPaste returns text however it was saved, and the hex of a bare datagram.
func readPaste(in io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(in, maxHexText+1))
	switch {
	case err != nil:
		return "", err
	case isCapture(data) || bytes.HasPrefix(data, []byte(gzipMagic)):
		return "", errors.New("this is a capture; read it with --pcap -")
	case claimsMCVideo(payloadOf(data)) || isMIKEY(data):
		return hex.EncodeToString(data), nil
	}
	text, err := conffile.DecodeText(data)
	return string(text), err
}

func (c *Command) decodeCapture(stdin io.Reader, p *printer) error {
	in := stdin
	if c.Pcap != "-" {
		f, err := os.Open(c.Pcap)
		if err != nil {
			return err
		}
		defer f.Close()
		in = f
	}
	frames, err := readCapture(in, func(at *origin, datagram []byte) error {
		for _, r := range explainCaptured(datagram) {
			r.origin = at
			if err := p.print(r); err != nil {
				return err
			}
		}
		return p.out.Flush() // a capture may be arriving live through a pipe
	})
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", c.Pcap, err)
	case p.messages == 0:
		return fmt.Errorf("%s: no MCVideo control message in %d packets; those encrypted with SRTCP cannot be read", c.Pcap, frames)
	}
	return nil
}
