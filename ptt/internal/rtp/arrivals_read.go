package rtp

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/pion/rtcp"
)

// Feedback on every packet comes thirty times a second. It is read in place here,
// since pion's types allocate for each report.

var errShortArrivals = errors.New("the feedback is shorter than the packets that it counts")

// ReadArrivals calls arrived for each packet of ssrc that a report gives a time for
// (RFC 8888 section 3.1). The time is on the reporter's clock.
func ReadArrivals(report []byte, ssrc uint32, arrived func(sequence uint16, at time.Duration)) error {
	const header, blockHeader, timestamp, received, offsetMask = 8, 8, 4, 0x8000, 0x1fff
	if len(report) >= header && report[0]&0x20 != 0 { // The last octet counts the padding.
		report = report[:max(0, len(report)-int(report[len(report)-1]))]
	}
	end := len(report) - timestamp
	if end < header {
		return errShortArrivals
	}
	reportedAt := time.Duration(binary.BigEndian.Uint32(report[end:])) * time.Second >> 16
	for blocks := report[header:end]; len(blocks) > 0; {
		if len(blocks) < blockHeader {
			return errShortArrivals
		}
		ours := binary.BigEndian.Uint32(blocks) == ssrc
		begin := binary.BigEndian.Uint16(blocks[4:])
		count := int(binary.BigEndian.Uint16(blocks[6:]))
		size := blockHeader + 2*(count+count%2)
		if len(blocks) < size {
			return errShortArrivals
		}
		for i := range count {
			metric := binary.BigEndian.Uint16(blocks[blockHeader+2*i:])
			if offset := metric & offsetMask; ours && metric&received != 0 && offset < overRange {
				arrived(begin+uint16(i), reportedAt-time.Duration(offset)*offsetUnit)
			}
		}
		blocks = blocks[size:]
	}
	return nil
}

// ReadTransportArrivals does the same for transport-wide feedback and its own sequence
// numbers (draft-holmer-rmcat-transport-wide-cc-extensions-01 section 3.1).
func ReadTransportArrivals(report []byte, arrived func(sequence uint16, at time.Duration)) error {
	const header, referenceUnit, deltaUnit = 20, 64 * time.Millisecond, 250 * time.Microsecond
	if len(report) < header {
		return errShortArrivals
	}
	base := binary.BigEndian.Uint16(report[12:])
	count := int(binary.BigEndian.Uint16(report[14:]))
	at := time.Duration(binary.BigEndian.Uint32(report[16:])>>8) * referenceUnit
	chunks := report[header:]
	deltas := chunks
	for covered := 0; covered < count; deltas = deltas[2:] {
		if len(deltas) < 2 {
			return errShortArrivals
		}
		covered += statusChunk(binary.BigEndian.Uint16(deltas)).packets()
	}
	for first := 0; first < count; chunks = chunks[2:] {
		chunk := statusChunk(binary.BigEndian.Uint16(chunks))
		for i := range min(chunk.packets(), count-first) {
			size := chunk.status(i) // A status with a time is also the size of its delta.
			switch {
			case size == rtcp.TypeTCCPacketNotReceived || size == rtcp.TypeTCCPacketReceivedWithoutDelta:
				continue
			case len(deltas) < int(size):
				return errShortArrivals
			case size == rtcp.TypeTCCPacketReceivedSmallDelta:
				at += time.Duration(deltas[0]) * deltaUnit
			default:
				at += time.Duration(int16(binary.BigEndian.Uint16(deltas))) * deltaUnit
			}
			deltas = deltas[size:]
			arrived(base+uint16(first+i), at)
		}
		first += chunk.packets()
	}
	return nil
}

// statusChunk is a run of one status, or a vector of 14 statuses of one bit or 7 of two.
type statusChunk uint16

const (
	vectorChunk statusChunk = 0x8000
	twoBitChunk statusChunk = 0x4000
)

func (c statusChunk) packets() int {
	switch {
	case c&vectorChunk == 0:
		return int(c & 0x1fff)
	case c&twoBitChunk == 0:
		return 14
	}
	return 7
}

func (c statusChunk) status(i int) uint16 {
	switch {
	case c&vectorChunk == 0:
		return uint16(c >> 13)
	case c&twoBitChunk == 0:
		return uint16(c>>(13-i)) & 1
	}
	return uint16(c>>(12-2*i)) & 3
}
