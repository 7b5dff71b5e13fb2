package config

import (
	"fmt"
	"slices"
	"time"

	sipx "bodycam/ptt/internal/sip"
)

// Withdrawal shuts a user out, whatever the other tables say. Its [[users]] table may
// stay or go.
type Withdrawal struct {
	// The user's MCVideo ID. Required.
	ID string `toml:"id"`
	// When the user was withdrawn, for the record.
	Time time.Time `toml:"time"`
}

// Roster is who may use the site: the users who are not withdrawn, and the groups with
// all such members, whether the group names the user or the user names the group.
type Roster struct {
	Users  []User
	Groups []Group
}

// Roster needs a valid configuration. It may be given further users who are withdrawn.
func (c *Config) Roster(further ...string) Roster {
	withdrawn := map[string]bool{}
	for _, id := range further {
		withdrawn[sipx.Canonical(id)] = true
	}
	for _, w := range c.Withdrawn {
		withdrawn[sipx.Canonical(w.ID)] = true
	}
	var r Roster
	for _, u := range c.Users {
		if !withdrawn[sipx.Canonical(u.ID)] {
			r.Users = append(r.Users, u)
		}
	}
	for _, g := range c.Groups {
		g.Members = slices.DeleteFunc(c.MembersOf(g), func(m Member) bool { return withdrawn[sipx.Canonical(m.User)] })
		r.Groups = append(r.Groups, g)
	}
	return r
}

// MembersOf returns a group's own list, and then the other users who name the group.
// Withdrawn users are included.
func (c *Config) MembersOf(g Group) []Member {
	members := slices.Clone(g.Members)
	listed := map[string]bool{}
	for _, m := range members {
		listed[sipx.Canonical(m.User)] = true
	}
	isGroup := func(id string) bool { return sipx.SameURI(id, g.ID) }
	for _, u := range c.Users {
		if slices.ContainsFunc(u.Groups, isGroup) && !listed[sipx.Canonical(u.ID)] {
			members = append(members, Member{User: u.ID, Dispatcher: u.Dispatcher})
		}
	}
	return members
}

// validateRoster is given the canonical IDs of the groups.
func (c *Config) validateRoster(root checker, groups map[string]bool) {
	for i, u := range c.Users {
		at := root.in("users", i)
		for _, id := range u.Groups {
			at.refuse(!groups[sipx.Canonical(id)], "groups", fmt.Sprintf("%q has no [[groups]] table", id))
		}
		at.refuse(u.Dispatcher && len(u.Groups) == 0, "dispatcher", "needs groups; or set it in the group's members")
	}
	for i, g := range c.Groups {
		root.in("groups", i).refuse(len(c.MembersOf(g)) == 0, "members", `at least one is required, such as members = [{user = "sip:unit7@example.org"}]`)
	}
	for i, w := range c.Withdrawn {
		root.in("withdrawn", i).uri("id", w.ID)
	}
}
