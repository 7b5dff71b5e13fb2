package capture

import (
	"fmt"
	"time"

	"bodycam/codec/picture"
)

// apartTime is how long a transmission keeps its own encoder once its receivers
// have asked for more key units than the recording should pay for.
const apartTime = 10 * time.Second

// A router encodes a camera's raw frames: once while the transmission and the
// recording want the same, otherwise twice. The recording's encoder runs on the
// camera's goroutine, straight from the camera's buffer, and never waits for the
// other.
type router struct {
	hub    *Hub
	camera Picture
	pool   *pool
	// rec and live are nil without their user, and equal while shared.
	rec, live           *encoder
	recRoute, liveRoute route
	// side has live and liveRoute to itself while it is busy.
	side *sideEncoder

	ladder     ladder
	congested  bool      // the link has no room for this frame
	lastAsked  time.Time // when the shared encoder last made a key unit for live
	apartUntil time.Time

	converter picture.Converter
	scaler    picture.Scaler
	stamper   stamper
}

func newRouter(h *Hub, pool *pool, camera Picture) *router {
	pool.serve(camera)
	return &router{hub: h, camera: camera, pool: pool, side: startSideEncoder(h)}
}

func (r *router) frame(f *picture.Frame, live *Live, rec *Recording) error {
	until := time.Now().Add(r.camera.interval() * 3 / 4)
	if err := r.settle(r.side.poll()); err != nil {
		return err
	}
	r.pool.tend()
	if err := r.planRecording(rec, f.Captured); err != nil {
		return err
	}
	if !r.side.busy {
		// Asking may bring the rate up to date, so it comes first.
		r.congested = live != nil && live.congested != nil && live.congested()
		if err := r.planLive(live, f.Captured); err != nil {
			return err
		}
	}
	f, err := r.stamper.apply(f, rec)
	if err != nil {
		return err
	}
	return r.encode(f, until)
}

// planRecording gives the recording an encoder of the full picture.
func (r *router) planRecording(rec *Recording, t time.Time) (err error) {
	if rec == nil {
		r.release(&r.rec)
		return nil
	}
	r.recRoute.follow(&rec.user)
	want := quality{bitRate: rec.rate()}.declared(r.camera, 0)
	switch {
	case r.rec != nil && r.rec.quality == want && !r.returnsToHardware(r.rec, t):
	case r.rec == nil && r.live != nil && !r.side.busy && r.live.quality == want:
		r.rec = r.live
	default:
		r.release(&r.rec)
		r.rec, err = r.pool.get(want)
	}
	return err
}

// planLive gives the transmission the recording's encoder, or one of its own.
func (r *router) planLive(live *Live, t time.Time) (err error) {
	if live == nil {
		r.release(&r.live)
		r.hub.setLive(Picture{}, false)
		return nil
	}
	if r.liveRoute.user != &live.user {
		r.liveRoute.follow(&live.user)
		r.ladder = ladder{}
		r.lastAsked = time.Time{}
		r.apartUntil = time.Time{}
	}
	want := quality{bitRate: live.rate()}
	want.shape = r.ladder.fit(r.camera, want.bitRate)
	want.maxNAL = live.maxNAL
	want = want.declared(r.camera, r.hub.liveLevel())
	switch {
	case r.mayShare(want, t):
		if r.live != r.rec {
			r.release(&r.live)
			r.live = r.rec
		}
	case r.live != nil && r.live != r.rec && r.live.shape == want.shape && !r.returnsToHardware(r.live, t):
		r.live.bitRate = want.bitRate
	default:
		r.release(&r.live)
		if r.live, err = r.pool.get(want); err != nil {
			return err
		}
	}
	r.hub.setLive(r.live.picture, r.live == r.rec)
	return nil
}

// returnsToHardware reports whether e should give way to hardware that has
// recovered. That waits for a key unit that is due anyway.
func (r *router) returnsToHardware(e *encoder, t time.Time) bool {
	return r.pool.outdated(e) && e.keyDue(t, e.picture.interval())
}

// mayShare reports whether the transmission can use the recording's encoder at no
// cost to the recording.
func (r *router) mayShare(want quality, t time.Time) bool {
	if r.rec == nil || r.rec.quality != want || t.Before(r.apartUntil) {
		return false
	}
	if r.live != nil && r.live != r.rec {
		return r.rec.keyDue(t, r.camera.interval()) // it can wait for a key unit that comes anyway
	}
	if r.liveRoute.inStep(&r.rec.stream) && r.liveRoute.asksKey(&r.rec.stream, t) {
		if t.Sub(r.lastAsked) < keyInterval {
			r.apartUntil = t.Add(apartTime)
			return false
		}
		r.lastAsked = t
	}
	return true
}

// release empties r.rec or r.live, and frees the encoder unless the other uses it.
func (r *router) release(slot **encoder) {
	e := *slot
	*slot = nil
	if e != nil && e != r.rec && e != r.live {
		r.pool.put(e)
	}
}

func (r *router) encode(f *picture.Frame, until time.Time) error {
	inline, aside := r.tasks(f.Captured)
	inline.until = until
	aside.until = until
	if inline.encoder == nil && aside.encoder == nil {
		return nil
	}
	planar := f
	if aside.encoder != nil || !inline.encoder.takes(f.Format) {
		var err error
		if planar, err = r.converter.I420(f); err != nil {
			return fmt.Errorf("%w: %w", errDamaged, err)
		}
	}
	if aside.encoder != nil {
		aside.frame = r.scaler.Shrink(planar, aside.encoder.halvings)
		r.side.start(aside)
	}
	switch e := inline.encoder; {
	case e == nil:
		return nil
	case e.takes(f.Format):
		inline.frame = f
	case e.halvings > 0: // then it is the only encoder, and the scaler is free
		inline.frame = r.scaler.Shrink(planar, e.halvings)
	default:
		inline.frame = planar
	}
	return r.settle(inline.run())
}

// tasks divides the work on the frame taken at t between the two goroutines.
func (r *router) tasks(t time.Time) (inline, aside task) {
	if r.rec != nil {
		inline = task{encoder: r.rec, rec: &r.recRoute}
	}
	switch {
	case r.live == nil || !r.live.wants(t):
		return inline, aside
	case r.side.busy:
		r.hub.dropped.Add(1)
		return inline, aside
	case r.rec != r.live && r.congested:
		// The pause brings the periodic key unit no nearer, as that is the dearest way back.
		if interval := r.live.picture.interval(); t.Sub(r.live.lastKey) > keySpacing+interval {
			r.live.lastKey = r.live.lastKey.Add(interval)
		}
		r.live.lastFrame = t
		return inline, aside
	case r.rec == nil || r.rec == r.live:
		inline.encoder, inline.live = r.live, &r.liveRoute
	default:
		aside = task{encoder: r.live, live: &r.liveRoute}
	}
	r.live.lastFrame = t
	return inline, aside
}

// settle takes a failed encoder out of use. The next frame opens another.
func (r *router) settle(o outcome) error {
	if o.err == nil {
		return nil
	}
	if r.rec == o.encoder {
		r.rec = nil
	}
	if r.live == o.encoder {
		r.live = nil
	}
	return r.pool.discard(o.encoder, o.err)
}

func (r *router) releaseAll() error {
	err := r.settle(r.side.wait())
	r.release(&r.rec)
	r.release(&r.live)
	return err
}

func (r *router) rest() error {
	if err := r.releaseAll(); err != nil {
		return err
	}
	r.pool.tend()
	return r.pool.warm()
}

func (r *router) close() {
	_ = r.releaseAll() // the camera is going anyway
	r.side.stop()
	r.pool.closeSpare()
}
