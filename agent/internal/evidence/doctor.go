package evidence

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"bodycam/agent/internal/evidence/chain"
	"bodycam/agent/internal/evidence/upload"
)

// Severity grades a Finding.
type Severity int

// The grades, from best to worst.
const (
	OK Severity = iota
	Warn
	Fail
)

// Finding is one line for `bodycam doctor`.
type Finding struct {
	Name     string
	Severity Severity
	Detail   string
	Fix      string // empty when all is well
}

// Doctor tries the storage, the keys and the upload store. It changes nothing,
// so it is safe beside a running agent.
func Doctor(ctx context.Context, cfg Config, stateDir string) []Finding {
	findings := []Finding{checkStorage(cfg, cfg.Folder(stateDir)), checkKey(cfg.KeyFile(stateDir)), checkEncryption(cfg)}
	if cfg.Upload != nil {
		findings = append(findings, checkUpload(ctx, cfg.Upload))
	}
	return findings
}

func checkStorage(cfg Config, root string) Finding {
	const name = "evidence storage"
	dir := root
	room, err := measure(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) { // the agent makes the rest
		dir = filepath.Dir(dir)
		room, err = measure(dir)
	}
	if err != nil {
		return Finding{name, Fail, fmt.Sprintf("%s: %s", root, describe(err)), "mount it writable for the agent's user, or set evidence.dir"}
	}
	usable := max(room.free-room.reserve(), 0)
	detail := fmt.Sprintf("%s has %d MiB free, about %d min of recording", root, room.free>>20, usable/cfg.bytesFor(time.Minute))
	const fix = "upload or export recordings, or fit more storage"
	switch {
	case !room.roomy():
		return Finding{name, Fail, "storage is full: " + detail, fix}
	case usable < cfg.warnBytes():
		return Finding{name, Warn, detail, fix}
	}
	return Finding{name, OK, detail, ""}
}

func checkKey(path string) Finding {
	const name = "evidence signing key"
	key, err := chain.ReadPrivateKey(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Finding{name, OK, path + " will be made at the first start", ""}
	}
	if err != nil {
		return Finding{name, Fail, err.Error(), "restore the key, or move the file away to have a new one made"}
	}
	public, _ := chain.PublicKey(key) // it was read as Ed25519
	return Finding{name, OK, "fingerprint " + chain.Fingerprint(public), ""}
}

func checkEncryption(cfg Config) Finding {
	const name = "evidence encryption"
	if len(cfg.Recipients) == 0 {
		return Finding{name, Warn, "footage is stored in the clear, not encrypted: whoever has the camera can watch it", "list the agency's age public keys in evidence.recipients"}
	}
	return Finding{name, OK, fmt.Sprintf("footage is encrypted to %d age key(s)", len(cfg.Recipients)), ""}
}

func checkUpload(ctx context.Context, cfg *upload.Config) Finding {
	const name = "evidence upload"
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	switch denied, err := upload.Probe(ctx, cfg); {
	case err != nil:
		return Finding{name, Fail, err.Error(), "check the link and the keys of [evidence.upload]"}
	case denied:
		return Finding{name, Warn, cfg.Endpoint + " answers, but denies a look at the bucket", "expected with write-only credentials; otherwise check access_key and the secret"}
	}
	return Finding{name, OK, fmt.Sprintf("bucket %q found at %s", cfg.Bucket, cfg.Endpoint), ""}
}
