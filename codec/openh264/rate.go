package openh264

import "math"

// The quantizer's range. Below minQP more bits buy nothing that can be seen.
const (
	minQP = 10
	maxQP = 51
)

// Amounts of data, in seconds at the target rate.
const (
	// repayTime is how long a surplus or shortfall takes to even out.
	repayTime = 0.7
	// maxCredit is how much a quiet scene may save up for a busy one.
	maxCredit = 0.1
	// A key frame is planned to take at most maxKey less the debt, or minKey.
	minKey = 0.1
	maxKey = 0.25
	// maxFrame is what any frame may turn out to take.
	maxFrame = 0.35
	// maxDebt is the surplus at which frames are left out.
	maxDebt = 0.3
)

const (
	// Size halves for about this many quantizer steps.
	interHalving = 6.0
	keyHalving   = 8.0
	// keyBoost is how much finer a key frame is coded, as all that follow lean on it.
	keyBoost = 2
	// retryStep is the least by which a frame that is coded again gets coarser.
	retryStep = 6
	// memory is the time, in seconds, over which the scene's cost is averaged.
	memory = 0.3
)

// rateControl picks one quantizer for each frame. Holding it steady across a
// picture and over time costs fewer bits for the same quality than OpenH264's
// own control, which corrects every few rows.
type rateControl struct {
	bitRate, fps float64
	// debt is the bits produced beyond the target: what would be queued in front
	// of a link of exactly that rate.
	debt float64
	// interCost and keyCost are the bits that a frame would take at quantizer 0.
	interCost, keyCost float64
	lastQP             int
	// finestQP is where predicted frames stop, though the rate would allow finer.
	finestQP int
}

func newRateControl(bitRate int, fps float64, pixels int) rateControl {
	// The first guesses suit a moving camera in a scene of ordinary detail.
	return rateControl{bitRate: float64(bitRate), fps: fps, interCost: 2 * float64(pixels), keyCost: 3 * float64(pixels)}
}

func (r *rateControl) setBitRate(bps int) {
	ratio := float64(bps) / r.bitRate
	r.bitRate, r.debt = float64(bps), r.debt*ratio
	if ratio > 1 {
		r.lastQP -= int(interHalving * math.Log2(ratio))
	}
}

// overrun reports whether the next frame must be left out.
func (r *rateControl) overrun() bool { return r.debt > maxDebt*r.bitRate && r.lastQP == maxQP }

func (r *rateControl) interQP() int {
	share := max(0.1, 1-r.debt/(repayTime*r.bitRate))
	qp := quantizer(r.interCost, share*r.bitRate/r.fps, interHalving)
	// A finer quantizer also pays for sharpening all that stood still, which the
	// cost does not foresee, so it is approached a step at a time.
	return max(qp, r.lastQP-1, r.finestQP)
}

func (r *rateControl) keyQP() int {
	bits := max(max(minKey, 1/r.fps)*r.bitRate, maxKey*r.bitRate-max(0, r.debt))
	return max(r.interQP()-keyBoost, quantizer(r.keyCost, bits, keyHalving))
}

// interCoded reports whether the frame is acceptable.
func (r *rateControl) interCoded(qp, bytes int) bool {
	cost := float64(8*bytes) * math.Exp2(float64(qp)/interHalving)
	r.interCost += (cost - r.interCost) / (1 + memory*r.fps)
	if r.tooLarge(qp, bytes) {
		return false
	}
	r.lastQP = qp
	r.spend(bytes)
	return true
}

// keyCoded reports whether the key frame is acceptable.
func (r *rateControl) keyCoded(qp, bytes int) bool {
	r.keyCost = float64(8*bytes) * math.Exp2(float64(qp)/keyHalving)
	if r.tooLarge(qp, bytes) {
		return false
	}
	r.lastQP = max(r.lastQP, qp)
	r.spend(bytes)
	return true
}

// tooLarge allows for rates so slow that an ordinary frame takes maxFrame.
func (r *rateControl) tooLarge(qp, bytes int) bool {
	return qp < maxQP && float64(8*bytes) > max(maxFrame, 3/r.fps)*r.bitRate
}

// spend accounts for one frame interval in which so many bytes were produced.
func (r *rateControl) spend(bytes int) {
	r.debt = max(r.debt+float64(8*bytes)-r.bitRate/r.fps, -maxCredit*r.bitRate)
}

// quantizer returns the QP at which a frame of some cost takes so many bits.
func quantizer(cost, bits, halving float64) int {
	return int(math.Round(min(maxQP, max(minQP, halving*math.Log2(cost/bits)))))
}
