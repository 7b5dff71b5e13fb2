package evidence

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/internal/wake"
)

const (
	// idleCheck is how often storage is looked at between recordings.
	idleCheck = 30 * time.Second
	// cardCheck is how often a card is looked for, if there is one.
	cardCheck = time.Second
	// A failed write is tried this often, this far apart, before the recording
	// is left to recovery and a new one takes over.
	writeTries = 5
	retryPause = time.Second
	// partBytes is how much of a backlog goes into one part.
	partBytes = 1 << 20
)

// write is the writer goroutine. Once ctx has ended it stores what is queued,
// if it can, and returns.
func (r *Recorder) write(ctx context.Context) {
	for {
		exiting := ctx.Err() != nil
		t, err := r.prepare()
		if t != nil && err == nil {
			if err = r.save(ctx, t); err == nil {
				continue
			}
			r.updateHealth(func(h *health) { h.err = err })
		}
		switch {
		case exiting:
			return
		case t != nil:
			wake.Sleep(ctx, retryPause)
		default:
			r.idle(ctx)
		}
	}
}

// idle returns when the writer is woken, the card leaves or returns, or it is time
// to look at storage again.
func (r *Recorder) idle(ctx context.Context) {
	var look <-chan time.Time
	if r.storage.card.mount != "" {
		look = time.Tick(cardCheck)
	}
	due := time.After(idleCheck)
	for {
		select {
		case <-look:
			if !r.storage.cardChanged() {
				continue
			}
		case <-r.wakeWriter:
		case <-due:
		case <-ctx.Done():
		}
		return
	}
}

// prepare readies the store and returns the take that is next, if any.
func (r *Recorder) prepare() (next *take, err error) {
	r.updateHealth(func(h *health) { h.writing = true })
	room, recordings, err := r.storage.prepare()
	r.updateHealth(func(h *health) {
		if len(r.takes) > 0 {
			next = r.takes[0]
		}
		if recordings != h.pending {
			r.wakeUploader()
		}
		h.cardAway = ""
		if r.storage.away.Load() {
			h.cardAway = r.storage.card.mount
		}
		h.space, h.pending, h.writing = room, recordings, false
		// With a take waiting, only a stored part clears a fault.
		if err != nil || next == nil {
			h.err = err
		}
	})
	if next == nil || err != nil { // otherwise footage comes first; see save
		r.storage.saveLedger()
	}
	return next, err
}

// freed is called when an uploaded recording has been deleted.
func (r *Recorder) freed() {
	r.updateHealth(func(h *health) { h.pending = max(h.pending-1, 0) })
	r.wakeWriter.Raise()
}

// moved is called when a recording has gone from the reserve to the card.
func (r *Recorder) moved() {
	r.wakeUploader()
	r.wakeWriter.Raise()
}

// save writes a take to a new recording until it ends or storage fails.
func (r *Recorder) save(ctx context.Context, t *take) error {
	out, err := r.create(t)
	if err != nil {
		return err
	}
	defer out.Abandon()
	s := newSession(t)
	s.log(time.Now(), Event{Kind: EventClockSource, Detail: t.clock.logged()}, 0)
	looked := time.Now()
	entered := false
	for {
		items, end, emergency := r.dequeue(t)
		out.Emergency = emergency
		for _, it := range items {
			s.add(it)
		}
		if end == "" && r.atMargin() {
			end = chain.StorageFull
		}
		if end == "" && time.Since(looked) >= cardCheck {
			looked = time.Now()
			if r.storage.cardChanged() {
				end = chain.StorageChanged
			}
		}
		s.settle(end)
		if err := r.commit(ctx, s, out, end); err != nil {
			r.handOver(t, &s.carry)
			r.mu.Lock()
			r.push(t, item{at: time.Now(), event: &Event{Kind: eventLoss, Detail: clip(describe(err))}})
			r.mu.Unlock()
			return fmt.Errorf("recording %s: %w", t.id, err)
		}
		// The ledger waits for the first footage, which a power cut would cost. Its
		// own entries are made up for at the next start.
		if !entered && out.Length > 0 {
			entered = true
			r.correctTimes()
			r.storage.saveLedger()
		}
		switch {
		case end == chain.StorageFull:
			r.handOver(t, &s.carry)
			return unix.ENOSPC
		case end == chain.StorageChanged:
			r.handOver(t, &s.carry)
			return nil
		case end != "":
			r.log.Info("evidence recording ended", "recording", t.id, "cause", end, "length", out.Length)
			r.mu.Lock()
			pop(&r.takes)
			r.mu.Unlock()
			return nil
		case len(items) == 0:
			r.wakeWriter.Wait(ctx, s.patience())
		}
	}
}

func (r *Recorder) create(t *take) (*chain.Writer, error) {
	sequence, previous := r.storage.ledger.Latest()
	start := chain.Start{
		ID: chain.NewID(t.trigger), Device: r.device, Time: t.trigger, Reason: t.reason, Continues: t.id,
		Sequence: sequence + 1, Previous: previous,
		Clock: t.clock.system, Boot: r.boot, Uptime: t.clock.Uptime,
	}
	if t.id != "" {
		start.ID = chain.NewID(time.Now())
	}
	r.updateHealth(func(h *health) { h.writing = true })
	out, err := r.storage.inUse().create(start, r.recipients)
	r.updateHealth(func(h *health) {
		if h.writing = false; err == nil {
			t.id = start.ID
		}
	})
	if err != nil {
		return nil, err
	}
	// Before any footage, so that whatever is recovered is also resumed.
	r.saveIntent()
	r.log.Info("evidence recording started", "recording", start.ID, "reason", start.Reason)
	return out, nil
}

// dequeue gives the take's end only with the last of its items.
func (r *Recorder) dequeue(t *take) (items []item, end chain.Cause, emergency bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.end != "" { // an emergency may have taken its room since
		r.reportLoss(t, t.stopped)
	}
	var size int64
	for len(t.items) > 0 && size < partBytes {
		it := pop(&t.items)
		items, size = append(items, it), size+it.size()
	}
	r.queued -= size
	if len(t.items) == 0 {
		end = t.end
	}
	return items, end, t.emergency
}

func (r *Recorder) atMargin() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.health.space.free < r.health.space.margin()
}

// commit stores what the session has ready and, given a cause, the end.
func (r *Recorder) commit(ctx context.Context, s *session, out *chain.Writer, end chain.Cause) error {
	if len(s.events) > 0 {
		if err := r.persist(ctx, func() error { return out.Append(chain.KindEvents, s.events) }); err != nil {
			return err
		}
		s.events, s.carry.events = s.events[:0], nil
	}
	if s.media.Len() > 0 {
		start, length := s.mux.Span()
		out.Length = length
		if err := r.persist(ctx, func() error { return out.Append(chain.KindMedia, s.media.Bytes()) }); err != nil {
			return err
		}
		s.media.Reset()
		s.carry.stored(start.Add(length), r.cfg.preEventBytes())
		store := r.storage.inUse()
		room, err := store.measure(store.root)
		r.updateHealth(func(h *health) {
			if h.progress, h.saved = time.Now(), s.take; err == nil {
				h.space = room
			}
		})
	}
	if end == "" {
		return nil
	}
	return r.close(ctx, s.take, out, end)
}

func (r *Recorder) close(ctx context.Context, t *take, out *chain.Writer, cause chain.Cause) error {
	r.saveIntent()
	end := chain.End{Cause: cause}
	if cause == chain.Stopped {
		r.mu.Lock()
		end.By = t.stoppedBy
		r.mu.Unlock()
	}
	if err := r.persist(ctx, func() error { return out.Close(end) }); err != nil {
		return err
	}
	r.storage.ledger.Ended(t.id, cause, out.Length)
	r.storage.saveLedger()
	return nil
}

// persist rides out a passing failure; meanwhile the take's queue fills.
func (r *Recorder) persist(ctx context.Context, write func() error) error {
	for try := 1; ; try++ {
		r.updateHealth(func(h *health) { h.writing = true })
		err := write()
		r.updateHealth(func(h *health) { h.writing, h.err = false, err })
		if err == nil || try == writeTries || ctx.Err() != nil || errors.Is(err, unix.ENOENT) {
			return err
		}
		wake.Sleep(ctx, retryPause)
	}
}
