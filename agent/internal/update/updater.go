// Package update keeps a camera's firmware and configuration up to date from a
// hawkBit server, through RAUC, without ever getting in the wearer's way.
//
// One goroutine does it all, in turns: tell the boot loader what is known of the
// running slot, poll when that is due, and perform the one step that package
// progress chooses.
package update

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"bodycam/agent/internal/update/ddi"
	"bodycam/agent/internal/update/progress"
	"bodycam/agent/internal/update/rauc"
	"bodycam/internal/wake"
)

const (
	glance     = time.Second      // between turns, while a step waits
	retryLocal = 10 * time.Second // after a fault of the disk or of RAUC
	offerLife  = time.Minute      // for which the server's word counts as fresh
)

// Options is what an Updater needs besides its section.
type Options struct {
	StateDir string
	Version  string // the agent's
	Choice   Choice // from Choose
	Host     Host
	Log      *slog.Logger
	// Dial connects to the server, and DialFirmware for the download of a bundle. By
	// default the system's routes decide.
	Dial, DialFirmware Dial
}

// Dial has the form of net.Dialer.DialContext.
type Dial = func(ctx context.Context, network, address string) (net.Conn, error)

// Updater runs updates. Only Status and ClockChanged may be called beside Run.
type Updater struct {
	cfg     Config
	policy  progress.Policy
	choice  Choice
	version string
	host    Host
	log     *slog.Logger
	store   *store
	watch   watch
	started time.Time
	status  atomic.Pointer[Status]

	wake         wake.Signal
	clockChanged atomic.Bool

	engine  engine
	bootID  string
	system  *rauc.System // nil until RAUC has answered
	judged  bool         // the boot loader has our verdict on the running slot
	retryAt time.Time    // of RAUC, after engineFault

	connect      func() (*ddi.Client, error)
	dialFirmware Dial
	client       *ddi.Client // of the last poll
	random       rand.Source // spreads the polls
	schedule     *ddi.Schedule
	offer        progress.Offer
	offeredAt    time.Time
	artifact     ddi.Artifact
	contact      time.Time
	serverTime   time.Time  // at contact; zero if the server gave none
	told         ddi.Status // the last status that the server took
	attributes   sentAttributes
	engineFault  string
	serverFault  string
	stepFault    string
	exitAccepted bool
}

// New reads the stored progress. The section must have passed Validate.
func New(cfg Config, o Options) (*Updater, error) {
	s, err := openStore(o.StateDir, o.Log)
	if err != nil {
		return nil, err
	}
	bootID, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	u := &Updater{
		cfg: cfg, policy: cfg.policy(), choice: o.Choice, version: o.Version, host: o.Host, log: o.Log,
		wake: wake.New(), store: s, watch: watch{host: o.Host}, engine: rauc.Service{}, dialFirmware: o.DialFirmware,
		connect: func() (*ddi.Client, error) { return cfg.client(o.Dial) },
		bootID:  strings.TrimSpace(string(bootID)), judged: cfg.ConfigOnly, random: rand.NewPCG(rand.Uint64(), rand.Uint64()),
	}
	u.publish("")
	return u, nil
}

// Run works until ctx ends. Faults are retried, and shown by Status.
func (u *Updater) Run(ctx context.Context) {
	u.started = time.Now()
	u.schedule = ddi.NewSchedule(u.started, u.cfg.spread(), u.random)
	defer u.watch.pause()
	for ctx.Err() == nil {
		pause := u.turn(ctx)
		if u.exitAccepted || u.cfg.Server == "" && u.judged && u.store.Job.Phase != progress.Reverting {
			u.watch.pause()
			<-ctx.Done()
			return
		}
		if pause > 0 {
			u.wake.Wait(ctx, pause)
		}
	}
}

// ClockChanged says that the system clock has been set, so a poll that failed may work now.
func (u *Updater) ClockChanged() {
	u.clockChanged.Store(true)
	u.wake.Raise()
}

// skew is the camera's clock, as it is now, less the server's.
func (u *Updater) skew() time.Duration {
	if u.serverTime.IsZero() {
		return 0
	}
	return time.Since(u.serverTime.Add(time.Since(u.contact)))
}

// turn returns how long to pause before the next.
func (u *Updater) turn(ctx context.Context) time.Duration {
	if u.clockChanged.Swap(false) {
		u.schedule.Retry(time.Now())
	}
	if !u.judged {
		u.watch.start()
		u.tendSlot(ctx)
	}
	if u.cfg.Server != "" && !time.Now().Before(u.schedule.Due()) {
		u.poll(ctx)
	}
	if u.host.Conditions().LowSpace {
		u.makeRoom()
	}
	if u.store.Job.Action == "" {
		u.publish("")
		if !u.judged {
			return glance
		}
		u.watch.pause()
		return time.Until(u.schedule.Due())
	}
	if u.watch.start(); u.store.Job.Phase == progress.Trial {
		u.host.Probe()
	}
	step := u.next()
	u.publish(step.Reason)
	if u.narrate(ctx, step) {
		return 0 // That took time: decide again.
	}
	before := u.store.Job.Phase
	pause, err := u.perform(ctx, step)
	u.setFault(ctx, &u.stepFault, err)
	if job := u.store.Job; job.Phase != before && job.Action != "" {
		u.log.Info("update", "action", job.Action, "kind", job.Kind, "phase", job.Phase, "version", job.Version, "cause", job.Cause)
	}
	u.publish(step.Reason)
	if err != nil {
		return retryLocal
	}
	return pause
}

func (u *Updater) facts() progress.Facts {
	f := u.watch.sample()
	f.Uptime, f.Skew, f.Rebooted = time.Since(u.started), u.skew(), u.store.Job.BootID != u.bootID
	if f.Offer = u.offer; time.Since(u.offeredAt) > offerLife {
		f.Offer.Fresh = false
	}
	if job := u.store.Job; job.Kind == progress.Firmware && job.Phase == progress.Trial && !job.Unfit {
		f.Unhealthy = cmp.Or(f.Unhealthy, u.choice.problem)
	}
	if u.system == nil {
		f.Engine = "RAUC cannot be used: " + u.engineFault
	}
	return f
}

func (u *Updater) next() progress.Step { return u.policy.Next(u.store.Job, u.facts()) }

// perform takes a step. It returns faults of the camera; those of the server or
// the link go to the schedule.
func (u *Updater) perform(ctx context.Context, step progress.Step) (time.Duration, error) {
	job := u.store.Job
	needsServer := step.Act == progress.Ask || step.Act == progress.Download || step.Act == progress.Report
	if needsServer && !u.schedule.Open() {
		return glance, nil
	}
	switch step.Act {
	case progress.Ask:
		u.poll(ctx)
		if !u.offer.Fresh {
			return glance, nil
		}
	case progress.Download:
		return 0, u.download(ctx, job)
	case progress.Install:
		return 0, u.install(ctx, job)
	case progress.Activate:
		return 0, u.activate(ctx, job)
	case progress.Exit:
		return glance, u.exit(ctx, job)
	case progress.Keep:
		return 0, u.keep(ctx, job)
	case progress.Revert:
		job.Phase, job.Cause = progress.Reverting, step.Reason
		return 0, u.store.setJob(job)
	case progress.GiveUp:
		return 0, u.store.setJob(job.Fail(step.Reason))
	case progress.Report:
		return 0, u.report(ctx, job)
	case progress.Wait, progress.Rest:
		return glance, nil
	}
	return 0, nil
}

func (u *Updater) install(ctx context.Context, job progress.Job) error {
	if _, err := os.Stat(u.store.artifact(job)); os.IsNotExist(err) {
		job.Phase = progress.Downloading
		return u.store.setJob(job)
	}
	if job.Kind == progress.Config {
		return u.stageConfig(job)
	}
	return u.installFirmware(ctx, job)
}

func (u *Updater) activate(ctx context.Context, job progress.Job) error {
	// Stored first, since the new slot may be what next reads the job.
	job.BootID, job.Unfit = u.bootID, u.choice.problem != ""
	if err := u.store.setJob(job); err != nil {
		return err
	}
	if job.Kind == progress.Firmware {
		if err := u.engine.Mark(ctx, rauc.Active, job.Target); err != nil {
			return err
		}
	}
	job.Phase = progress.Activated
	return u.store.setJob(job)
}

func (u *Updater) exit(ctx context.Context, job progress.Job) error {
	status := Restart
	if job.Kind == progress.Firmware {
		status = Reboot
	}
	// Counted first, since the process may be gone a moment after it agrees.
	counted := job
	counted.Exits++
	if err := u.store.setJob(counted); err != nil {
		return err
	}
	if u.exitAccepted = u.host.Exit(ctx, status, job.Rescues()); u.exitAccepted {
		return nil
	}
	return u.store.setJob(job)
}

func (u *Updater) keep(ctx context.Context, job progress.Job) error {
	if job.Kind == progress.Config {
		return u.keepConfig(job)
	}
	if err := u.confirmSlot(ctx); err != nil {
		return err
	}
	job.Phase = progress.Succeeded
	return u.store.setJob(job)
}

// setFault records err, or its absence, and logs a fault once.
func (u *Updater) setFault(ctx context.Context, fault *string, err error) {
	switch {
	case err == nil:
		*fault = ""
	case ctx.Err() == nil && *fault != err.Error():
		*fault = err.Error()
		u.log.Warn("update held up", "cause", err)
	}
}
