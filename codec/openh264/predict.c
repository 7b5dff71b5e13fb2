// Chooses how a macroblock is predicted, and leaves the prediction in the picture.
// The effects given here are on the encoder's time, and on luma PSNR at equal bit rate.
#include <limits.h>

#include "macroblock.h"

enum {
	// How far, in samples, a block may lie outside the picture. Interpolation reads
	// three further, and all must be within the border.
	OUTSIDE = BORDER - 8,
	// The longest motion, in samples. Vertically, it is what level 1 allows.
	REACH_X = 255,
	REACH_Y = 63,
	// A walk of 4 steps would save next to no time, and cost up to 0.4 dB in a fast pan.
	MAX_WALK = 24,
};

// The SAD of a macroblock, in steps of the quantizer, from which more effort pays.
enum {
	// Below this the motion of a skipped macroblock stands. Searching everywhere
	// would take a seventh longer, for 0.1 dB.
	WORTH_SEARCHING = 16,
	// Trying the neighbouring fractions gains up to 0.5 dB in fine detail, nearly all
	// of it above this.
	WORTH_REFINING = 48,
	// In a still scene, growth by this since the last frame may be a faint, brief event.
	WORTH_TRANSFORMING = 3,
};

enum { TRANSFORM_EVERY = 8 }; // frames

// What an intra macroblock is taken to cost more than one with motion.
enum { INTRA_BITS = 2 };

static inline int min(int a, int b) { return a < b ? a : b; }
static int max(int a, int b) { return a > b ? a : b; }
static int median(int a, int b, int c) { return max(min(a, b), min(max(a, b), c)); }

// steps returns a SAD of so many steps of the quantizer.
static inline int steps(const frame *f, int count) { return f->step * count / 16; }

static bool moves(const summary *s) { return s && !s->intra; }
static vector motion_of(const summary *s) { return moves(s) ? s->motion : (vector){0, 0}; }

static void predict_vectors(macroblock *m)
{
	const summary *diagonal = m->above_right ? m->above_right : m->above_left;
	vector a = motion_of(m->left), b = motion_of(m->above), c = motion_of(diagonal);
	if (moves(m->left) + moves(m->above) + moves(diagonal) == 1)
		m->predicted = (vector){a.x + b.x + c.x, a.y + b.y + c.y};
	else
		m->predicted = (vector){median(a.x, b.x, c.x), median(a.y, b.y, c.y)};
	bool still = !m->left || !m->above || stands_still(m->left) || stands_still(m->above);
	m->skip_motion = still ? (vector){0, 0} : m->predicted;
}

// The motion that a macroblock may have. Its corners are at whole samples.
typedef struct {
	vector least, most;
} window;

static inline window window_of(const inter_coder *c, const macroblock *m)
{
	return (window){
		{-4 * min(REACH_X, 16 * m->column + OUTSIDE), -4 * min(REACH_Y, 16 * m->row + OUTSIDE)},
		{4 * min(REACH_X, 16 * (c->columns - 1 - m->column) + OUTSIDE), 4 * min(REACH_Y, 16 * (c->rows - 1 - m->row) + OUTSIDE)},
	};
}

static inline vector confine(vector v, window w)
{
	return (vector){min(max(v.x, w.least.x), w.most.x), min(max(v.y, w.least.y), w.most.y)};
}

static const uint8_t *reference_luma(const inter_coder *c, const macroblock *m, vector v)
{
	return c->reference.plane[0] + (16 * m->row + (v.y >> 2)) * c->reference.stride[0] + 16 * m->column + (v.x >> 2);
}

// interpolate predicts luma, and returns the SAD.
static int interpolate(const inter_coder *c, const macroblock *m, vector v, uint8_t *to, int stride)
{
	c->interpolate.luma(reference_luma(c, m, v), c->reference.stride[0], to, stride, v.x, v.y, 16, 16);
	return sad_16x16(m->luma, to, stride);
}

static inline int vector_cost(const frame *f, const macroblock *m, vector v)
{
	return f->lambda * (se_length(v.x - m->predicted.x) + se_length(v.y - m->predicted.y));
}

// A contest keeps the cheapest prediction so far, whose description is in the macroblock.
typedef struct {
	_Alignas(32) uint8_t samples[2][16 * 16];
	int free;    // which of them the next entry may use
	bool beaten; // whether the best is in the other, rather than in the picture
	int cost;
} contest;

static bool wins(contest *best, macroblock *m, int sad, int side_cost)
{
	if (sad + side_cost >= best->cost)
		return false;
	best->cost = sad + side_cost;
	best->free ^= 1;
	best->beaten = true;
	m->sad = sad;
	return true;
}

static void try_motion(const frame *f, macroblock *m, contest *best, vector v)
{
	if (same_vector(v, m->motion))
		return;
	int sad = interpolate(f->coder, m, v, best->samples[best->free], 16);
	if (wins(best, m, sad, vector_cost(f, m, v)))
		m->motion = v;
}

// A search by whole samples, which are its unit.
typedef struct {
	const uint8_t *luma, *reference;
	intptr_t stride;
	vector predicted;
	int lambda;
} search;

// It compares only every other row.
static inline __attribute__((always_inline)) int sad_at(const search *s, int x, int y)
{
	return 2 * sad_rows(s->luma, s->reference + y * s->stride + x, s->stride, 2);
}

static inline int cost_x(const search *s, int x) { return s->lambda * se_length(4 * x - s->predicted.x); }
static inline int cost_y(const search *s, int y) { return s->lambda * se_length(4 * y - s->predicted.y); }

// fraction estimates where the SAD is least, in quarters of a sample, from its values
// a sample to either side. That spares interpolating at one fraction after another.
static inline int fraction(int before, int here, int after)
{
	int curve = before + after - 2 * here;
	int slope = 4 * abs(before - after);
	int quarters = (slope > curve) + (slope > 3 * curve);
	return before > after ? quarters : -quarters;
}

// search_motion starts where a nearby macroblock has moved to, in this frame or the
// last, and walks downhill. It returns the likely best vector.
static vector search_motion(const frame *f, const macroblock *m, window w)
{
	const inter_coder *c = f->coder;
	const search s = {m->luma, reference_luma(c, m, (vector){0, 0}), c->reference.stride[0], m->predicted, f->lambda};
	const summary *here = m->summary;
	const vector hints[] = {
		m->predicted,
		here[m->column > 0 ? -1 : 0].motion,
		here[m->row > 0 ? 1 - c->columns : 0].motion,
		here[m->row < c->rows - 1 ? c->columns : 0].motion,
	};
	int x = 0, y = 0, sad = 0, cost = INT_MAX;
#pragma GCC unroll 4
	for (size_t i = 0; i < sizeof hints / sizeof *hints; i++) {
		vector hint = confine(hints[i], w);
		int hint_x = (hint.x + 2) >> 2, hint_y = (hint.y + 2) >> 2;
		int hint_sad = sad_at(&s, hint_x, hint_y);
		int hint_cost = hint_sad + cost_x(&s, hint_x) + cost_y(&s, hint_y);
		bool better = hint_cost < cost;
		x = better ? hint_x : x;
		y = better ? hint_y : y;
		sad = better ? hint_sad : sad;
		cost = better ? hint_cost : cost;
	}
	for (int step = 1;; step++) {
		int left = sad_at(&s, x - 1, y), right = sad_at(&s, x + 1, y);
		int up = sad_at(&s, x, y - 1), down = sad_at(&s, x, y + 1);
		int to_x = left < right ? x - 1 : x + 1, to_y = up < down ? y - 1 : y + 1;
		int gain_x = sad - min(left, right) + cost_x(&s, x) - cost_x(&s, to_x);
		int gain_y = sad - min(up, down) + cost_y(&s, y) - cost_y(&s, to_y);
		vector next = {4 * (gain_x >= gain_y ? to_x : x), 4 * (gain_x >= gain_y ? y : to_y)};
		if (max(gain_x, gain_y) <= f->lambda / 2 || step == MAX_WALK || !same_vector(next, confine(next, w)))
			return confine((vector){4 * x + fraction(left, sad, right), 4 * y + fraction(up, sad, down)}, w);
		sad = gain_x >= gain_y ? min(left, right) : min(up, down);
		x = next.x >> 2;
		y = next.y >> 2;
	}
}

static void try_intra(const frame *f, macroblock *m, contest *best, intra_mode mode)
{
	static oh_predictor *const predictors[] = {oh_luma_vertical, oh_luma_horizontal, oh_luma_dc, oh_luma_plane};
	uint8_t *samples = best->samples[best->free];
	predictors[mode](samples, m->plane[0], f->coder->current.stride[0]);
	if (wins(best, m, sad_16x16(m->luma, samples, 16), INTRA_BITS * f->lambda)) {
		m->intra = true;
		m->mode = mode;
	}
}

// refine tries a quarter of a sample in one direction, and failing that in the opposite.
static void refine(const frame *f, macroblock *m, contest *best, window w, vector step)
{
	vector from = m->motion;
	try_motion(f, m, best, confine((vector){from.x - step.x, from.y - step.y}, w));
	if (same_vector(m->motion, from))
		try_motion(f, m, best, confine((vector){from.x + step.x, from.y + step.y}, w));
}

// improve_luma looks for a better prediction than that by skip_motion.
static void improve_luma(const frame *f, macroblock *m, window w)
{
	contest best;
	best.free = 0;
	best.beaten = false;
	best.cost = m->sad + (same_vector(m->motion, m->skip_motion) ? 0 : vector_cost(f, m, m->motion));
	try_motion(f, m, &best, confine(m->predicted, w));
	try_motion(f, m, &best, search_motion(f, m, w));
	if (m->sad > steps(f, WORTH_REFINING)) {
		refine(f, m, &best, w, (vector){1, 0});
		refine(f, m, &best, w, (vector){0, 1});
	}

	// Intra modes win up to 3 dB where motion blurs the picture.
	if (m->above)
		try_intra(f, m, &best, VERTICAL);
	if (m->left)
		try_intra(f, m, &best, HORIZONTAL);
	if (m->above_left) {
		try_intra(f, m, &best, DC);
		try_intra(f, m, &best, PLANE);
	}
	if (best.beaten)
		copy_square(m->plane[0], f->coder->current.stride[0], best.samples[best.free ^ 1], 16, 16);
}

// An intra macroblock's chroma takes the mode that its luma has chosen.
static void predict_chroma(const frame *f, macroblock *m)
{
	static oh_predictor *const predictors[] = {oh_chroma_vertical, oh_chroma_horizontal, oh_chroma_dc, oh_chroma_plane};
	const inter_coder *c = f->coder;
	int stride = c->current.stride[1];
	vector v = m->motion;
	intptr_t from = (8 * m->row + (v.y >> 3)) * stride + 8 * m->column + (v.x >> 3);
	for (int p = 1; p <= 2; p++) {
		if (m->intra) {
			_Alignas(16) uint8_t samples[8 * 8];
			predictors[m->mode](samples, m->plane[p], stride);
			copy_square(m->plane[p], stride, samples, 8, 8);
		} else {
			c->interpolate.chroma(c->reference.plane[p] + from, stride, m->plane[p], stride, v.x, v.y, 8, 8);
		}
	}
	m->chroma_sad = sad_halves(m->chroma, m->plane[1], m->plane[2], stride);
}

// only_noise reports whether the macroblock and its neighbours have stood still, and
// it differs from the reference little more than it did in the last frame. Leaving
// out the search there saves a quarter of the time on a still, noisy scene.
static bool only_noise(const macroblock *m)
{
	const summary *last = m->summary;
	bool still_nearby = (!m->left || stands_still(m->left)) && (!m->above || stands_still(m->above));
	return stands_still(last) && still_nearby && m->sad < last->sad + last->sad / 6;
}

// still_skippable reports whether a macroblock with only noise can be skipped again
// without a transform. It gets one every few frames, so that no slow change is missed.
static bool still_skippable(const frame *f, const macroblock *m)
{
	const summary *last = m->summary;
	bool turn = (m->row + f->coder->frame_num) % TRANSFORM_EVERY == 0;
	int chroma_growth = m->chroma_sad.left + m->chroma_sad.right - last->chroma_sad;
	bool grown = max(m->sad - last->sad, chroma_growth) >= steps(f, WORTH_TRANSFORMING);
	return last->skipped && !turn && !grown;
}

bool predict(const frame *f, macroblock *m)
{
	const inter_coder *c = f->coder;
	window w = window_of(c, m);
	predict_vectors(m);
	m->intra = false;
	m->motion = confine(m->skip_motion, w);
	m->sad = interpolate(c, m, m->motion, m->plane[0], c->current.stride[0]);
	bool noise = only_noise(m);
	if (!noise && m->sad >= steps(f, WORTH_SEARCHING))
		improve_luma(f, m, w);
	predict_chroma(f, m);
	return !noise || !still_skippable(f, m);
}
