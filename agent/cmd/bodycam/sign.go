package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"

	"bodycam/agent/internal/config"
	"bodycam/agent/internal/update/overlay"
	"bodycam/internal/conffile"
)

type signCommand struct {
	File   string   `arg:"" help:"The fleet configuration."`
	Key    string   `required:"" placeholder:"FILE" help:"The fleet's Ed25519 private key, from OpenSSL or ssh-keygen. - reads standard input."`
	Camera []string `required:"" sep:"none" placeholder:"FILE" help:"A camera's own configuration, over which it must be valid. May be repeated."`
	Out    string   `placeholder:"FILE" help:"The signed file (default fleet-SERIAL.toml). Nothing is overwritten."`
}

func (c *signCommand) Run() error {
	signer, err := conffile.ReadPrivateKey(c.Key)
	if err != nil {
		return fmt.Errorf("--key: %w", err)
	}
	key, ok := signer.(ed25519.PrivateKey)
	if !ok {
		return fmt.Errorf("--key: %s is not an Ed25519 private key", c.Key)
	}
	text, err := conffile.ReadText(c.File)
	if err != nil {
		return err
	}
	fleet, signed, err := overlay.Sign(text, key)
	if err != nil {
		return badConfig(fmt.Errorf("%s: %w", c.File, err))
	}
	for _, camera := range c.Camera {
		if err := tryOver(camera, fleet, key); err != nil {
			return badConfig(fmt.Errorf("%s does not suit %s:\n%w", c.File, camera, err))
		}
	}
	if c.Out == "" {
		c.Out = fmt.Sprintf("fleet-%d.toml", fleet.Serial)
	}
	out, err := os.OpenFile(c.Out, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = out.Write(signed)
	if err := errors.Join(err, out.Close()); err != nil {
		return errors.Join(err, os.Remove(c.Out))
	}
	_, err = fmt.Printf("%s: serial %d, signed\n", c.Out, fleet.Serial)
	return err
}

// tryOver checks what the camera with that configuration would: the merged settings
// and, if its trusted keys can be read here, that key is among them.
func tryOver(camera string, fleet overlay.Overlay, key ed25519.PrivateKey) error {
	merged, err := fleet.Merge(camera)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "bodycam-sign-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "merged.toml")
	if err := os.WriteFile(path, merged, 0o600); err != nil {
		return err
	}
	cfg, err := config.LoadAs(path, camera)
	if err != nil { // Lines of the merged file would mean nothing to the reader.
		return errors.New(regexp.MustCompile(regexp.QuoteMeta(path)+`(:\d+)?: `).ReplaceAllString(err.Error(), ""))
	}
	if cfg.Update == nil || cfg.Update.ConfigKeysFile == "" {
		return errors.New("update.config_keys_file is not set, so the camera takes no fleet configuration")
	}
	keysFile := cfg.Update.ConfigKeysFile
	if !filepath.IsAbs(keysFile) {
		keysFile = filepath.Join(cfg.Dir, keysFile)
	}
	trusted, err := overlay.ReadKeys(keysFile)
	if err != nil {
		fmt.Fprintf(os.Stderr, "Not checked: whether %s trusts the key (%v).\n", camera, err)
		return nil
	}
	for _, public := range trusted {
		if public.Equal(key.Public()) {
			return nil
		}
	}
	return fmt.Errorf("%s does not hold the public half of --key", keysFile)
}
