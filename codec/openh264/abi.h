// The part of OpenH264's binary interface that the bridge uses, for releases 2.1
// to 2.5. cgo cannot name another module's include directory, so the layouts are
// declared here, and a test compares them with the headers in mediadevices.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
	OH_OPTION_PARAMS = 3,
	OH_OPTION_TRACE_LEVEL = 25,
	OH_RATE_CONTROL_OFF = -1,
	OH_COMPLEXITY_LOW = 0,
	OH_CONSTANT_SET_IDS = 0,
	OH_PROFILE_BASELINE = 66,
	OH_SLICE_SIZE_LIMITED = 3,
	OH_FORMAT_I420 = 23,
	OH_OUT_OF_MEMORY = 3,
};

typedef struct {
	int width, height;
	float fps;
	int bitrate, max_bitrate, profile, level, qp;
	int slice_mode;
	unsigned slice_count, slice_macroblocks[35], slice_bytes;
	int video_usability[4];
} oh_layer_params;

typedef struct {
	int usage, width, height, bitrate, rate_control;
	float fps;
	int temporal_layers, spatial_layers;
	oh_layer_params layer[4];
	int complexity;
	unsigned intra_period;
	int references, set_ids;
	bool prefix_nal, scalability_sei, simulcast;
	int padding, cabac;
	bool skip_frames;
	int max_bitrate, max_qp, min_qp;
	unsigned max_nal;
	int long_term[3];
	unsigned short threads;
	bool load_balancing;
	int deblock_off, deblock_alpha, deblock_beta;
	bool denoise, detect_background, adaptive_quant, crop, detect_scene_change;
	char later_releases[64];
} oh_params;

typedef struct {
	int format, stride[4];
	const uint8_t *plane[4];
	int width, height;
	long long milliseconds;
} oh_picture;

typedef struct {
	int identity[4];
	int nal_count;
	int *nal_bytes;
	uint8_t *data;
} oh_layer_output;

typedef struct {
	int layer_count;
	oh_layer_output layer[128];
	int frame_type, bytes;
	long long milliseconds;
} oh_output;

typedef struct {
	unsigned major, minor, revision, reserved;
} oh_version;

typedef const struct oh_methods *oh_encoder;

struct oh_methods {
	void *initialize_basic;
	int (*initialize)(oh_encoder *, const oh_params *);
	int (*default_params)(oh_encoder *, oh_params *);
	int (*uninitialize)(oh_encoder *);
	int (*encode)(oh_encoder *, const oh_picture *, oh_output *);
	void *encode_parameter_sets;
	int (*force_intra)(oh_encoder *, bool idr, int layer);
	int (*set_option)(oh_encoder *, int option, void *value);
};
