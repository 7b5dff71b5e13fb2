// Writes NAL units, with emulation prevention (H.264 7.4.1). The caller keeps room.
#pragma once

#include <stdint.h>
#include <string.h>

// A copy of a writer can take its place, to undo all that was written since.
typedef struct {
	uint8_t *next;
	uint64_t pending; // its lowest `count` bits
	int count;        // under 32
} bit_writer;

// A NAL unit's header is not 0, so the look back stays within the unit.
static inline void put_byte(bit_writer *w, uint8_t byte)
{
	if (byte <= 3 && !w->next[-1] && !w->next[-2])
		*w->next++ = 3;
	*w->next++ = byte;
}

// put_bits writes up to 32 bits.
static inline void put_bits(bit_writer *w, uint32_t value, int length)
{
	w->pending = w->pending << length | value;
	w->count += length;
	if (w->count < 32)
		return;
	w->count -= 32;
	uint32_t word = w->pending >> w->count;
	if (w->next[-1] && !((word - 0x01010101) & ~word & 0x80808080)) { // no byte is 0
		word = __builtin_bswap32(word);
		memcpy(w->next, &word, sizeof word);
		w->next += sizeof word;
		return;
	}
	for (int shift = 24; shift >= 0; shift -= 8)
		put_byte(w, word >> shift);
}

// The Exp-Golomb codes ue(v) and se(v) of 9.1.

static inline int ue_length(unsigned value) { return 2 * (31 - __builtin_clz(value + 1)) + 1; }
static inline int se_length(int value) { return ue_length(2 * __builtin_abs(value)); }
static inline void put_ue(bit_writer *w, unsigned value) { put_bits(w, value + 1, ue_length(value)); }
static inline void put_se(bit_writer *w, int value) { put_ue(w, value > 0 ? 2 * value - 1 : -2 * value); }

enum { START_CODE = 4 };

static inline void begin_nal(bit_writer *w, uint8_t header)
{
	const uint8_t start[START_CODE + 1] = {0, 0, 0, 1, header};
	memcpy(w->next, start, sizeof start);
	w->next += sizeof start;
}

static inline void end_nal(bit_writer *w)
{
	put_bits(w, 1, 1); // rbsp_stop_one_bit
	put_bits(w, 0, -w->count & 7);
	while (w->count) {
		w->count -= 8;
		put_byte(w, w->pending >> w->count);
	}
}
