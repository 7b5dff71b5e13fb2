package update

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"strings"
	"time"

	"bodycam/agent/internal/update/ddi"
	"bodycam/agent/internal/update/overlay"
	"bodycam/agent/internal/update/progress"
	"bodycam/internal/tlsfault"
)

// maxNotes keeps a job that waits for days far below hawkBit's quota of 1000
// statuses for an action.
const maxNotes = 100

// poll asks the server what it wants, and starts, keeps or drops the job to match.
func (u *Updater) poll(ctx context.Context) {
	u.offer.Fresh = false
	err := u.converse(ctx)
	if err != nil {
		u.serverFailed(ctx, err)
		return
	}
	u.serverFault = ""
}

func (u *Updater) serverFailed(ctx context.Context, err error) {
	u.schedule.Failed(time.Now(), err)
	u.setFault(ctx, &u.serverFault, tlsfault.Explain(err))
}

func (u *Updater) converse(ctx context.Context) error {
	client, err := u.connect()
	if err != nil {
		return err
	}
	u.client = client
	p, err := client.Poll(ctx)
	if err != nil {
		return err
	}
	u.contact = time.Now()
	u.serverTime = p.ServerTime
	u.schedule.Polled(u.contact, p.Sleep)
	if err := u.obey(ctx, p); err != nil {
		return err
	}
	u.tellAttributes(ctx, p.WantsAttributes)
	return nil
}

func (u *Updater) obey(ctx context.Context, p ddi.Poll) error {
	job := u.store.Job
	if job.Action != "" && !u.canDrop(job) { // It runs to its end, and anything else waits.
		u.offer = progress.Offer{Known: job.Phase == progress.Trial}
		if p.Request == ddi.Cancel && p.Action == job.Action && !job.Cancellable() && !job.Finished() {
			return u.client.AnswerCancel(ctx, p.Action, ddi.Status{State: ddi.Rejected, Detail: "too late: the camera already runs it"})
		}
		return nil
	}
	if job.Action != "" && (p.Request != ddi.Deploy || p.Action != job.Action) {
		if err := u.drop(ctx, p.Request == ddi.Cancel); err != nil {
			return err
		}
	}
	switch p.Request {
	case ddi.Cancel:
		return u.client.AnswerCancel(ctx, p.Action, ddi.Status{State: ddi.Succeeded, Detail: "cancelled; the camera is unchanged"})
	case ddi.Confirm:
		if c := u.host.Conditions(); u.cfg.Confirm == "operator" || c.busy() != "" {
			return nil
		}
		if err := u.client.Confirm(ctx, p.Action); err != nil {
			return err
		}
		return u.deploy(ctx, p.Action)
	case ddi.Deploy:
		return u.deploy(ctx, p.Action)
	case ddi.Nothing:
	}
	return nil
}

// canDrop is false for a written slot until RAUC has said that it is not the one running.
func (u *Updater) canDrop(job progress.Job) bool {
	return job.Cancellable() && (job.Target == "" || u.system != nil)
}

// drop abandons the job. Unless it was cancelled its download stays, since the
// end of a download-only action looks just the same.
func (u *Updater) drop(ctx context.Context, cancelled bool) error {
	job := u.store.Job
	if job.Kind == progress.Firmware && job.Staged() {
		if err := u.prefer(ctx, u.system.Booted.Name, job.Target); err != nil {
			return err
		}
	}
	if cancelled {
		u.store.tidy(progress.Job{})
	}
	u.log.Info("update withdrawn by the server", "action", job.Action)
	return u.store.setJob(progress.Job{})
}

func (u *Updater) deploy(ctx context.Context, action string) error {
	d, err := u.client.Deployment(ctx, action)
	if err != nil {
		return err
	}
	offered := u.jobFor(action, d)
	if job := u.store.Job; job.Action != "" && job.SHA256 != offered.SHA256 { // Another server's action of that number.
		if err := u.drop(ctx, true); err != nil {
			return err
		}
	}
	if u.store.Job.Action == "" {
		if last := u.store.Last; last.Action == action && last.SHA256 == offered.SHA256 {
			offered = last // Its outcome did not arrive after all.
		}
		if err := u.store.setJob(offered); err != nil {
			return err
		}
		u.store.tidy(offered)
		u.told = ddi.Status{}
		u.log.Info("update assigned", "action", action, "kind", offered.Kind, "bytes", offered.Size)
	}
	if len(d.Artifacts) > 0 {
		u.artifact = d.Artifacts[0]
	}
	u.offer = progress.Offer{Known: true, Fresh: true, Download: d.Download, Install: d.Install, Windowed: d.Windowed}
	u.offeredAt = time.Now()
	return nil
}

// jobFor returns a deployment's job, already failed if the camera cannot take it.
func (u *Updater) jobFor(action string, d ddi.Deployment) progress.Job {
	job := progress.Job{Action: action, Phase: progress.Downloading}
	if len(d.Artifacts) != 1 {
		return job.Fail(fmt.Sprintf("the deployment has %d files; it must have one, a .raucb or a .toml", len(d.Artifacts)))
	}
	a := d.Artifacts[0]
	if hash, err := hex.DecodeString(a.SHA256); err != nil || len(hash) != sha256.Size {
		return job.Fail("the server gives no SHA-256 for the file")
	}
	job.Size, job.SHA256 = a.Size, a.SHA256
	limit := u.cfg.maxBundle()
	switch strings.ToLower(path.Ext(a.Name)) {
	case ".raucb":
		if job.Kind = progress.Firmware; u.cfg.ConfigOnly {
			return job.Fail("this camera takes no firmware: update.config_only is set")
		}
	case ".toml":
		if job.Kind, limit = progress.Config, overlay.MaxSize; u.cfg.ConfigKeysFile == "" {
			return job.Fail("this camera takes no configuration: update.config_keys_file is not set")
		}
	default:
		return job.Fail(fmt.Sprintf("%.100q is neither a .raucb nor a .toml file", a.Name))
	}
	if a.Size <= 0 || a.Size > limit {
		return job.Fail(fmt.Sprintf("the file has %d bytes; the limit is %d", a.Size, limit))
	}
	return job
}

// narrate tells the server of a new step or reason. It reports whether it tried.
func (u *Updater) narrate(ctx context.Context, step progress.Step) bool {
	job := u.store.Job
	s := describe(job, step)
	if step.Act == progress.Wait && job.Phase == progress.Downloaded && u.offer.Windowed {
		s.State = ddi.Fetched // Outside the window a download-only action looks like any other, and only this ends it.
	}
	if u.stepFault != "" {
		s = ddi.Status{State: ddi.Scheduled, Detail: "waiting: " + u.stepFault}
	}
	if s.Detail == "" || s == u.told || !u.schedule.Open() || job.Notes >= maxNotes && s.State != ddi.Fetched {
		return false
	}
	if err := u.client.Report(ctx, job.Action, s); err != nil && !ddi.IsGone(err) {
		u.serverFailed(ctx, err)
		// A note that fails, as one over a quota does, must not hold the job up.
		// Fetched is repeated, since it may be the outcome.
		if s.State == ddi.Fetched {
			return true
		}
	}
	u.told = s
	job.Notes++
	_ = u.store.setJob(job) // The step that follows meets the same fault, and reports it.
	return true
}

func describe(job progress.Job, step progress.Step) ddi.Status {
	switch step.Act {
	case progress.Wait:
		if job.Phase == progress.Trial {
			return ddi.Status{State: ddi.Proceeding, Detail: fmt.Sprintf("%s %s runs; %s", job.Kind, job.Version, step.Reason)}
		}
		return ddi.Status{State: ddi.Scheduled, Detail: "waiting: " + step.Reason}
	case progress.Rest:
		return ddi.Status{State: ddi.Fetched, Detail: "downloaded and checked"}
	case progress.Download:
		return ddi.Status{State: ddi.Fetching, Detail: "downloading"}
	case progress.Install:
		return ddi.Status{State: ddi.Proceeding, Detail: "installing"}
	case progress.Exit:
		if job.Phase == progress.Reverting {
			return ddi.Status{State: ddi.Proceeding, Detail: "going back: " + job.Cause}
		}
		return ddi.Status{State: ddi.Proceeding, Detail: fmt.Sprintf("starting %s %s", job.Kind, job.Version)}
	default:
		return ddi.Status{}
	}
}

func outcome(job progress.Job) ddi.Status {
	if job.Phase == progress.Succeeded {
		return ddi.Status{State: ddi.Succeeded, Detail: fmt.Sprintf("%s %s runs and passed the health check", job.Kind, job.Version)}
	}
	return ddi.Status{State: ddi.Failed, Detail: job.Cause}
}

// report keeps the job until the server has its outcome or has closed the action.
func (u *Updater) report(ctx context.Context, job progress.Job) error {
	u.store.tidy(progress.Job{})
	err := u.client.Report(ctx, job.Action, outcome(job))
	if err != nil && !ddi.IsGone(err) {
		u.serverFailed(ctx, err)
		return nil
	}
	next := u.store.state
	next.Job, next.Last, next.Candidate = progress.Job{}, job, overlay.Overlay{}
	if err := u.store.commit(next); err != nil {
		return err
	}
	u.log.Info("update reported", "action", job.Action, "phase", job.Phase, "detail", outcome(job).Detail)
	u.tellAttributes(ctx, false)
	return nil
}
