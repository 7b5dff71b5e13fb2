package authority

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"

	"bodycam/ptt/internal/proto/mikey"
	"bodycam/ptt/internal/proto/xcap"
)

const (
	// sentKeys is how many of a group's newest keys its members are sent.
	sentKeys = 3
	// maxKeys is how many are kept. A camera that was switched off may still send under an older
	// key, so each is kept until it expires, to be revoked at the relay if a holder leaves.
	maxKeys = 64
)

// groupKey is a GMK, and who may have it.
type groupKey struct {
	Key     mikey.Key        `json:"key"`
	Times   mikey.Parameters `json:"parameters"`
	Members []string         `json:"members"`
}

// rekey returns a group's keys, oldest first, as they should be now.
//
// A key is replaced after its lifetime, and expires after twice that, which lets a
// group go on while this service is down. A newcomer never gets a key that was in
// use before, and when a member leaves, every key that they hold is revoked.
//
// Every key is active at once, and later than the one before. A key that was sent ahead
// of its time would outrank its replacement at a client that missed its revocation.
func rekey(keys []groupKey, g Group, lifetime time.Duration, now time.Time) []groupKey {
	now = now.Truncate(time.Second).UTC()
	members := slices.Sorted(slices.Values(g.Members))
	keys = slices.Clone(keys)
	activation := now.Add(-mikey.MaxSkew) // at once, even by a clock that lags
	if len(keys) > 0 {
		last := keys[len(keys)-1]
		if slices.Equal(last.Members, members) && now.Before(last.Times.Expiry.Add(-lifetime)) {
			return keys
		}
		for i := range keys {
			left := slices.ContainsFunc(keys[i].Members, func(m string) bool { return !slices.Contains(members, m) })
			keys[i].Times.Revoked = keys[i].Times.Revoked || left
		}
		if !activation.After(last.Times.Activation) {
			activation = last.Times.Activation.Add(time.Second)
		}
	}
	times := mikey.Parameters{Activation: activation.Truncate(time.Second), Expiry: now.Add(2 * lifetime), Groups: []string{g.ID}}
	keys = append(keys, groupKey{mikey.NewKey(mikey.GMK), times, members})
	for len(keys) > maxKeys || (len(keys) > sentKeys && now.After(keys[0].Times.Expiry)) {
		keys = keys[1:]
	}
	return keys
}

func sent(keys []groupKey) []groupKey { return keys[max(0, len(keys)-sentKeys):] }

// groupKeys is the group management server's store of keys.
type groupKeys struct {
	config Config
	issuer *mikey.Issuer
	log    *slog.Logger

	mu      sync.Mutex
	groups  []Group
	keys    map[string][]groupKey
	version string
	changed chan struct{} // Closed when version changes.

	// These belong to seal.
	number uint64
	signer *mikey.KeySet
	sealed map[sealing]string
}

// sealing names one message.
type sealing struct {
	key     mikey.KeyID
	revoked bool
	user    string
}

func (g *groupKeys) path() string { return filepath.Join(g.config.Dir, "groups.json") }

func loadGroupKeys(config Config, issuer *mikey.Issuer, log *slog.Logger) (g *groupKeys, err error) {
	g = &groupKeys{config: config, issuer: issuer, log: log, changed: make(chan struct{})}
	g.keys, err = readFile[map[string][]groupKey](g.path())
	if errors.Is(err, fs.ErrNotExist) {
		return g, nil
	}
	return g, err
}

func (g *groupKeys) setGroups(groups []Group, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.groups = groups
	defer g.announce() // The documents may have changed, if no key has.
	return g.update(now)
}

func (g *groupKeys) renew(now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.update(now)
}

// update gives out no key before it is on disk.
func (g *groupKeys) update(now time.Time) error {
	next := map[string][]groupKey{}
	for _, group := range g.groups {
		if !group.HopByHop {
			next[group.ID] = rekey(g.keys[group.ID], group, g.config.GroupKeyLifetime, now)
		}
	}
	if reflect.DeepEqual(next, g.keys) {
		return nil
	}
	if err := writeFile(g.path(), next); err != nil {
		return err
	}
	for id, keys := range next {
		if !reflect.DeepEqual(keys, g.keys[id]) {
			g.log.Info("group key made", "group", id, "key", keys[len(keys)-1].Key.String())
		}
	}
	g.keys = next
	g.announce()
	return nil
}

func (g *groupKeys) announce() {
	g.version = strconv.Quote(rand.Text())
	close(g.changed)
	g.changed = make(chan struct{})
}

func (g *groupKeys) watch() (version string, changed <-chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.version, g.changed
}

// seal returns a user's keys of a group. Only one call may run at a time.
func (g *groupKeys) seal(group, user string, now time.Time) ([]xcap.SealedKey, error) {
	g.mu.Lock()
	all := g.keys
	g.mu.Unlock()
	if err := g.prepare(all, now); err != nil {
		return nil, err
	}
	var sealed []xcap.SealedKey
	for _, k := range sent(all[group]) {
		if !slices.Contains(k.Members, user) {
			continue
		}
		name := sealing{k.Key.ID, k.Times.Revoked, user}
		if g.sealed[name] == "" {
			k.Key.Parameters = &k.Times
			g.sealed[name] = hex.EncodeToString(g.signer.Seal(k.Key, user, now))
		}
		sealed = append(sealed, xcap.SealedKey{ID: k.Key.ID.String(), Message: g.sealed[name]})
	}
	return sealed, nil
}

// prepare gets the GMS's key set for now, and forgets the messages of keys that are sent no more.
func (g *groupKeys) prepare(all map[string][]groupKey, now time.Time) error {
	number := g.issuer.Number(now)
	if g.signer != nil && g.number == number {
		kept := map[mikey.KeyID]bool{}
		for _, keys := range all {
			for _, k := range sent(keys) {
				kept[k.Key.ID] = true
			}
		}
		maps.DeleteFunc(g.sealed, func(name sealing, _ string) bool { return !kept[name.key] })
		return nil
	}
	domain, err := mikey.NewDomain(g.issuer.Certificate)
	if err != nil {
		return err
	}
	g.number = number
	g.sealed = map[sealing]string{}
	g.signer, err = domain.Validate(g.issuer.Issue(g.config.GMS, number))
	return err
}
