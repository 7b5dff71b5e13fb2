#include <stddef.h>

#include "bridge.h"

__thread bridge *bridge_at_work;

static int initialize(bridge *b)
{
	b->picture_count = 0;
	bridge_at_work = b;
	int err = (*b->engine)->initialize(b->engine, &b->params);
	bridge_at_work = NULL;
	return err;
}

int bridge_open(bridge *b, int width, int height, float fps, int level, unsigned max_nal)
{
	int err = WelsCreateSVCEncoder(&b->engine);
	if (err)
		return err;
	oh_encoder methods = *b->engine;
	int quiet = 0; // or the library writes to stderr
	methods->set_option(b->engine, OH_OPTION_TRACE_LEVEL, &quiet);

	oh_params *p = &b->params;
	if ((err = methods->default_params(b->engine, p)))
		return err;
	oh_layer_params *layer = &p->layer[0];
	p->width = layer->width = width;
	p->height = layer->height = height;
	p->fps = layer->fps = fps;
	layer->profile = OH_PROFILE_BASELINE;
	layer->level = level;
	p->set_ids = OH_CONSTANT_SET_IDS;
	p->complexity = OH_COMPLEXITY_LOW;
	p->threads = 1;
	// A little more deblocking than the default gains 0.1 dB at live rates.
	p->deblock_alpha = p->deblock_beta = 2;

	// The caller chooses each frame's quantizer and type.
	p->rate_control = OH_RATE_CONTROL_OFF;
	p->intra_period = 0;
	p->skip_frames = false;
	p->adaptive_quant = false;
	p->detect_scene_change = false;
	p->detect_background = false;

	if (max_nal) {
		layer->slice_mode = OH_SLICE_SIZE_LIMITED;
		p->max_nal = layer->slice_bytes = max_nal;
	}
	return initialize(b);
}

int bridge_encode(bridge *b, const uint8_t *y, const uint8_t *cb, const uint8_t *cr,
		  int luma_stride, int chroma_stride, int qp, bool key)
{
	oh_encoder methods = *b->engine;
	int err;
	if (qp != b->params.layer[0].qp) {
		b->params.layer[0].qp = qp;
		if ((err = methods->set_option(b->engine, OH_OPTION_PARAMS, &b->params)))
			return err;
	}
	if (key && (err = methods->force_intra(b->engine, true, -1)))
		return err;
	oh_picture picture = {
		.format = OH_FORMAT_I420,
		.stride = {luma_stride, chroma_stride, chroma_stride},
		.plane = {y, cb, cr},
		.width = b->params.width,
		.height = b->params.height,
	};
	b->key = key;
	bridge_at_work = b;
	err = methods->encode(b->engine, &picture, &b->output);
	bridge_at_work = NULL;
	return err;
}

int bridge_restart(bridge *b)
{
	(*b->engine)->uninitialize(b->engine);
	return initialize(b);
}

void bridge_close(bridge *b)
{
	if (!b->engine)
		return;
	(*b->engine)->uninitialize(b->engine);
	WelsDestroySVCEncoder(b->engine);
}
