package audio

import (
	"errors"
	"fmt"
	"io"
)

// WAVE format tags.
const (
	wavInteger    = 1
	wavFloat      = 3
	wavExtensible = 0xfffe
)

const maxWAVChunks = 256

// wavSound describes the sound in a WAV file.
type wavSound struct {
	format
	offset int64 // of the first frame, in bytes
	length int64 // in frames
}

func parseWAV(r io.ReaderAt, size int64) (wavSound, error) {
	var (
		f   wavSound
		buf [40]byte
	)
	_, err := r.ReadAt(buf[:12], 0)
	switch kind := string(buf[:4]) + string(buf[8:12]); {
	case kind == "RIFXWAVE":
		return f, errors.New("a big-endian WAV file; convert it with: ffmpeg -i INPUT speech.wav")
	case err != nil || (kind != "RIFFWAVE" && kind != "RF64WAVE"):
		return f, errors.New("not a WAV file; convert it with: ffmpeg -i INPUT speech.wav")
	}
	claimedEnd := 8 + int64(le.Uint32(buf[4:]))
	pos := int64(12)
	for range maxWAVChunks {
		if _, err := r.ReadAt(buf[:8], pos); err != nil {
			break
		}
		pos += 8
		// RF64, and a file written through a pipe or cut short, overstate the length.
		id, length := string(buf[:4]), min(int64(le.Uint32(buf[4:])), size-pos)
		if id == "data" && length == 0 && claimedEnd <= pos { // Its writer never came back to the header.
			length = size - pos
		}
		switch {
		case id == "fmt ":
			n, _ := r.ReadAt(buf[:min(length, int64(len(buf)))], pos)
			if err := f.setEncoding(buf[:n]); err != nil {
				return f, err
			}
		case id == "data" && f.rate != 0 && length >= int64(f.frameSize()):
			f.offset = pos
			f.length = length / int64(f.frameSize())
			return f, nil
		}
		pos += length + length&1
	}
	return f, errors.New("the file holds no sound")
}

func (f *wavSound) setEncoding(chunk []byte) error {
	if len(chunk) < 16 {
		return errors.New("the format chunk is cut short")
	}
	tag, bits := le.Uint16(chunk), int(le.Uint16(chunk[14:]))
	if tag == wavExtensible && len(chunk) >= 26 {
		tag = le.Uint16(chunk[24:])
	}
	f.channels = int(le.Uint16(chunk[2:]))
	f.rate = int(le.Uint32(chunk[4:]))
	// Spare bits are the low ones, so a sample counts as filling its bytes.
	width := (bits + 7) / 8
	f.encoding = encoding{bits: 8 * width, width: width, float: tag == wavFloat}
	integer := tag == wavInteger && bits >= 8 && bits <= 32
	float := f.float && (bits == 32 || bits == 64)
	if !integer && !float {
		return fmt.Errorf("encoding %#x with %d bits is not plain PCM; convert it with: ffmpeg -i INPUT speech.wav", tag, bits)
	}
	return f.check()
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
