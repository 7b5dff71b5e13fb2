// Package evidence records what the camera sees, whatever the network does.
//
// Producers and the agent's loop only touch memory, under one short lock:
//
//	Video, Sound, Log ─► prebuffer, and the open take ─► writer ─► chain ─► upload
//
// A take is the queue of one recording, from trigger to stop. The writer
// goroutine turns takes into files and is the only one that waits for the disk.
// Its storage is the configured folder or, while that one's card is away, a reserve
// that the mover goroutine empties later. The ledger lists what happens to each
// recording, and gets the true times that watchClock learns.
package evidence

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"filippo.io/age"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/upload"
	"bodycam/codec/h264"
	"bodycam/internal/wake"
)

// exitWait is how long Run waits for the disk once its context has ended.
const exitWait = 10 * time.Second

// Options are what a Recorder needs beyond its section.
type Options struct {
	StateDir string
	Device   string // names the camera or its wearer in each recording
	// Signer holds an Ed25519 key, for instance in a secure element. By default
	// the key is the configured file, made on first use.
	Signer crypto.Signer
	// Dial connects for uploads. By default the system's routes decide.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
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
	boot       string
	readClock  func() clock.Reading
	storage    *storage
	intent     *intentFile
	uploader   *upload.Uploader // nil without [evidence.upload]

	changed, wakeWriter, wakeWatch, wakeIntent, wakeClock wake.Signal

	mu        sync.Mutex
	recent    prebuffer
	takes     []*take // oldest first; only the last may be open
	latest    *take   // even once it has left takes
	queued    int64   // bytes in takes
	exiting   bool
	health    health
	modemTime reference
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
		changed: wake.New(), wakeWriter: wake.New(), wakeWatch: wake.New(), wakeIntent: wake.New(), wakeClock: wake.New(),
		boot: readBootID(), readClock: clock.Read,
	}
	if r.signer == nil {
		r.loadKey(cfg.KeyFile(opts.StateDir))
	}
	if _, err := chain.PublicKey(r.signer); err != nil {
		return nil, err
	}
	r.storage = newStorage(cfg, opts.StateDir, r.signer, log)
	r.storage.freed = r.freed
	r.storage.ledgerSaved = func(err error) { r.updateHealth(func(h *health) { h.ledgerErr = err }) }
	if cfg.Upload != nil {
		r.uploader = upload.New(cfg.Upload, r.storage, r.storage.ledger, log, r.wakeWatch.Raise)
		r.uploader.Dial = opts.Dial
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
	workers.Go(func() { r.watchClock(ctx) })
	workers.Go(func() { r.storage.moveReserve(ctx, r.moved) })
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
		r.correctTimes()
		r.storage.close()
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
	t := r.open()
	if t != nil && t.muted {
		clear(it.pcm)
	}
	if r.cfg.PreEventSound {
		r.recent.add(it)
	}
	if t != nil {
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
	r.setMuted(t, false, "emergency")
	r.stateChanged()
}

// Stop ends the recording, if there is one, and logs how the wearer did that.
func (r *Recorder) Stop(how string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.open()
	if t == nil {
		return
	}
	t.stoppedBy = clip(how)
	r.enqueue(t, item{at: time.Now(), event: &Event{Kind: eventStop, Detail: t.stoppedBy}})
	r.finish(chain.Stopped)
}

// Mark logs a marker in the recording, if there is one.
func (r *Recorder) Mark(by string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.open(); t != nil {
		r.enqueue(t, item{at: time.Now(), event: &Event{Kind: eventMarker, Detail: clip(by)}})
	}
}

// Mute makes the recording's sound silence, or ends that, and logs it. The end of
// the recording, a restart and an emergency each end it too.
func (r *Recorder) Mute(on bool, by string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.open(); t != nil {
		r.setMuted(t, on, clip(by))
	}
}

// SetConditions tells the upload policy whether the camera is docked and
// whether a live stream needs the link. Both start out false.
func (r *Recorder) SetConditions(docked, live bool) {
	if r.uploader != nil {
		r.uploader.SetConditions(upload.Conditions{Docked: docked, Live: live})
	}
}

func (r *Recorder) wakeUploader() {
	if r.uploader != nil {
		r.uploader.Wake()
	}
}
