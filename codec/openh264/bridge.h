#pragma once

#include "abi.h"

enum { BRIDGE_PICTURES = 3 };

typedef struct {
	oh_encoder *engine;
	oh_params params;
	oh_output output; // of the last bridge_encode

	// For shortcuts.c.
	bool key;
	int intra_trials;
	// For prefetch.c: the addresses of the library's pictures.
	uintptr_t pictures[BRIDGE_PICTURES];
	int picture_count;
} bridge;

// The bridge for which this thread is in the library, or null.
extern __thread bridge *bridge_at_work;

// Each function that returns an int returns 0 on success.

int WelsCreateSVCEncoder(oh_encoder **);
void WelsDestroySVCEncoder(oh_encoder *);
void WelsGetCodecVersionEx(oh_version *);

// bridge_open prepares a zeroed bridge, which needs bridge_close even on failure.
// A max_nal of 0 gives one slice per picture.
int bridge_open(bridge *b, int width, int height, float fps, int level, unsigned max_nal);
int bridge_encode(bridge *b, const uint8_t *y, const uint8_t *cb, const uint8_t *cr,
		  int luma_stride, int chroma_stride, int qp, bool key);
// bridge_restart is needed after an encode has failed.
int bridge_restart(bridge *b);
void bridge_close(bridge *b);
