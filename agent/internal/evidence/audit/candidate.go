package audit

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"bodycam/agent/internal/evidence/chain"
)

// maxResaved bounds an event log that is decoded in memory. A day of positions
// takes a tenth of it.
const maxResaved = 128 << 20

// candidate is an open file that may be a copy of a stream.
type candidate struct {
	file *os.File
	size int64
	// text is the file as the camera would have written it, if it is an event log
	// that an editor or a transfer has saved another way. Otherwise it is nil.
	text *bytes.Reader
	err  error // the first failure to read
}

func openCandidate(path string) (*candidate, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a plain file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	c := &candidate{file: f, size: info.Size()}
	c.decodeText()
	return c, nil
}

func (c *candidate) close() { c.file.Close() }

func (c *candidate) head() []byte {
	head := make([]byte, 512)
	n, _ := c.file.ReadAt(head, 0) // a failure shows when the content is compared
	return head[:n]
}

func (c *candidate) decodeText() {
	decode := func(data []byte) []byte {
		text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data) // what does not decode does not match
		return text
	}
	if c.size > maxResaved || !bytes.HasPrefix(decode(c.head()), []byte(`{"time"`)) {
		return
	}
	data, err := io.ReadAll(io.NewSectionReader(c.file, 0, c.size))
	c.err = err
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decode(data)))
	text = strings.TrimRight(text, "\n") + "\n"
	if text != string(data) {
		c.text = bytes.NewReader([]byte(text))
	}
}

// content returns what is compared with signed pieces.
func (c *candidate) content() (io.ReaderAt, int64) {
	if c.text != nil {
		return c.text, c.text.Size()
	}
	return c.file, c.size
}

// has reports whether the piece stands at offset.
func (c *candidate) has(p piece, offset int64) bool {
	content, size := c.content()
	if offset < 0 || offset+p.size > size {
		return false
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, io.NewSectionReader(content, offset, p.size)); err != nil && c.err == nil {
		c.err = err
	}
	return bytes.Equal(hash.Sum(nil), p.hash[:])
}

// leading returns how many of the pieces the file begins with, and their size.
func (c *candidate) leading(pieces []piece) (count int, offset int64) {
	for count < len(pieces) && c.has(pieces[count], offset) {
		offset += pieces[count].size
		count++
	}
	return count, offset
}

// matchExactly reports whether the file holds the stream and nothing else, perhaps
// saved another way. If so, the stream can be read from it from now on.
func (c *candidate) matchExactly(s *stream, kind chain.Kind) (exact, resaved bool) {
	_, size := c.content()
	resaved = c.text != nil
	if size != s.size || size == 0 || (resaved && kind != chain.KindEvents) {
		return false, false
	}
	if count, _ := c.leading(s.pieces); count < len(s.pieces) {
		return false, false
	}
	s.open = func() (io.ReadCloser, error) {
		if resaved {
			return io.NopCloser(io.NewSectionReader(c.text, 0, size)), nil
		}
		return os.Open(c.file.Name())
	}
	return true, resaved
}

// shares reports whether the file has the stream's first or last piece or, if
// thorough, any piece in its place.
func (c *candidate) shares(s *stream, thorough bool) bool {
	_, size := c.content()
	var offset int64
	for i, p := range s.pieces {
		last := i == len(s.pieces)-1
		if (thorough || i == 0 || last) && c.has(p, offset) {
			return true
		}
		if last && c.has(p, size-p.size) {
			return true
		}
		offset += p.size
	}
	return false
}

// omitted returns the parts that the file lacks, if it holds the stream's other
// pieces in order and nothing else. Export salvages a damaged recording so.
func (c *candidate) omitted(s *stream) (parts []uint64) {
	_, size := c.content()
	var offset int64
	for _, p := range s.pieces {
		if c.has(p, offset) {
			offset += p.size
		} else {
			parts = append(parts, p.part)
		}
	}
	if offset != size || size == 0 {
		return nil
	}
	return parts
}

func describeOmitted(parts []uint64, o *original) string {
	return fmt.Sprintf("%d part(s) of recording %s are left out, the first being part %d", len(parts), o.ID, parts[0])
}

// judge gives the verdict on a file that shares pieces with a stream of o, and is
// not an exact copy. Past the original's own flaw or open end, nothing can be said.
func (c *candidate) judge(s *stream, o *original) (Verdict, string) {
	_, size := c.content()
	count, offset := c.leading(s.pieces[:s.sure])
	lacks := c.omitted(s)
	switch {
	case count < s.sure && offset == size:
		return Incomplete, fmt.Sprintf("it is authentic, but stops before part %d of recording %s", s.pieces[count].part, o.ID)
	case count < s.sure && len(lacks) > 0:
		return Incomplete, "what it holds is authentic, but " + describeOmitted(lacks, o)
	case count < s.sure:
		p := s.pieces[count]
		return Altered, fmt.Sprintf("it differs from part %d, in bytes %d to %d, of recording %s", p.part, offset, offset+p.size, o.ID)
	case o.whole():
		return Altered, fmt.Sprintf("it has data added after byte %d, where recording %s ends", offset, o.ID)
	}
	return Unchecked, fmt.Sprintf("its first %d bytes are authentic, but the original of recording %s proves no more", offset, o.ID)
}
