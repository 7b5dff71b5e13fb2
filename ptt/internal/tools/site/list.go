package site

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"bodycam/ptt/internal/network/config"
	sipx "bodycam/ptt/internal/sip"
)

// List is "mcvideod list".
type List struct {
	Flag
	JSON bool `name:"json" help:"Print one JSON object per line."`
}

// listed is a user, or what is left of a withdrawn one.
type listed struct {
	Name       string    `json:"name"`
	ID         string    `json:"id"`
	Groups     []string  `json:"groups,omitempty"`
	Dispatcher bool      `json:"dispatcher"`
	Withdrawn  bool      `json:"withdrawn"`
	Since      time.Time `json:"withdrawn_at,omitzero"`
}

// rosterOf returns the users in the file's order.
func rosterOf(c config.Config) []listed {
	var users []listed
	index := map[string]int{}
	for _, u := range c.Users {
		index[sipx.Canonical(u.ID)] = len(users)
		users = append(users, listed{Name: nameOf(u), ID: u.ID})
	}
	for _, g := range c.Groups {
		for _, m := range c.MembersOf(g) {
			u := &users[index[sipx.Canonical(m.User)]]
			u.Groups = append(u.Groups, g.ID)
			u.Dispatcher = u.Dispatcher || m.Dispatcher
		}
	}
	for _, w := range c.Withdrawn {
		if _, known := index[sipx.Canonical(w.ID)]; !known {
			index[sipx.Canonical(w.ID)] = len(users)
			users = append(users, listed{Name: userPart(w.ID), ID: w.ID})
		}
		u := &users[index[sipx.Canonical(w.ID)]]
		u.Withdrawn = true
		u.Since = w.Time
	}
	return users
}

// Run prints the users of the file.
func (c *List) Run() error { return c.run(os.Stdout) }

func (c *List) run(out io.Writer) error {
	path, err := config.Locate(c.Config)
	if err != nil {
		return err
	}
	conf, err := config.Load(path)
	if err != nil {
		return err
	}
	if c.JSON {
		for _, u := range rosterOf(conf) {
			if err := json.NewEncoder(out).Encode(u); err != nil {
				return err
			}
		}
		return nil
	}
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "NAME\tID\tGROUPS\tSTATE")
	for _, u := range rosterOf(conf) {
		var groups []string
		for _, id := range u.Groups {
			groups = append(groups, userPart(id))
		}
		fmt.Fprintf(columns, "%s\t%s\t%s\t%s\n", tidy(u.Name), u.ID, strings.Join(groups, ","), u.state())
	}
	return columns.Flush()
}

func (u listed) state() string {
	switch {
	case u.Withdrawn && u.Since.IsZero():
		return "withdrawn"
	case u.Withdrawn:
		return "withdrawn " + u.Since.UTC().Format(time.RFC3339)
	case u.Dispatcher:
		return "admitted as dispatcher"
	}
	return "admitted"
}
