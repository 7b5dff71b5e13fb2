package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"filippo.io/age"

	"bodycam/agent/internal/evidence/upload"
	"bodycam/internal/conffile"
)

const (
	defaultPreEvent  = 30 * time.Second
	maxPreEvent      = 120 * time.Second
	defaultKbps      = 4000
	defaultRemind    = 2 * time.Minute
	maxRecipients    = 16
	defaultReserveMB = 512
	maxReserveMB     = 1 << 16
)

// Config is the section [evidence]. Its zero value is a working configuration.
type Config struct {
	// Where recordings go. Only one agent can use a folder. Default: `evidence` in `state_dir`.
	Dir string `toml:"dir"`
	// Where the card that holds `dir` is mounted, or "none". See
	// docs/evidence.md#when-the-card-is-not-mounted. Default: found by itself.
	Card string `toml:"card"`
	// The most that is recorded to `state_dir` while the card is away, from 1 to 65536 MiB. Default:
	// 512.
	ReserveMB int `toml:"reserve_mb"`
	// How far a recording reaches back, up to "120s". With "0s" an idle camera encodes nothing.
	// Default: "30s".
	PreEvent *conffile.Duration `toml:"pre_event"`
	// Keeps the sound of that time too.
	PreEventSound bool `toml:"pre_event_sound"`
	// The memory for that time, from 1 to 1024 MiB. If it is too little, the time is shorter. Default:
	// 1.5 times what `pre_event` and 5 s more need, at least 16.
	PreEventMB int `toml:"pre_event_mb"`
	// The recording's video rate, from 100 to 50000. If it equals the live rate, one encode serves
	// both. Default: 4000.
	BitrateKbps int `toml:"bitrate_kbps"`
	// With less recording time than this free, the wearer gets the fault signal. Default: "30m".
	WarnBelow *conffile.Duration `toml:"warn_below"`
	// How often the wearer is reminded of a recording, from "1s" to "1h", or "0s" for never. Default:
	// "2m".
	Remind *conffile.Duration `toml:"remind"`
	// Lets the wearer replace the recording's sound by silence.
	AllowMute bool `toml:"allow_mute"`
	// The camera's Ed25519 key, as PKCS #8. It is made at the first start if it is absent. Default:
	// `evidence.key` in `state_dir`.
	SigningKey string `toml:"signing_key"`
	// Up to 16 age public keys, to which recordings are encrypted.
	Recipients []string `toml:"recipients"`
	// The S3 store that takes finished recordings. See docs/evidence.md#upload.
	Upload *upload.Config `toml:"upload"`
}

// Validate implements conffile.Document.
func (c *Config) Validate() error {
	var errs []error
	refuse := func(key, cause string) { errs = append(errs, conffile.Problem{Key: key, Cause: cause}) }
	switch {
	case c.Card == "" || c.Card == noCard:
	case !filepath.IsAbs(c.Card) || filepath.Dir(c.Card) == c.Card:
		refuse("card", `must be the full path at which the card is mounted, or "none"`)
	case c.Dir == "":
		refuse("card", "needs dir, a folder on that card")
	case filepath.IsAbs(c.Dir) && !within(c.Dir, c.Card):
		refuse("card", "dir does not lie in this folder")
	}
	if c.ReserveMB < 0 || c.ReserveMB > maxReserveMB {
		refuse("reserve_mb", fmt.Sprintf("must be from 1 to %d", maxReserveMB))
	}
	if c.preEvent() > maxPreEvent {
		refuse("pre_event", `must be from "0s" to "120s"`)
	}
	if remind := c.RemindEvery(); remind != 0 && (remind < time.Second || remind > time.Hour) {
		refuse("remind", `must be from "1s" to "1h", or "0s" for no reminder`)
	}
	if c.PreEventMB < 0 || c.PreEventMB > 1024 {
		refuse("pre_event_mb", "must be from 1 to 1024")
	}
	if kbps := c.bitRate() / 1000; kbps < 100 || kbps > 50000 {
		refuse("bitrate_kbps", "must be from 100 to 50000")
	}
	if _, err := c.recipients(); err != nil {
		refuse("recipients", err.Error())
	}
	if c.Upload != nil {
		errs = append(errs, conffile.In("upload", c.Upload.Validate()))
	}
	return errors.Join(errs...)
}

// Folder returns the folder that holds the recordings.
func (c *Config) Folder(stateDir string) string {
	return cmp.Or(c.Dir, filepath.Join(stateDir, "evidence"))
}

// Folders returns all the folders that may hold recordings: Folder and the reserve.
func (c *Config) Folders(stateDir string) []string {
	return []string{c.Folder(stateDir), reserveFolder(stateDir)}
}

func reserveFolder(stateDir string) string { return filepath.Join(stateDir, "evidence-reserve") }

// KeyFile returns the path of the private signing key.
func (c *Config) KeyFile(stateDir string) string {
	return cmp.Or(c.SigningKey, filepath.Join(stateDir, "evidence.key"))
}

// RemindEvery returns the time between reminders of a recording, or 0 for none.
func (c *Config) RemindEvery() time.Duration {
	if c.Remind == nil {
		return defaultRemind
	}
	return c.Remind.Duration
}

func (c *Config) preEvent() time.Duration {
	if c.PreEvent == nil {
		return defaultPreEvent
	}
	return c.PreEvent.Duration
}

func (c *Config) bitRate() int { return cmp.Or(c.BitrateKbps, defaultKbps) * 1000 }

// bytesFor is the size of that much picture and sound.
func (c *Config) bytesFor(d time.Duration) int64 {
	const soundBytesPerSecond = 32000
	return int64(d/time.Second) * int64(c.bitRate()/8+soundBytesPerSecond)
}

// preEventBytes leaves room by default for the way back to a key frame, and for
// a camera whose own encoder overshoots.
func (c *Config) preEventBytes() int64 {
	return cmp.Or(int64(c.PreEventMB)<<20, max(c.bytesFor(c.preEvent()+5*time.Second)*3/2, 16<<20))
}

// queueBytes is the most that may wait in memory for a slow or failed disk.
func (c *Config) queueBytes() int64 { return c.preEventBytes() + c.bytesFor(30*time.Second) }

func (c *Config) reserveBytes() int64 { return int64(cmp.Or(c.ReserveMB, defaultReserveMB)) << 20 }

func (c *Config) warnBytes() int64 {
	if c.WarnBelow == nil {
		return c.bytesFor(30 * time.Minute)
	}
	return c.bytesFor(c.WarnBelow.Duration)
}

// recipients never quotes a value, which may be a secret key pasted by mistake.
func (c *Config) recipients() ([]age.Recipient, error) {
	if len(c.Recipients) > maxRecipients {
		return nil, fmt.Errorf("at most %d keys are allowed", maxRecipients)
	}
	var all []age.Recipient
	for i, text := range c.Recipients {
		parsed, err := age.ParseRecipients(strings.NewReader(strings.TrimSpace(text)))
		if err != nil || len(parsed) != 1 {
			return nil, fmt.Errorf(`entry %d is not an age public key ("age1..."), as "age-keygen -y FILE" prints it; SSH keys and names of files are not taken`, i+1)
		}
		all = append(all, parsed[0])
	}
	if len(all) > 1 {
		// age refuses to mix post-quantum keys with others; find out now.
		if _, err := age.Encrypt(&strings.Builder{}, all...); err != nil {
			return nil, err
		}
	}
	return all, nil
}
