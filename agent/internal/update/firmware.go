package update

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"bodycam/agent/internal/update/progress"
	"bodycam/agent/internal/update/rauc"
)

// RAUC judges a signer's certificate by the camera's clock, and does not say why it refuses
// a bundle. Its verdict stands only if that clock is within signatureSkew of the server's.
const signatureSkew = 5 * time.Minute

var errClockAndSignature = errors.New("RAUC cannot verify the bundle, perhaps because the camera's clock is wrong: it is over 5 min from the server's")

// engine is what rauc.Service does.
type engine interface {
	System(ctx context.Context) (rauc.System, error)
	CheckFormat(path string) error
	Inspect(ctx context.Context, path string) (compatible, version string, err error)
	Install(ctx context.Context, path string) error
	Mark(ctx context.Context, verdict rauc.Verdict, slot string) error
}

// tendSlot gives the boot loader a verdict on the running slot, once in each run
// of the agent. Every boot spends an attempt, with or without an update.
func (u *Updater) tendSlot(ctx context.Context) {
	if time.Now().Before(u.retryAt) {
		return
	}
	var err error
	if u.system == nil {
		err = u.resume(ctx)
	}
	if err == nil {
		err = u.judgeSlot(ctx)
	}
	if u.setFault(ctx, &u.engineFault, err); err != nil {
		u.retryAt = time.Now().Add(retryLocal)
	}
}

// resume learns which slot runs, and so what became of a firmware job.
func (u *Updater) resume(ctx context.Context) error {
	system, err := u.engine.System(ctx)
	if err != nil {
		return err
	}
	if before := u.store.Job; before.Kind == progress.Firmware {
		job := before.Booted(system.Booted.Name, system.Booted.Version, u.bootID)
		if job.Phase == progress.Failed && before.Phase != progress.Failed {
			err = u.prefer(ctx, system.Booted.Name, job.Target)
		}
		if err == nil {
			err = u.store.setJob(job)
		}
	}
	if err == nil {
		u.system = &system
	}
	return err
}

func (u *Updater) judgeSlot(ctx context.Context) error {
	job := u.store.Job
	switch {
	case job.Kind == progress.Firmware && job.Phase == progress.Trial:
		return nil // The trial decides.
	case job.Kind == progress.Firmware && job.Phase == progress.Reverting:
		err := u.prefer(ctx, u.system.Other.Name, u.system.Booted.Name)
		u.judged = err == nil
		return err
	case u.store.Confirmed == u.system.Booted.Content:
		// A slot that once passed is not tried again: short boots or a broken lens
		// must not send the camera back to older firmware.
		return u.confirmSlot(ctx)
	}
	if u.host.Probe(); u.policy.Healthy(u.facts()) {
		return u.confirmSlot(ctx)
	}
	return nil
}

func (u *Updater) confirmSlot(ctx context.Context) error {
	if err := u.engine.Mark(ctx, rauc.Good, u.system.Booted.Name); err != nil {
		return err
	}
	next := u.store.state
	next.Confirmed = u.system.Booted.Content
	err := u.store.commit(next)
	u.judged = err == nil
	return err
}

// prefer makes one slot boot next and the other never. In this order, there is a
// slot to boot at every moment.
func (u *Updater) prefer(ctx context.Context, slot, over string) error {
	if err := u.engine.Mark(ctx, rauc.Active, slot); err != nil {
		return err
	}
	return u.engine.Mark(ctx, rauc.Bad, over)
}

func (u *Updater) installFirmware(ctx context.Context, job progress.Job) error {
	path := u.store.artifact(job)
	version, err := u.vet(ctx, path)
	if err == nil {
		// The running slot is about to be the only one: it must have attempts left.
		err = u.engine.Mark(ctx, rauc.Good, u.system.Booted.Name)
	}
	if err == nil {
		job.Version, job.Target = version, u.system.Other.Name
		job.Installs++
		if u.next().Act != progress.Install { // A press came during the checks.
			return nil
		}
		err = u.store.setJob(job)
	}
	if err == nil {
		err = u.engine.Install(ctx, path)
		u.offer.Fresh = false
	}
	if refusal, ok := errors.AsType[rauc.Refusal](err); ok {
		return u.store.setJob(job.Fail(refusal.Error()))
	}
	if err != nil {
		return err
	}
	job.Phase = progress.Installed
	if err := u.store.setJob(job); err != nil {
		return err
	}
	u.store.tidy(progress.Job{})
	return nil
}

// vet returns the version in a bundle's signed manifest, or a rauc.Refusal.
func (u *Updater) vet(ctx context.Context, path string) (string, error) {
	if err := u.engine.CheckFormat(path); err != nil {
		return "", err
	}
	compatible, version, err := u.engine.Inspect(ctx, path)
	if _, refused := errors.AsType[rauc.Refusal](err); refused && u.skew().Abs() > signatureSkew {
		return "", errClockAndSignature
	}
	if err != nil {
		return "", err
	}
	if compatible != u.system.Compatible {
		return "", rauc.Refusal(fmt.Sprintf("the bundle is for %q, and this camera is %q", compatible, u.system.Compatible))
	}
	if err := progress.CheckUpgrade(u.firmwareVersion(), version); err != nil && !u.cfg.AllowDowngrade {
		return "", rauc.Refusal(err.Error())
	}
	return version, nil
}

// firmwareVersion is that of the running slot. RAUC knows none for a slot that
// was written at the factory.
func (u *Updater) firmwareVersion() string {
	if u.system == nil {
		return ""
	}
	return cmp.Or(u.system.Booted.Version, imageVersion(), u.version)
}

// imageVersion reads IMAGE_VERSION of os-release(5).
var imageVersion = sync.OnceValue(func() string {
	release, _ := os.ReadFile("/etc/os-release")
	for line := range strings.Lines(string(release)) {
		if value, ok := strings.CutPrefix(line, "IMAGE_VERSION="); ok {
			return strings.Trim(value, "\"' \n")
		}
	}
	return ""
})
