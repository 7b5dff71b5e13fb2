// Command probe does one kind of the agent's work on a file, as fast as it can, so
// that the benchmark can count its instructions under QEMU.
//
//	probe h264=BITRATE|NV12|YUYV|halve|amr-wb|srtp|age|sha256 INPUT OUTPUT
//
// Pictures are raw, 1280x720 at 30 frames/s. Sound is 16-bit mono at 16 kHz.
package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"image"
	"io"
	"log"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"filippo.io/age"
	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"bodycam/codec/amr"
	"bodycam/codec/openh264"
	"bodycam/codec/picture"
)

const (
	width, height = 1280, 720
	fps           = 30
	luma          = width * height
)

// job is work on one piece of the input after another.
type job struct {
	// piece is filled before each step.
	piece []byte
	step  func(out io.Writer) error
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: probe JOB INPUT OUTPUT")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
}

func run(name, input, output string) error {
	j, err := newJob(name)
	if err != nil {
		return err
	}
	in, err := os.Open(input)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.Create(output)
	if err != nil {
		return err
	}
	defer out.Close()
	for err == nil {
		_, err = io.ReadFull(in, j.piece)
		if err == nil {
			err = j.step(out)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func newJob(name string) (job, error) {
	name, value, _ := strings.Cut(name, "=")
	switch name {
	case "h264":
		bitRate, err := strconv.Atoi(value)
		if err != nil {
			return job{}, err
		}
		return encodeVideo(bitRate)
	case "NV12":
		piece := make([]byte, luma*3/2)
		return convert(piece, picture.NV12, [3][]byte{piece[:luma], piece[luma:]}, [3]int{width, width}), nil
	case "YUYV":
		piece := make([]byte, luma*2)
		return convert(piece, picture.YUYV, [3][]byte{piece}, [3]int{2 * width}), nil
	case "halve":
		return halve(), nil
	case "amr-wb":
		return encodeSpeech()
	case "srtp":
		return protectPackets()
	case "age":
		return encryptEvidence()
	case "sha256":
		return hashEvidence(), nil
	}
	return job{}, fmt.Errorf("there is no job %q", name)
}

// planarFrame returns a frame, and the one buffer that holds its planes.
func planarFrame() (*picture.Frame, []byte) {
	frame := picture.NewI420(width, height)
	return frame, frame.Planes[0][:luma*3/2]
}

func encodeVideo(bitRate int) (job, error) {
	frame, piece := planarFrame()
	img := new(image.YCbCr)
	frame.View(img)
	params := openh264.Params{BaseParams: codec.BaseParams{BitRate: bitRate, KeyFrameInterval: 2 * fps}}
	encoder, err := params.BuildVideoEncoder(video.ReaderFunc(func() (image.Image, func(), error) { return img, nil, nil }),
		prop.Media{Video: prop.Video{Width: width, Height: height, FrameRate: fps}})
	return job{piece, func(out io.Writer) error {
		unit, _, err := encoder.Read()
		if err != nil {
			return err
		}
		_, err = out.Write(unit)
		return err
	}}, err
}

func convert(piece []byte, format picture.Format, planes [3][]byte, strides [3]int) job {
	frame := &picture.Frame{Format: format, Width: width, Height: height, Planes: planes, Strides: strides}
	var converter picture.Converter
	return job{piece, func(io.Writer) error {
		_, err := converter.I420(frame)
		return err
	}}
}

func halve() job {
	frame, piece := planarFrame()
	var scaler picture.Scaler
	return job{piece, func(io.Writer) error {
		scaler.Shrink(frame, 1)
		return nil
	}}
}

func encodeSpeech() (job, error) {
	pcm := make([]int16, amr.BlockSamples)
	piece := unsafe.Slice((*byte)(unsafe.Pointer(&pcm[0])), 2*len(pcm))
	encoder, err := amr.NewEncoder(amr.Wide)
	return job{piece, func(io.Writer) error {
		_, err := encoder.Encode(pcm, amr.Wide.TopMode())
		return err
	}}, err
}

func protectPackets() (job, error) {
	const headerSize, payloadSize = 12, 1250
	packet := make([]byte, headerSize+payloadSize)
	header := rtp.Header{Version: 2}
	var parsed rtp.Header
	protected := make([]byte, 2*len(packet))
	context, err := srtp.CreateContext(make([]byte, 16), make([]byte, 12), srtp.ProtectionProfileAeadAes128Gcm)
	return job{packet[headerSize:], func(io.Writer) error {
		header.SequenceNumber++
		if _, err := header.MarshalTo(packet); err != nil {
			return err
		}
		_, err := context.EncryptRTP(protected, packet, &parsed)
		return err
	}}, err
}

// evidencePiece is a tenth of a second at 4 Mbit/s.
const evidencePiece = 50_000

// encryptEvidence leaves out the key agreement that starts each part of a recording.
func encryptEvidence() (job, error) {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return job{}, err
	}
	sealer, err := age.Encrypt(io.Discard, identity.Recipient())
	piece := make([]byte, evidencePiece)
	return job{piece, func(io.Writer) error {
		_, err := sealer.Write(piece)
		return err
	}}, err
}

func hashEvidence() job {
	piece := make([]byte, evidencePiece)
	return job{piece, func(out io.Writer) error {
		sum := sha256.Sum256(piece)
		_, err := out.Write(sum[:])
		return err
	}}
}
