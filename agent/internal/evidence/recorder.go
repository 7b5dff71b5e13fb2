// Package evidence records what the camera sees, whatever the network does.
//
// Producers and the agent's loop only touch memory, under one short lock:
//
//	Video, Sound, Log ─► prebuffer, and the open take ─► writer ─► chain ─► upload
//
// A take is the queue of one recording, from trigger to stop. The writer
// goroutine turns takes into files and is the only one that waits for the disk.
package evidence

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"filippo.io/age"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/upload"
	"bodycam/codec/h264"
	"bodycam/internal/wake"
)

const (
	// maxTakes bounds the recordings that wait for a failed disk. Past it, a
	// start extends the last one.
	maxTakes = 16
	// eventRoom is queue space that media may not use.
	eventRoom = 1 << 20
	// exitWait is how long Run waits for the disk once its context has ended.
	exitWait = 10 * time.Second
)

// Options are what a Recorder needs beyond its section.
type Options struct {
	StateDir string
	Device   string // names the camera or its wearer in each recording
	// Signer holds an Ed25519 key, for instance in a secure element. By default
	// the key is the configured file, made on first use.
	Signer crypto.Signer
}

// Recorder is the evidence recorder. Its methods are safe for concurrent use,
// and only Run blocks.
type Recorder struct {
	cfg        Config
	device     string
	log        *slog.Logger
	signer     crypto.Signer
	recipients []age.Recipient
	keyWarning string
	store      *store
	intent     *intentFile
	uploader   *upload.Uploader // nil without [evidence.upload]

	changed, wakeWriter, wakeWatch, wakeIntent wake.Signal

	mu      sync.Mutex
	recent  prebuffer
	takes   []*take // oldest first; only the last may be open
	latest  *take   // even once it has left takes
	queued  int64   // bytes in takes
	exiting bool
	health  health
}

// take is a recording on its way to the disk.
type take struct {
	trigger time.Time
	reason  string

	// Guarded by Recorder.mu.
	items     []item
	id        string // of its latest recording on the disk
	resumed   bool
	emergency bool
	marked    time.Time // when it became an emergency, unless it began as one
	keyed     bool      // video continues from a key unit
	dropped   int       // items lost since the last loss event
	end       chain.Cause
	stopped   time.Time

	// The writer's own.
	lastVideo, lastSound time.Time
}

// New prepares a Recorder and, if the agent last exited while recording, starts
// recording again. Only an invalid configuration or Signer is an error: trouble
// with storage shows in Status.
func New(cfg Config, opts Options, log *slog.Logger) (*Recorder, error) {
	recipients, err := cfg.recipients()
	if err != nil {
		return nil, fmt.Errorf("evidence recipients: %w", err)
	}
	r := &Recorder{
		cfg: cfg, device: clip(opts.Device), log: log, signer: opts.Signer, recipients: recipients,
		intent:  newIntentFile(opts.StateDir),
		recent:  prebuffer{length: cfg.preEvent(), limit: cfg.preEventBytes()},
		changed: wake.New(), wakeWriter: wake.New(), wakeWatch: wake.New(), wakeIntent: wake.New(),
	}
	if r.signer == nil {
		r.loadKey(cfg.KeyFile(opts.StateDir))
	}
	if _, err := chain.PublicKey(r.signer); err != nil {
		return nil, err
	}
	r.store = newStore(cfg.Folder(opts.StateDir), r.signer, log, r.freed)
	if cfg.Upload != nil {
		r.uploader = upload.New(cfg.Upload, r.store, log, r.wakeWatch.Raise)
	}
	if was := r.intent.load(); was.Recording {
		r.resume(was)
	}
	return r, nil
}

// loadKey falls back on a key made for this run: footage that is hard to
// attribute is better than none.
func (r *Recorder) loadKey(path string) {
	key, err := chain.EnsurePrivateKey(path)
	if err != nil {
		var public ed25519.PublicKey
		public, key, _ = ed25519.GenerateKey(nil) // the system's random source cannot fail
		r.keyWarning = fmt.Sprintf("signing with a temporary key: %v", err)
		r.log.Error("evidence is signed with a temporary key", "error", err, "public_key", string(chain.EncodePublicKey(public)))
	}
	r.signer = key
}

func (r *Recorder) resume(was intent) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.start("resumed", was.Emergency)
	t.resumed, t.id = true, was.ID
}

// Run recovers what an earlier run left open, then stores and uploads until ctx
// ends. A recording under way is then ended cleanly, and resumes at the next start.
func (r *Recorder) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	writing, endWriting := context.WithCancel(context.WithoutCancel(ctx))
	workers.Go(func() { r.write(writing) })
	workers.Go(func() { r.keepIntent(writing) })
	if r.uploader != nil {
		workers.Go(func() { r.uploader.Run(ctx) })
	}
	r.watch(ctx)

	r.mu.Lock()
	r.finish(chain.Shutdown)
	r.exiting = true
	r.mu.Unlock()
	endWriting()

	done := make(chan struct{})
	go func() {
		workers.Wait()
		r.saveIntent()
		r.store.close()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(exitWait):
		return errors.New("evidence: storage does not respond; the recording will be recovered at the next start")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.takes) > 0 {
		return fmt.Errorf("evidence: the end of the recording was not saved: %w", r.health.err)
	}
	return nil
}

// Video takes a copy of the next access unit.
func (r *Recorder) Video(unit h264.AccessUnit) {
	if len(unit.Data) == 0 {
		return
	}
	it := item{at: unit.Captured, video: slices.Clone(unit.Data), key: unit.Key}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recent.add(it)
	if t := r.open(); t != nil && (t.keyed || it.key) {
		wasKeyed := t.keyed
		if t.keyed = r.enqueue(t, it); t.keyed != wasKeyed {
			r.wakeWatch.Raise()
		}
	}
}

// Sound takes a copy of 16 kHz mono sound. Outside a recording it is dropped,
// unless the pre-event buffer is configured to have sound.
func (r *Recorder) Sound(pcm []int16, captured time.Time) {
	if len(pcm) == 0 {
		return
	}
	it := item{at: captured, pcm: slices.Clone(pcm)}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cfg.PreEventSound {
		r.recent.add(it)
	}
	if t := r.open(); t != nil {
		r.enqueue(t, it)
	}
}

// Log adds an event to the recording. Outside one it is kept for the pre-event
// time, and at least five seconds; the last position and clock source are kept
// for good. Log the press that stops a recording before calling Stop.
func (r *Recorder) Log(e Event) {
	it := item{at: time.Now(), event: e.bounded()}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recent.add(it)
	if t := r.open(); t != nil {
		r.enqueue(t, it)
	}
}

// Start begins a recording. During one it only logs the reason.
func (r *Recorder) Start(reason string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.start(clip(reason), false)
}

// MarkEmergency starts a recording if there is none, and puts it first in line
// for upload.
func (r *Recorder) MarkEmergency() {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.open()
	if t == nil {
		t = r.start("emergency", true)
	}
	if !t.emergency {
		t.emergency, t.marked = true, time.Now()
	}
	r.enqueue(t, item{at: time.Now(), event: &Event{Kind: eventEmergency}})
	r.stateChanged()
}

// Stop ends the recording, if there is one.
func (r *Recorder) Stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.finish(chain.Stopped)
}

// SetConditions tells the upload policy whether the camera is docked and
// whether a live stream needs the link. Both start out false.
func (r *Recorder) SetConditions(docked, live bool) {
	if r.uploader != nil {
		r.uploader.SetConditions(upload.Conditions{Docked: docked, Live: live})
	}
}

// The methods from here on need r.mu.

func (r *Recorder) open() *take {
	if n := len(r.takes); n > 0 && r.takes[n-1].end == "" {
		return r.takes[n-1]
	}
	return nil
}

func (r *Recorder) start(reason string, emergency bool) *take {
	now := time.Now()
	t := r.open()
	switch {
	case t != nil:
	case r.exiting:
		return &take{}
	case len(r.takes) == maxTakes:
		t = r.takes[maxTakes-1]
		t.end, t.keyed = "", false
	default:
		if len(r.takes) == 0 {
			r.health.progress = now
		}
		t = &take{trigger: now, reason: reason, emergency: emergency}
		r.takes, r.latest = append(r.takes, t), t
		for _, it := range r.recent.snapshot(now) {
			if it.video == nil {
				r.enqueue(t, it)
			} else if t.keyed || it.key {
				t.keyed = r.enqueue(t, it)
			}
		}
	}
	r.enqueue(t, item{at: now, event: &Event{Kind: eventTrigger, Detail: reason}})
	r.stateChanged()
	return t
}

func (r *Recorder) finish(cause chain.Cause) {
	if t := r.open(); t != nil {
		t.end, t.stopped = cause, time.Now()
		r.reportLoss(t, t.stopped)
		r.stateChanged()
	}
}

// enqueue drops the newest when the queue is full, because what led up to the
// trigger matters most. The log says so once video flows again.
func (r *Recorder) enqueue(t *take, it item) bool {
	limit := r.cfg.queueBytes()
	if it.event != nil {
		limit += eventRoom
	}
	if t.emergency {
		r.makeRoom(limit - it.size())
	}
	if r.queued+it.size() > limit {
		t.dropped++
		r.health.lastDrop = time.Now()
		return false
	}
	if it.key {
		r.reportLoss(t, it.at)
	}
	r.push(t, it)
	return true
}

// makeRoom drops routine media, newest first, until at most limit bytes wait.
func (r *Recorder) makeRoom(limit int64) {
	for _, t := range slices.Backward(r.takes) {
		if r.queued <= limit {
			return
		}
		for i := t.routine(r.cfg.preEvent()) - 1; i >= 0 && r.queued > limit; i-- {
			if it := t.items[i]; it.event == nil {
				t.items = slices.Delete(t.items, i, i+1)
				r.queued -= it.size()
				t.dropped++
				r.health.lastDrop = time.Now()
			}
		}
	}
}

// routine counts the leading items that belong to no emergency. They end before
// a key unit, so nothing later depends on them.
func (t *take) routine(preEvent time.Duration) int {
	if !t.emergency {
		return len(t.items)
	}
	cutoff := t.marked.Add(-preEvent)
	n := 0
	for i, it := range t.items {
		if it.key {
			if it.at.After(cutoff) {
				break
			}
			n = i
		}
	}
	return n
}

func (r *Recorder) reportLoss(t *take, at time.Time) {
	if t.dropped > 0 {
		detail := fmt.Sprintf("storage fell behind; at least %d pictures, sound blocks or events were dropped", t.dropped)
		r.push(t, item{at: at, event: &Event{Kind: eventLoss, Detail: detail}})
		t.dropped = 0
	}
}

func (r *Recorder) push(t *take, it item) {
	t.items = append(t.items, it)
	r.queued += it.size()
	r.wakeWriter.Raise()
}

func (r *Recorder) stateChanged() {
	r.changed.Raise()
	r.wakeWriter.Raise()
	r.wakeWatch.Raise()
	r.wakeIntent.Raise()
}
