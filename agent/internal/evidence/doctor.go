package evidence

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"bodycam/agent/internal/clock"
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/upload"
)

// Doctor tries the storage, the keys, the clock and the upload store. It changes
// nothing, so it is safe beside a running agent, whose status is running.
func Doctor(ctx context.Context, cfg Config, stateDir string, running *Status) []doctor.Finding {
	findings := []doctor.Finding{
		checkStorage(cfg, stateDir),
		checkKey(cfg.KeyFile(stateDir)),
		checkEncryption(cfg),
		checkClock(judgeClock(clock.Read(), reference{}), running),
	}
	if cfg.Upload != nil {
		findings = append(findings, checkUpload(ctx, cfg.Upload))
	}
	return findings
}

func finding(subject string, level doctor.Level, detail, fix string) doctor.Finding {
	return doctor.Finding{Subject: subject, Level: level, Detail: detail, Fix: fix}
}

// checkClock prefers the word of a running agent, which has the modem's time too.
func checkClock(now clockState, running *Status) doctor.Finding {
	const name = "evidence time"
	const fix = "run chrony, and give it an NTP server or let the modem give GNSS or network time"
	warning := now.warning()
	if running != nil && now.system != chain.ClockWrong {
		warning = running.ClockWarning
	}
	switch {
	case warning == "":
		return finding(name, doctor.OK, "confirmed", "")
	case now.system == chain.ClockWrong:
		return finding(name, doctor.Fail, warning, fix)
	}
	return finding(name, doctor.Warn, warning, fix)
}

func checkStorage(cfg Config, stateDir string) doctor.Finding {
	const name = "evidence storage"
	if card := findCard(cfg, stateDir, readFstab()); card.away() {
		return finding(name, doctor.Fail, describeAway(card.mount, cfg), `mount the card; or, if evidence.dir belongs on the system's disk, set evidence.card = "none"`)
	}
	root := cfg.Folder(stateDir)
	dir := root
	room, err := measure(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) { // the agent makes the rest
		dir = filepath.Dir(dir)
		room, err = measure(dir)
	}
	if err != nil {
		return finding(name, doctor.Fail, fmt.Sprintf("%s: %s", root, describe(err)), "mount it writable for the agent's user, or set evidence.dir")
	}
	usable := max(room.free-room.margin(), 0)
	detail := fmt.Sprintf("%s has %d MiB free, about %d min of recording", root, room.free>>20, usable/cfg.bytesFor(time.Minute))
	const fix = "upload or export recordings, or fit more storage"
	switch {
	case !room.roomy():
		return finding(name, doctor.Fail, "storage is full: "+detail, fix)
	case usable < cfg.warnBytes():
		return finding(name, doctor.Warn, detail, fix)
	}
	return finding(name, doctor.OK, detail, "")
}

func checkKey(path string) doctor.Finding {
	const name = "evidence signing key"
	key, err := chain.ReadPrivateKey(path)
	if errors.Is(err, fs.ErrNotExist) {
		return finding(name, doctor.OK, path+" will be made at the first start", "")
	}
	if err != nil {
		return finding(name, doctor.Fail, err.Error(), "restore the key, or move the file away to have a new one made")
	}
	public, _ := chain.PublicKey(key) // it was read as Ed25519
	return finding(name, doctor.OK, "fingerprint "+chain.Fingerprint(public), "")
}

func checkEncryption(cfg Config) doctor.Finding {
	const name = "evidence encryption"
	if len(cfg.Recipients) == 0 {
		return finding(name, doctor.Warn, "footage is stored in the clear, not encrypted: whoever has the camera can watch it", "list the agency's age public keys in evidence.recipients")
	}
	return finding(name, doctor.OK, fmt.Sprintf("footage is encrypted to %d age key(s)", len(cfg.Recipients)), "")
}

func checkUpload(ctx context.Context, cfg *upload.Config) doctor.Finding {
	const name = "evidence upload"
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	denied, err := upload.Probe(ctx, cfg)
	fault, known := errors.AsType[upload.Fault](err)
	switch {
	case known:
		return finding(name, doctor.Fail, fault.Err.Error(), fault.Advice)
	case err != nil:
		return finding(name, doctor.Fail, err.Error(), "check the link and the keys of [evidence.upload]")
	case denied:
		return finding(name, doctor.Warn, cfg.Endpoint+" answers, but denies a look at the bucket", "expected with write-only credentials; otherwise check the bucket's policy, access_key and the secret")
	}
	return finding(name, doctor.OK, fmt.Sprintf("bucket %q found at %s", cfg.Bucket, cfg.Endpoint), "")
}
