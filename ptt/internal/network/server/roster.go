package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"bodycam/internal/wake"
	"bodycam/ptt/internal/network/authority"
	"bodycam/ptt/internal/network/config"
	"bodycam/ptt/internal/network/control"
	sipx "bodycam/ptt/internal/sip"
)

// Reload puts the users, groups and members of a valid configuration into force, here and
// in the services that run in this process. Calls of the others go on. The settings of a
// group that exists, and all other sections, stay as they were at the start.
func (s *Server) Reload(c config.Config) error {
	err := errors.New(goingDown)
	s.locked(func(now time.Time) {
		if !s.stopping {
			s.latest = c
			err = s.enrol(now)
		}
	})
	if a := s.Authority(); a != nil {
		err = errors.Join(err, a.Reload(c))
		s.network.Revoke(a.Revoked().Keys)
	}
	return err
}

// followRevocations asks the authority what may no longer be served. One of an older
// release does not say. The lock must not be held.
func (s *Server) followRevocations(ctx context.Context) error {
	answer, err := s.keys.account.Request(ctx, http.MethodGet, s.keys.url+authority.PathRevoked, nil, nil)
	if err != nil || answer.Status != http.StatusOK {
		return err
	}
	var revoked authority.Revoked
	if err := json.Unmarshal(answer.Data, &revoked); err != nil {
		return err
	}
	s.locked(func(now time.Time) {
		if s.stopping {
			return
		}
		s.network.Revoke(revoked.Keys)
		if s.keys.hosted == nil && !slices.Equal(s.withdrawn, revoked.Users) {
			s.withdrawn = revoked.Users
			if err := s.enrol(now); err != nil {
				s.log.Error("users and groups not all changed", "error", err)
			}
		}
	})
	return nil
}

// enrol makes the users and groups those of the latest roster. A group that cannot be opened holds
// up nothing else.
func (s *Server) enrol(now time.Time) (failures error) {
	roster := s.latest.Roster(s.withdrawn...)
	before := s.userList
	s.enrolUsers(roster.Users)
	members := map[*group][]config.Member{}
	for _, c := range roster.Groups {
		g, err := s.enrolGroup(c)
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("group %s: %w", c.ID, err))
			continue
		}
		members[g] = c.Members
	}
	for _, g := range s.groupList { // One that has left the file keeps no members.
		failures = errors.Join(failures, s.setMembers(g, members[g], now))
	}
	for _, u := range before {
		if s.users[sipx.Canonical(u.ID)] != u {
			s.disconnect(u)
		}
	}
	return failures
}

// enrolUsers keeps the state of each user whose credentials are the same.
func (s *Server) enrolUsers(users []config.User) {
	known := s.users
	s.users = map[string]*user{}
	s.userList = nil
	for _, c := range users {
		u := known[sipx.Canonical(c.ID)]
		if u == nil || u.ID != c.ID || u.Username != c.Username || u.Password != c.Password || u.Token != c.Token {
			u = newUser(c, s.config.Limits.RequestsPerSecond)
		}
		u.Name = c.Name
		u.Aliases = c.Aliases
		s.users[sipx.Canonical(c.ID)] = u
		s.userList = append(s.userList, u)
	}
}

// enrolGroup returns a group, which it opens if it is new.
func (s *Server) enrolGroup(c config.Group) (*group, error) {
	if g := s.groups[sipx.Canonical(c.ID)]; g != nil {
		return g, nil
	}
	g := &group{Group: c}
	g.uri, _ = sipx.ParseURI(c.ID) // validated
	if err := s.openTrunk(g); err != nil {
		return nil, err
	}
	if err := s.openBearer(g); err != nil {
		return nil, err
	}
	s.groups[sipx.Canonical(c.ID)] = g
	s.groupList = append(s.groupList, g)
	return g, nil
}

// setMembers expels those who are members no more. A session that goes on keeps the rights
// with which it began.
func (s *Server) setMembers(g *group, members []config.Member, now time.Time) error {
	before := g.members
	g.members = map[*user]config.Member{}
	for _, m := range members {
		g.members[s.users[sipx.Canonical(m.User)]] = m
	}
	shrunk := false
	for u := range before {
		if _, stays := g.members[u]; !stays {
			s.expel(u, g)
			shrunk = true
		}
	}
	if shrunk && g.bearer != nil {
		return g.bearer.replace(now)
	}
	return nil
}

// expel ends all that a former member has in a group. Its alert and its emergency end too,
// since nobody could cancel them later.
func (s *Server) expel(u *user, g *group) {
	u.affiliations = slices.DeleteFunc(u.affiliations, func(other *group) bool { return other == g })
	if u.binding != nil {
		delete(u.binding.welcomed, g)
	}
	s.setAlert(u, u, g, false)
	c := g.call
	if c == nil {
		return
	}
	if invitation := c.invitations[u]; invitation != nil {
		invitation.cancel()
	}
	if x := c.byUser[u]; x != nil {
		x.hangUp("the user is no longer a member")
	}
	if !c.over() && c.raised[u] > control.Routine {
		delete(c.raised, u)
		c.followUrgency(&session{name: u.ID, private: c.private[u]})
	}
}

// disconnect ends the registration of a user who has gone, and closes its connection once
// the BYEs have had time to leave. Whatever it asks meanwhile is refused.
func (s *Server) disconnect(u *user) {
	s.log.Info("user removed", "user", u.ID)
	b := u.binding
	u.binding = nil
	u.claimed = nil
	u.presence = presence{}
	if b == nil || !b.direct {
		return
	}
	s.spawn(func() {
		wake.Sleep(s.ctx, farewell)
		s.locked(func(time.Time) {
			shares := func(other *user) bool { return other.binding != nil && other.binding.flow == b.flow }
			if !slices.ContainsFunc(s.userList, shares) {
				s.endpoint.Drop(b.flow)
			}
		})
	})
}

// findUser returns a user, or nil. The lock must not be held.
func (s *Server) findUser(id string) *user {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.users[sipx.Canonical(id)]
}
