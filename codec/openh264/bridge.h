#pragma once

#include "abi.h"
#include "inter.h"

typedef struct {
	oh_encoder *engine;
	oh_params params;
	oh_output output;

	// Whether predicted frames are left to inter, rather than to the library.
	bool uses_inter;
	inter_coder inter;
	// Two of the library's pictures, as wrap.c has seen them.
	picture key, spare;
	bool allocating_keys;

	// The access unit of the last bridge_encode.
	const uint8_t *unit;
	size_t size;
} bridge;

// The bridge for which this thread is in the library, if it uses inter, or null.
extern __thread bridge *bridge_at_work;

// Each function that returns an int returns 0 on success.

int WelsCreateSVCEncoder(oh_encoder **);
void WelsDestroySVCEncoder(oh_encoder *);
void WelsGetCodecVersionEx(oh_version *);

// bridge_open prepares a zeroed bridge, which needs bridge_close even on failure.
// A max_nal of 0 gives one slice per picture.
int bridge_open(bridge *b, int width, int height, float fps, int level, unsigned max_nal);
// The first frame, and the first after bridge_restart, must be a key frame.
int bridge_encode(bridge *b, uint8_t *y, uint8_t *cb, uint8_t *cr, int luma_stride, int chroma_stride, int qp, bool key);
// bridge_restart is needed after an encode has failed.
int bridge_restart(bridge *b);
void bridge_close(bridge *b);
