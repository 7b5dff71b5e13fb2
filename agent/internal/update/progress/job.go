// Package progress decides each step of an update. It does no I/O: the stored
// job and the facts of the moment go in, and one step comes out.
//
//	Downloading ─► Downloaded ─► Installed ─► Activated ─► Trial ─► Succeeded
//	                                                         └─► Reverting ─► Failed
//
// A job is stored after each step, and every step can be repeated, so the power
// may fail anywhere.
package progress

import "fmt"

// Kind is what a job delivers.
type Kind string

// The kinds of job.
const (
	Firmware Kind = "firmware"
	Config   Kind = "configuration"
)

// Phase is how far a job has come.
type Phase string

// The phases of a job.
const (
	Downloading Phase = "downloading"
	Downloaded  Phase = "downloaded" // the file is whole and has the right hash
	Installed   Phase = "installed"  // verified and written, but not what starts next
	Activated   Phase = "activated"  // it starts next
	Trial       Phase = "trial"      // it runs, and has yet to pass the health check
	Reverting   Phase = "reverting"  // it runs and has failed; the old one is to start next
	Succeeded   Phase = "succeeded"  // the outcome waits to be reported
	Failed      Phase = "failed"
)

// Limits that end every loop of crashes or power cuts in a report.
const (
	maxDownloads = 3 // that are refused or arrive damaged
	maxInstalls  = 5 // that are cut short
	maxStarts    = 3 // of the agent on trial
	maxExits     = 8 // to reboot or restart
)

// Job is one action of the server, as stored.
type Job struct {
	Action string `json:"action"`
	Kind   Kind   `json:"kind"`
	Phase  Phase  `json:"phase"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`

	Version string `json:"version,omitempty"` // from the signed content
	Target  string `json:"target,omitempty"`  // the slot written
	BootID  string `json:"boot_id,omitempty"` // the boot in which it was activated
	Cause   string `json:"cause,omitempty"`   // why it failed
	// Unfit is set if the firmware before already refused the fleet configuration.
	Unfit bool `json:"unfit,omitempty"`

	Downloads int `json:"downloads,omitempty"`
	Installs  int `json:"installs,omitempty"`
	Starts    int `json:"starts,omitempty"`
	Exits     int `json:"exits,omitempty"`
	Notes     int `json:"notes,omitempty"` // statuses sent to the server
}

// Finished reports whether only the report of the outcome remains.
func (j Job) Finished() bool { return j.Phase == Succeeded || j.Phase == Failed }

// Cancellable reports whether the job can be dropped without a restart.
func (j Job) Cancellable() bool {
	return j.Phase == Downloading || j.Phase == Downloaded || j.Staged()
}

// Staged reports whether the job has written something that has not yet run.
func (j Job) Staged() bool { return j.Phase == Installed || j.Phase == Activated }

// Rescues reports whether the job is to take back a configuration. That may be
// what has cut the link, so it cannot wait for a press that waits for the link.
// It costs a restart of seconds, and no reboot.
func (j Job) Rescues() bool { return j.Kind == Config && j.Phase == Reverting }

// Fail ends the job.
func (j Job) Fail(cause string) Job {
	j.Phase, j.Cause = Failed, cause
	return j
}

// Spoiled is the job after a download that was refused or arrived damaged.
func (j Job) Spoiled(cause string) Job {
	if j.Downloads++; j.Downloads >= maxDownloads {
		return j.Fail(cause)
	}
	return j
}

// Booted is a firmware job as the agent starts on a slot that holds version, in
// the boot bootID.
func (j Job) Booted(slot, version, bootID string) Job {
	switch {
	case slot == j.Target && (j.Staged() || j.Phase == Trial):
		return j.started()
	case slot == j.Target && j.Phase == Downloaded && version == j.Version:
		return j.started() // RAUC was set to activate by itself, and the power failed just then.
	case slot == j.Target:
		return j
	case j.Phase == Reverting:
		return j.Fail("rolled back: " + j.Cause)
	case j.Phase == Trial, j.Phase == Succeeded, j.Phase == Activated && bootID != j.BootID:
		return j.Fail("rolled back by the boot loader: version " + j.Version + " used up its boot attempts")
	}
	return j
}

// Restarted is a configuration job as the agent starts. It runs on the new
// configuration if the phase is then Trial.
func (j Job) Restarted() Job {
	if j.Phase == Activated || j.Phase == Trial {
		j = j.started()
	}
	if j.Phase == Reverting {
		return j.Fail("reverted: " + j.Cause)
	}
	return j
}

func (j Job) started() Job {
	j.Phase = Trial
	if j.Starts++; j.Starts > maxStarts {
		j.Phase, j.Cause = Reverting, fmt.Sprintf("the agent stopped %d times before it passed the health check", maxStarts)
	}
	return j
}
