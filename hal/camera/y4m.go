package camera

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"bodycam/codec/picture"
)

const (
	y4mMagic = "YUV4MPEG2 "
	// maxY4MHeader bounds the stream header and the first frame header together.
	maxY4MHeader = 4096
)

// y4mLayout says how a YUV4MPEG2 stream keeps its frames.
type y4mLayout struct {
	width, height int
	fps           float64
	colour        picture.Colour // the format has no word for the matrix
	// These are known only for a file.
	first  int64 // offset of the first frame's header
	marker int   // length of each frame's header
}

// y4mRanges are FFmpeg's tags for the range.
var y4mRanges = map[string]picture.Range{"COLORRANGE=LIMITED": picture.Limited, "COLORRANGE=FULL": picture.Full}

// parseY4M reads the start of a file.
func parseY4M(head []byte) (y4mLayout, error) {
	line, rest, _ := bytes.Cut(head, []byte("\n"))
	l, err := parseY4MTags(string(line))
	if err != nil {
		return l, err
	}
	l.first = int64(len(line) + 1)
	l.marker = bytes.IndexByte(rest, '\n') + 1
	if l.marker == 0 || !bytes.HasPrefix(rest, []byte("FRAME")) {
		return l, errors.New("the file holds no frame")
	}
	return l, checkMode(l.width, l.height, l.fps)
}

// parseY4MTags reads the stream header. A number that does not parse stays 0.
func parseY4MTags(line string) (y4mLayout, error) {
	var l y4mLayout
	tags, ok := strings.CutPrefix(line, y4mMagic)
	if !ok {
		return l, errors.New("not a YUV4MPEG2 file")
	}
	for _, tag := range strings.Fields(tags) {
		switch value := tag[1:]; tag[0] {
		case 'W':
			l.width, _ = strconv.Atoi(value)
		case 'H':
			l.height, _ = strconv.Atoi(value)
		case 'F':
			frames, seconds, _ := strings.Cut(value, ":")
			n, _ := strconv.Atoi(frames)
			if d, _ := strconv.Atoi(seconds); d > 0 {
				l.fps = float64(n) / float64(d)
			}
		case 'C':
			if !slices.Contains([]string{"420", "420jpeg", "420mpeg2", "420paldv"}, value) {
				return l, fmt.Errorf("colour space %q is not 8-bit 4:2:0; convert it with: ffmpeg -i INPUT -pix_fmt yuv420p clip.y4m", value)
			}
		case 'X':
			l.colour.Range = cmp.Or(y4mRanges[value], l.colour.Range)
		}
	}
	return l, nil
}

func (l y4mLayout) chromaSize() int { return ((l.width + 1) / 2) * ((l.height + 1) / 2) }
func (l y4mLayout) frameSize() int  { return l.width*l.height + 2*l.chromaSize() }

// frame returns a frame without planes. Encoders need even sizes, so an odd last
// row or column is left out.
func (l y4mLayout) frame() picture.Frame {
	half := (l.width + 1) / 2
	return picture.Frame{
		Format: picture.I420, Width: l.width &^ 1, Height: l.height &^ 1,
		Strides: [3]int{l.width, half, half}, Colour: l.colour,
	}
}

// lay points the planes of f at one frame's pixels.
func (l y4mLayout) lay(f *picture.Frame, pixels []byte) {
	luma, chroma := l.width*l.height, l.chromaSize()
	f.Planes = [3][]byte{pixels[:luma], pixels[luma : luma+chroma], pixels[luma+chroma:]}
}
