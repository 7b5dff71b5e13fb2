package authority

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"bodycam/internal/conffile"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/reload"
	"bodycam/ptt/internal/proto/kms"
	sipx "bodycam/ptt/internal/sip"
)

// Command is "mcvideod authority".
type Command struct {
	Config string `required:"" placeholder:"FILE" help:"The configuration file. SIGHUP reads its users and groups again."`
	JSON   bool   `name:"json" help:"Log one JSON object per line."`
}

// Run serves until ctx ends.
func (c *Command) Run(ctx context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	if c.JSON {
		log = slog.New(slog.NewJSONHandler(os.Stderr, nil))
	}
	changes, conf, err := reload.Listen(c.Config, log)
	if err != nil {
		return err
	}
	defer changes.Close()
	if !conf.HostsAuthority() || conf.Authority.RelayPassword == "" {
		return errors.New(c.Config + " needs listen and relay_password in [authority]")
	}
	a, err := Open(conf, conf.Authority.RelayPassword, log)
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	running.Go(func() { changes.Serve(ctx, a.Reload) })
	a.Run(ctx)
	running.Wait()
	return nil
}

// Open is New for a configuration file that hosts the services.
func Open(c config.Config, relayPassword string, log *slog.Logger) (*Authority, error) {
	const day = 24 * time.Hour
	a := c.Authority
	certificate, err := conffile.ReadKeyPair(cmp.Or(a.Certificate, c.SIP.Certificate), cmp.Or(a.Key, c.SIP.Key))
	if err != nil {
		return nil, fmt.Errorf("authority.certificate: %w", err)
	}
	listen, _ := config.ListenAddr(a.Listen) // validated
	opened, err := New(Config{
		Listen:           listen.String(),
		URL:              a.URL,
		Certificate:      certificate,
		Dir:              a.StateDir,
		PSI:              c.PSI,
		GMS:              c.GMS(),
		RelayPassword:    relayPassword,
		KeyPeriod:        a.KeyPeriod.Or(30 * day),
		GroupKeyLifetime: a.GroupKeyLifetime.Or(7 * day),
		TokenLifetime:    a.TokenLifetime.Or(2 * day),
	}, directoryOf(c), log)
	if err != nil {
		return nil, fmt.Errorf("authority: %w", err)
	}
	return opened, nil
}

func directoryOf(c config.Config) (d Directory) {
	roster := c.Roster()
	ids := map[string]string{}
	for _, u := range roster.Users {
		ids[sipx.Canonical(u.ID)] = u.ID
		uri, _ := sipx.ParseURI(u.ID) // validated, as are the keys
		user := User{ID: u.ID, Names: sipx.Usernames(u.Username, uri), Password: u.LoginPassword}
		user.Transport, _ = kms.ParseSharedKey(u.TransportKey)
		user.Integrity, _ = kms.ParseSharedKey(u.IntegrityKey)
		d.Users = append(d.Users, user)
	}
	for _, g := range roster.Groups {
		group := Group{ID: g.ID, HopByHop: g.HopByHop}
		for _, m := range g.Members {
			group.Members = append(group.Members, ids[sipx.Canonical(m.User)])
		}
		d.Groups = append(d.Groups, group)
	}
	for _, w := range c.Withdrawn {
		d.Withdrawn = append(d.Withdrawn, w.ID)
	}
	return d
}

// Reload is SetDirectory for a configuration file.
func (a *Authority) Reload(c config.Config) error { return a.SetDirectory(directoryOf(c)) }
