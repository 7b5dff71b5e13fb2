package site

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"bodycam/ptt/internal/network/config"
	sipx "bodycam/ptt/internal/sip"
)

// Withdraw is "mcvideod withdraw".
type Withdraw struct {
	Names []string `arg:"" name:"name" help:"The cameras' names or IDs, as \"mcvideod list\" shows them."`
	Flag
}

// Run withdraws all of the cameras, or none. For one that is withdrawn already, it only
// tells the server again.
func (c *Withdraw) Run(ctx context.Context) error { return c.run(ctx, os.Stdout) }

func (c *Withdraw) run(ctx context.Context, out io.Writer) error {
	s, err := c.open(ctx)
	if err != nil {
		return err
	}
	defer s.lock.Close()
	users := rosterOf(s.Config)
	var tables, report []byte
	for _, name := range c.Names {
		u, err := findUser(users, name)
		if err != nil {
			return fmt.Errorf("%w; nothing was withdrawn", err)
		}
		if u.Withdrawn {
			report = fmt.Appendf(report, "%s (%s) was withdrawn already.\n", u.Name, u.ID)
			continue
		}
		u.Withdrawn = true
		tables = fmt.Appendf(tables, "\n[[withdrawn]]\nid = %s\ntime = %s\n", quoted(u.ID), time.Now().UTC().Format(time.RFC3339))
		report = fmt.Appendf(report, "Withdrew %s (%s).\n", u.Name, u.ID)
	}
	if tables != nil {
		if err := s.extend(tables); err != nil {
			return err
		}
	}
	fmt.Fprintf(out, "%s", report)
	err = s.tellServer(ctx, out)
	for _, line := range leftToDo(s.Config) {
		fmt.Fprintln(out, line)
	}
	return err
}

// findUser takes an ID, or else a name or an ID's user part that only one user has.
func findUser(users []listed, name string) (*listed, error) {
	var found []*listed
	var ids []string
	for i := range users {
		u := &users[i]
		if sipx.SameURI(name, u.ID) {
			return u, nil
		}
		if slices.Contains([]string{folded(u.Name), folded(userPart(u.ID))}, folded(name)) {
			found = append(found, u)
			ids = append(ids, u.ID)
		}
	}
	switch len(found) {
	case 0:
		return nil, fmt.Errorf(`the site has no %q; "mcvideod list" shows the names`, name)
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("%q could be any of %s; give the ID", name, strings.Join(ids, ", "))
}

// leftToDo names what a withdrawal in this file does not reach.
func leftToDo(c config.Config) (lines []string) {
	switch {
	case !c.Relays():
		lines = append(lines, "The relay runs apart, and follows only while it reaches these services. To be sure, withdraw the camera in its file too.")
	case c.Authority != nil && !c.HostsAuthority():
		lines = append(lines, "The key services run apart. Withdraw the camera in their file too, or it keeps the group's key.")
	}
	if c.Media.Key != "" {
		lines = append(lines, "The camera may hold media.key. Change that key here and on the other cameras.")
	}
	if c.Insecure {
		lines = append(lines, "This site is insecure, so anybody in range can read what it sends in the clear.")
	}
	return append(lines, "If the camera has credentials for an update server or an evidence store, revoke them there.")
}
