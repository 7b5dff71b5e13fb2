package mp4

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	avc "github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"bodycam/codec/h264"
)

const (
	videoRate = 90000
	// usualFrame is the duration given to a unit whose successor is not known.
	usualFrame      = videoRate / 30
	fragmentSamples = 256
)

// videoTrack holds the samples of the next fragment. Times are in ticks.
type videoTrack struct {
	samples []*fmp4.Sample
	bytes   int
	base    int64 // time of samples[0]
	now     int64 // time of the sample being added
	next    int64 // the earliest time that the following sample may have
	until   int64 // where the last sample ends
}

// advance sets the time of the coming sample, which ends the one before.
func (t *videoTrack) advance(at time.Duration) {
	previous := t.now
	t.now = max(ticks(at, videoRate), t.next)
	if n := len(t.samples); n > 0 {
		t.samples[n-1].Duration = uint32(min(t.now-previous, math.MaxInt32))
		t.until = t.now
	}
}

func (t *videoTrack) full() bool {
	return duration(t.now-t.base, videoRate) >= fragmentLength || t.bytes >= fragmentBytes || len(t.samples) >= fragmentSamples
}

func (t *videoTrack) add(sample *fmp4.Sample) {
	if len(t.samples) == 0 {
		t.base = t.now
	}
	sample.Duration = usualFrame
	t.samples = append(t.samples, sample)
	t.bytes += len(sample.Payload)
	t.next, t.until = t.now+1, t.now+usualFrame
}

func (t *videoTrack) end() time.Duration { return duration(t.until, videoRate) }

func (t *videoTrack) take() *fmp4.PartTrack {
	if len(t.samples) == 0 {
		return nil
	}
	track := &fmp4.PartTrack{ID: videoTrackID, BaseTime: uint64(t.base), Samples: t.samples}
	t.samples, t.bytes = nil, 0
	return track
}

// newSample turns start codes into lengths (ISO/IEC 14496-15 clause 5.3.2) and
// picks out the parameter sets. The library's splitter stops at 50 NAL units,
// which a picture sliced to fit single packets exceeds.
func newSample(unit h264.AccessUnit) (*fmp4.Sample, *codecs.H264, error) {
	if len(unit.Data) > avc.MaxAccessUnitSize {
		return nil, nil, fmt.Errorf("%w: access unit of %d bytes, over the limit of %d", ErrBadInput, len(unit.Data), avc.MaxAccessUnitSize)
	}
	startCode := []byte{0, 0, 1}
	_, nals, _ := bytes.Cut(unit.Data, startCode)
	payload := make([]byte, 0, len(unit.Data)+16)
	var sets codecs.H264
	for nal := range bytes.SplitSeq(nals, startCode) {
		if nal = bytes.TrimRight(nal, "\x00"); len(nal) == 0 {
			continue
		}
		switch avc.NALUType(nal[0] & 0x1f) {
		case avc.NALUTypeSPS:
			sets.SPS = bytes.Clone(nal)
		case avc.NALUTypePPS:
			sets.PPS = bytes.Clone(nal)
		}
		payload = appendNAL(payload, nal)
	}
	if len(payload) == 0 {
		return nil, nil, fmt.Errorf("%w: access unit without a NAL unit", ErrBadInput)
	}
	return &fmp4.Sample{Payload: payload, IsNonSyncSample: !unit.Key}, &sets, nil
}

func appendNAL(dst, nal []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(nal))), nal...)
}

func checkParameterSets(sets *codecs.H264) error {
	if len(sets.SPS) == 0 || len(sets.PPS) == 0 || max(len(sets.SPS), len(sets.PPS)) > math.MaxUint16 {
		return fmt.Errorf("%w: the first key unit lacks a usable SPS and PPS", ErrBadInput)
	}
	var sps avc.SPS
	if err := sps.Unmarshal(sets.SPS); err != nil {
		return fmt.Errorf("%w: SPS: %w", ErrBadInput, err)
	}
	return nil
}

// greyCodec describes the stand-in picture: Constrained Baseline, level 3.1,
// 1280x720, pic_order_cnt_type 2 (H.264 clauses 7.3.2.1 and 7.3.2.2).
func greyCodec() *codecs.H264 {
	return &codecs.H264{
		SPS: []byte{0x67, 0x42, 0xc0, 0x1f, 0xda, 0x01, 0x40, 0x16, 0xe4},
		PPS: []byte{0x68, 0xce, 0x38, 0x80},
	}
}

// greySample is an IDR picture whose macroblocks are all Intra_16x16 with DC
// prediction and no residual, the eight bits 00100 1 1 1 (H.264 clause 7.3.5).
func greySample(n uint32) *fmp4.Sample {
	const macroblocks = 80 * 45
	// Neighbouring IDR pictures must differ in idr_pic_id (clause 7.4.3). With
	// 7 or 8 there, the slice header takes 23 bits.
	slice := []byte{0x65, 0x88, 0x80, 0x82 | byte(n&1)<<4}
	slice = append(slice, bytes.Repeat([]byte{0x4e}, macroblocks)...)
	slice[len(slice)-1] |= 1 // rbsp_stop_one_bit
	sets := greyCodec()
	return &fmp4.Sample{Payload: appendNAL(appendNAL(appendNAL(nil, sets.SPS), sets.PPS), slice)}
}
