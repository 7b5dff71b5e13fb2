package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// FileName is that of the configuration in a site's folder.
	FileName = "mcvideod.toml"
	// SystemDir is the folder of the site that the packaged service runs.
	SystemDir = "/etc/mcvideod"
	// FlagHelp describes a flag that is given to Locate.
	FlagHelp = "The configuration file, or the site's folder. Default: " + SystemDir + " for root, ~/.config/mcvideod for others."
)

// DefaultDir is the folder of the caller's site.
func DefaultDir() string {
	home, err := os.UserConfigDir()
	if os.Geteuid() == 0 || err != nil {
		return SystemDir
	}
	return filepath.Join(home, "mcvideod")
}

// Locate returns the file that --config means: itself, the one in that folder, or for ""
// the default site's.
func Locate(flag string) (string, error) {
	if flag != "" {
		if info, err := os.Stat(flag); err == nil && info.IsDir() {
			return filepath.Join(flag, FileName), nil
		}
		return flag, nil
	}
	path := filepath.Join(DefaultDir(), FileName)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return path, nil
	}
	if _, err := os.Stat(filepath.Join(SystemDir, FileName)); err == nil {
		return "", fmt.Errorf("there is no %s; for the site in %s, run this as root", path, SystemDir)
	}
	return "", fmt.Errorf(`there is no %s; name a site with --config, or make one with "mcvideod init"`, path)
}
