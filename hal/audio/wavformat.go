package audio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// WAVE format tags.
const (
	wavInteger    = 1
	wavFloat      = 3
	wavExtensible = 0xfffe
)

const maxWAVChunks = 256

var le = binary.LittleEndian

// wavFormat describes the samples of a WAV file.
type wavFormat struct {
	rate, channels int
	width          int // bytes in one channel's sample
	float          bool
	offset, frames int64
}

func parseWAV(r io.ReaderAt, size int64) (wavFormat, error) {
	var (
		f   wavFormat
		buf [40]byte
	)
	if _, err := r.ReadAt(buf[:12], 0); err != nil || string(buf[:4]) != "RIFF" || string(buf[8:12]) != "WAVE" {
		return f, errors.New("not a WAV file; convert it with: ffmpeg -i INPUT speech.wav")
	}
	pos := int64(12)
	for range maxWAVChunks {
		if _, err := r.ReadAt(buf[:8], pos); err != nil {
			break
		}
		pos += 8
		// A file written through a pipe, or cut short, overstates its length.
		id, length := string(buf[:4]), min(int64(le.Uint32(buf[4:])), size-pos)
		switch {
		case id == "fmt ":
			n, _ := r.ReadAt(buf[:min(length, int64(len(buf)))], pos)
			if err := f.setEncoding(buf[:n]); err != nil {
				return f, err
			}
		case id == "data" && f.rate != 0 && length >= int64(f.frameSize()):
			f.offset, f.frames = pos, length/int64(f.frameSize())
			return f, nil
		}
		pos += length + length&1
	}
	return f, errors.New("the file holds no sound")
}

func (f *wavFormat) setEncoding(chunk []byte) error {
	if len(chunk) < 16 {
		return errors.New("the format chunk is cut short")
	}
	tag, bits := le.Uint16(chunk), int(le.Uint16(chunk[14:]))
	if tag == wavExtensible && len(chunk) >= 26 {
		tag = le.Uint16(chunk[24:])
	}
	f.channels, f.rate = int(le.Uint16(chunk[2:])), int(le.Uint32(chunk[4:]))
	f.width, f.float = (bits+7)/8, tag == wavFloat
	integer := tag == wavInteger && bits >= 8 && bits <= 32
	float := f.float && (bits == 32 || bits == 64)
	switch {
	case !integer && !float:
		return fmt.Errorf("encoding %#x with %d bits is not plain PCM; convert it with: ffmpeg -i INPUT speech.wav", tag, bits)
	case f.channels < 1 || f.channels > 32:
		return fmt.Errorf("%d channels is outside 1 to 32", f.channels)
	case f.rate < 4000 || f.rate > 384000:
		return fmt.Errorf("rate %d is outside 4000 to 384000 samples/s", f.rate)
	}
	return nil
}

func (f *wavFormat) frameSize() int { return f.channels * f.width }

// mono returns the mean of a frame's channels, on the scale of an int16.
func (f *wavFormat) mono(frame []byte) float32 {
	var sum float32
	for range f.channels {
		switch {
		case f.float && f.width == 4:
			sum += math.Float32frombits(le.Uint32(frame)) * 32768
		case f.float:
			sum += float32(math.Float64frombits(le.Uint64(frame)) * 32768)
		case f.width == 1:
			sum += (float32(frame[0]) - 128) * 256
		default: // the top two bytes
			sum += float32(int16(le.Uint16(frame[f.width-2:])))
		}
		frame = frame[f.width:]
	}
	return sum / float32(f.channels)
}

// wavHeader appends the header of a 16 kHz mono file with size bytes of sound.
func wavHeader(dst []byte, size uint32) []byte {
	dst = le.AppendUint32(append(dst, "RIFF"...), size+wavHeaderSize-8)
	dst = le.AppendUint32(append(dst, "WAVEfmt "...), 16)
	dst = le.AppendUint16(le.AppendUint16(dst, wavInteger), 1)
	dst = le.AppendUint32(le.AppendUint32(dst, SampleRate), 2*SampleRate)
	dst = le.AppendUint16(le.AppendUint16(dst, 2), 16)
	return le.AppendUint32(append(dst, "data"...), size)
}

const wavHeaderSize = 44
