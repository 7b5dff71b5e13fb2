package dispatcher

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"bodycam/internal/conffile"
)

// bundle is as much of a camera's configuration as a dispatcher needs.
type bundle struct {
	MCVideo struct {
		Server, PSI, User, Group, Call string
		CAFile                         string `toml:"ca_file"`
		Login                          struct {
			Issuer, Username, Password string
			PasswordFile               string `toml:"password_file"`
		}
	}
}

// readBundle fills in the flags that were not given.
func (c *Command) readBundle() error {
	path := c.Bundle
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, "bodycam.toml")
	}
	text, err := conffile.ReadText(path)
	if err != nil {
		return err
	}
	var b bundle
	if err := toml.Unmarshal(text, &b); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	beside := func(name string) string {
		if name == "" || filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(filepath.Dir(path), name)
	}
	m := b.MCVideo
	if m.Login.Issuer == "" {
		return fmt.Errorf(`%s has no mcvideo.login.issuer; is it from "mcvideod init" or "mcvideod add"?`, path)
	}
	if m.Login.PasswordFile != "" {
		password, err := conffile.ReadText(beside(m.Login.PasswordFile))
		if err != nil {
			return err
		}
		m.Login.Password = strings.TrimSpace(string(password))
	}
	c.Server = cmp.Or(c.Server, m.Server)
	c.PSI = cmp.Or(c.PSI, m.PSI)
	c.User = cmp.Or(c.User, m.User)
	c.Group = cmp.Or(c.Group, m.Group)
	c.CA = cmp.Or(c.CA, beside(m.CAFile))
	c.Issuer = cmp.Or(c.Issuer, m.Login.Issuer)
	c.LoginName = cmp.Or(c.LoginName, m.Login.Username)
	c.LoginPassword = cmp.Or(c.LoginPassword, m.Login.Password)
	if m.Call == "prearranged" { // Such a group refuses the default.
		c.Call = m.Call
	}
	return nil
}
