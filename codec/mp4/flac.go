package mp4

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/flac"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
)

// flacBlock is the number of samples in every FLAC frame.
const flacBlock = 320

func flacCodec() *codecs.FLAC {
	return &codecs.FLAC{StreamInfo: &flac.StreamInfo{
		MinBlockSize: flacBlock, MaxBlockSize: flacBlock,
		SampleRate: soundRate, ChannelCount: 1, BitDepth: 16,
	}}
}

// flacFrame codes one block (RFC 9639 section 9). Only silence is compressed:
// beside the video, prediction would save a few percent at most.
func flacFrame(number uint32, pcm []int16) []byte {
	const constant, verbatim = 0x00, 0x02 // subframe headers, section 9.2.1
	subframe := byte(verbatim)
	if slices.Min(pcm) == slices.Max(pcm) {
		subframe, pcm = constant, pcm[:1]
	}
	frame := make([]byte, 0, 16+2*len(pcm))
	// Sync code, fixed block size; 16-bit block size follows, 16 kHz; mono, 16 bits.
	frame = appendCodedNumber(append(frame, 0xff, 0xf8, 0x75, 0x08), number)
	frame = binary.BigEndian.AppendUint16(frame, flacBlock-1)
	frame = append(frame, byte(crc(frame, 0x07<<8)>>8), subframe)
	for _, sample := range pcm {
		frame = binary.BigEndian.AppendUint16(frame, uint16(sample))
	}
	return binary.BigEndian.AppendUint16(frame, crc(frame, 0x8005))
}

// appendCodedNumber appends n in FLAC's extension of UTF-8 (section 9.1.5).
func appendCodedNumber(dst []byte, n uint32) []byte {
	if n < 0x80 {
		return append(dst, byte(n))
	}
	more := (bits.Len32(n) - 2) / 5
	dst = append(dst, byte(0xff)<<(7-more)|byte(n>>(6*more)))
	for i := more - 1; i >= 0; i-- {
		dst = append(dst, 0x80|byte(n>>(6*i))&0x3f)
	}
	return dst
}

// crc divides by a polynomial that is aligned to the top of 16 bits.
func crc(data []byte, polynomial uint16) uint16 {
	var sum uint16
	for _, b := range data {
		sum ^= uint16(b) << 8
		for range 8 {
			sum = sum<<1 ^ polynomial&-(sum>>15)
		}
	}
	return sum
}
