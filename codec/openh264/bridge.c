#include <stddef.h>

#include "bridge.h"

__thread bridge *bridge_at_work;

static int initialize(bridge *b)
{
	b->allocating_keys = false;
	bridge_at_work = b->uses_inter ? b : NULL;
	int err = (*b->engine)->initialize(b->engine, &b->params);
	bridge_at_work = NULL;
	return err;
}

static bool internals_are_known(void)
{
	oh_version version;
	WelsGetCodecVersionEx(&version);
	return version.major == 2 && version.minor == 1 && version.revision == 1;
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
	p->deblock_alpha = p->deblock_beta = DEBLOCK_OFFSET;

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
	b->uses_inter = internals_are_known() && inter_supported();
	if ((err = initialize(b)))
		return err;
	// A shared library may show its routines, but its calls cannot be wrapped.
	b->uses_inter = b->spare.plane[0] != NULL;
	return b->uses_inter && !inter_open(&b->inter, width, height, max_nal) ? OH_OUT_OF_MEMORY : 0;
}

static int encode_in_library(bridge *b, const picture *source, int qp, bool key)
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
	oh_picture input = {
		.format = OH_FORMAT_I420,
		.stride = {source->stride[0], source->stride[1], source->stride[2]},
		.plane = {source->plane[0], source->plane[1], source->plane[2]},
		.width = b->params.width,
		.height = b->params.height,
	};
	if ((err = methods->encode(b->engine, &input, &b->output)))
		return err;
	// The layers follow one another in one buffer.
	b->unit = b->output.layer[0].data;
	b->size = b->output.bytes;
	return 0;
}

int bridge_encode(bridge *b, uint8_t *y, uint8_t *cb, uint8_t *cr, int luma_stride, int chroma_stride, int qp, bool key)
{
	picture source = {{y, cb, cr}, {luma_stride, chroma_stride, chroma_stride}};
	if (!b->uses_inter)
		return encode_in_library(b, &source, qp, key);
	if (key) {
		bridge_at_work = b;
		int err = encode_in_library(b, &source, qp, key);
		bridge_at_work = NULL;
		inter_follow_key(&b->inter, b->key, b->spare);
		return err;
	}
	b->unit = b->inter.unit;
	b->size = inter_encode(&b->inter, &source, qp);
	return b->size ? 0 : OH_OUT_OF_MEMORY;
}

int bridge_restart(bridge *b)
{
	(*b->engine)->uninitialize(b->engine);
	return initialize(b);
}

void bridge_close(bridge *b)
{
	if (b->uses_inter)
		inter_close(&b->inter);
	if (!b->engine)
		return;
	(*b->engine)->uninitialize(b->engine);
	WelsDestroySVCEncoder(b->engine);
}
