package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"bodycam/ptt/internal/proto/kms"
	"bodycam/ptt/internal/proto/mikey"
)

// The ways in which a key that we hold is of no use.
var (
	ErrExpired = errors.New("expired key")
	ErrRevoked = errors.New("revoked key")
)

// maxValidated is above the three key sets that are stored. Each takes half a megabyte.
const maxValidated = 4

// validated remembers the checks of certificates and key sets, which take a pairing each.
type validated struct {
	mu          sync.Mutex
	certificate mikey.Certificate
	domain      *mikey.Domain
	sets        map[string]*mikey.KeySet // by the signing key
}

func (v *validated) keySet(certificate mikey.Certificate, material mikey.Material) (*mikey.KeySet, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.domain == nil || !reflect.DeepEqual(v.certificate, certificate) {
		domain, err := mikey.NewDomain(certificate)
		if err != nil {
			return nil, err
		}
		v.certificate = certificate
		v.domain = domain
		v.sets = nil
	}
	name := fmt.Sprintf("%v %x", material, slices.Concat(material.SigningKey, material.ValidationToken, material.ReceiverKey))
	if set := v.sets[name]; set != nil {
		return set, nil
	}
	set, err := v.domain.Validate(material)
	if err != nil {
		return nil, err
	}
	if v.sets == nil || len(v.sets) == maxValidated {
		v.sets = map[string]*mikey.KeySet{}
	}
	v.sets[name] = set
	return set, nil
}

func checkValidity(what string, v kms.Validity, at time.Time) error {
	switch {
	case v.Revoked:
		return fmt.Errorf("%w: the KMS has revoked %s", ErrRevoked, what)
	case !v.Until.IsZero() && at.After(v.Until):
		return fmt.Errorf("%w: %s ended on %s", ErrExpired, what, v.Until.UTC().Format(time.DateTime))
	}
	return nil
}

// ErrNoKeySet reports that the KMS has never answered.
var ErrNoKeySet = errors.New("the KMS has given us no keys yet")

// keySetAt returns the stored key set for a time.
func (a *Account) keySetAt(at time.Time) (*mikey.KeySet, error) {
	stored := a.store.read()
	if stored.Certificate == nil || len(stored.KeySets) == 0 {
		return nil, ErrNoKeySet
	}
	if err := checkValidity("its certificate", stored.Certificate.Validity, at); err != nil {
		return nil, err
	}
	calendar := stored.Certificate.Calendar
	number := calendar.Number(at)
	for _, set := range stored.KeySets {
		if set.Number != number {
			continue
		}
		if err := checkValidity("our key set", set.Validity, at); err != nil {
			return nil, err
		}
		return a.validated.keySet(stored.Certificate.Certificate, set.Material)
	}
	if number < stored.KeySets[0].Number {
		return nil, fmt.Errorf("%w: %s is before our keys begin", ErrClock, at.UTC().Format(time.DateTime))
	}
	return nil, fmt.Errorf("%w: we hold no key set for %s", ErrExpired, at.UTC().Format(time.DateTime))
}

// Seal returns a message that carries a key to a user.
func (a *Account) Seal(key mikey.Key, to string) ([]byte, error) {
	now := time.Now()
	set, err := a.keySetAt(now)
	if err != nil {
		return nil, err
	}
	return set.Seal(key, to, now), nil
}

// ThisPeriod returns the parameters of a key that serves from now to the end of the key
// period, or nil before the KMS has answered.
func (a *Account) ThisPeriod() *mikey.Parameters {
	c := a.store.read().Certificate
	if c == nil {
		return nil
	}
	now := time.Now()
	return &mikey.Parameters{Activation: now, Expiry: c.Start(c.Number(now) + 1).Add(-time.Second)}
}

// Open returns a key that from has just sealed to us. It takes some milliseconds, and no I/O.
func (a *Account) Open(data []byte, from string) (mikey.Key, error) {
	m, err := mikey.Decode(data)
	if err != nil {
		return mikey.Key{}, err
	}
	if skew := time.Since(m.Time).Round(time.Second); skew.Abs() > mikey.MaxSkew {
		return mikey.Key{}, fmt.Errorf("%w: the time of a key message is %v from ours", ErrClock, skew.Abs())
	}
	set, err := a.keySetAt(m.Time)
	if err != nil {
		return mikey.Key{}, err
	}
	key, err := set.Open(m, from)
	if err != nil {
		return mikey.Key{}, err
	}
	return key, checkKey(key, time.Now())
}

// maxSpent is how many keys are remembered, whatever their age. It is above the private
// calls that one client can take in ten minutes.
const maxSpent = 256

// OpenOnce is Open for a key that we will send with, and so must never take twice. It
// waits for the disk.
func (a *Account) OpenOnce(data []byte, from string) (mikey.Key, error) {
	key, err := a.Open(data, from)
	if err != nil {
		return mikey.Key{}, err
	}
	now := time.Now()
	taken := false
	err = a.store.change(func(c *cache) { taken = c.spend(key.ID, now) })
	if !taken {
		return mikey.Key{}, fmt.Errorf("%v has been used before, or too many keys have come", key)
	}
	return key, err
}

// spend notes a key, and reports whether it may be used. To make room it forgets the
// oldest, but only once Open refuses that one's message.
func (c *cache) spend(id mikey.KeyID, now time.Time) bool {
	kept := c.Spent
	if slices.ContainsFunc(kept, func(s spent) bool { return s.ID == id }) {
		return false
	}
	if len(kept) >= maxSpent {
		if now.Sub(kept[0].At).Abs() <= 2*mikey.MaxSkew {
			return false
		}
		kept = kept[1:]
	}
	c.Spent = append(slices.Clone(kept), spent{id, now})
	return true
}

// fetchKeys stores the certificate, and the key sets of this period and the next.
func (a *Account) fetchKeys(ctx context.Context) error {
	p := a.provision()
	if a.config.NoKeys || p.User == "" {
		return nil
	}
	answer, err := a.askKMS(ctx, p, kms.PathInit)
	if err != nil {
		return err
	}
	certificate := answer.Certificate
	if certificate == nil || certificate.Period == 0 {
		return errors.New("the KMS sends no root certificate with a key period")
	}
	now := time.Now()
	if err := checkValidity("its certificate", certificate.Validity, now); err != nil {
		return cmp.Or(a.store.change(func(c *cache) { c.Certificate = certificate }), err)
	}
	number := certificate.Number(now)
	sets, err := a.askKeySets(ctx, p, certificate, kms.PathKeys, number-1, number+1)
	if err != nil {
		return err
	}
	for _, wanted := range []uint64{number, number + 1} {
		if slices.ContainsFunc(sets, func(s kms.KeySet) bool { return s.Number == wanted }) {
			continue
		}
		// A KMS may keep the next period's keys until it is near, so only keySetAt decides.
		more, _ := a.askKeySets(ctx, p, certificate, pathAt(p.User, certificate.Start(wanted)), wanted, wanted)
		sets = append(sets, more...)
	}
	// A clock that is wrongly ahead must not cost us the keys of the true present.
	first := min(number, certificate.Number(a.web.serverTime())) - 1
	if err := a.store.change(func(c *cache) { c.keep(certificate, sets, first) }); err != nil {
		return err
	}
	_, err = a.keySetAt(now)
	return err
}

// keep takes new key sets, and those stored that are still of use.
func (c *cache) keep(certificate *kms.Certificate, sets []kms.KeySet, first uint64) {
	if c.Certificate != nil && reflect.DeepEqual(c.Certificate.Certificate, certificate.Certificate) {
		sets = append(sets, c.KeySets...)
	}
	sets = slices.DeleteFunc(sets, func(s kms.KeySet) bool { return s.Number < first })
	slices.SortStableFunc(sets, func(a, b kms.KeySet) int { return cmp.Compare(a.Number, b.Number) })
	c.KeySets = slices.CompactFunc(sets, func(a, b kms.KeySet) bool { return a.Number == b.Number })
	c.Certificate = certificate
}

func pathAt(user string, at time.Time) string {
	return fmt.Sprintf("%s/%s/%016X", kms.PathKeys, url.PathEscape(user), mikey.NTP(at))
}

// askKeySets returns our valid or revoked key sets from first to last.
func (a *Account) askKeySets(ctx context.Context, p Provision, certificate *kms.Certificate, path string, first, last uint64) ([]kms.KeySet, error) {
	answer, err := a.askKMS(ctx, p, path)
	if err != nil {
		return nil, err
	}
	var sets []kms.KeySet
	for _, set := range answer.KeySets {
		if set.User != p.User || set.Number < first || set.Number > last {
			continue
		}
		if !set.Revoked {
			if _, err := a.validated.keySet(certificate.Certificate, set.Material); err != nil {
				return nil, err
			}
		}
		sets = append(sets, set)
	}
	return sets, nil
}

func (a *Account) askKMS(ctx context.Context, p Provision, path string) (kms.Answer, error) {
	if p.kms == "" {
		return kms.Answer{}, errors.New("no initial configuration names the KMS: set its address")
	}
	target := strings.TrimSuffix(strings.TrimSuffix(p.kms, "/"), kms.PathRoot) + path
	request := kms.Header{User: p.User, KMS: p.kms, URL: target, Time: time.Now()}
	if c := a.store.read().Certificate; c != nil {
		request.KMS = c.KMS
	}
	transport := kms.NewTransport(p.User, a.config.Transport, a.config.Integrity)
	answer, err := a.Request(ctx, http.MethodPost, target, http.Header{"Content-Type": {kms.ContentType}}, request.Request(transport))
	if err != nil {
		return kms.Answer{}, fmt.Errorf("ask the KMS: %w", err)
	}
	if answer.Status != http.StatusOK {
		return kms.Answer{}, answer.failure("KMS")
	}
	return kms.ParseAnswer(answer.Data, transport)
}

// keySetFor returns the key set for a message of any age, asking the KMS if need be.
func (a *Account) keySetFor(ctx context.Context, p Provision, m *mikey.Message) (*mikey.KeySet, error) {
	set, err := a.keySetAt(m.Time)
	certificate := a.store.read().Certificate
	if err == nil || certificate == nil || errors.Is(err, ErrRevoked) {
		return set, err
	}
	number := certificate.Number(m.Time)
	sets, err := a.askKeySets(ctx, p, certificate, pathAt(p.User, m.Time), number, number)
	if err != nil {
		return nil, err
	}
	if len(sets) == 0 || sets[0].Revoked {
		return nil, fmt.Errorf("%w: the KMS gives no key set for %s", ErrExpired, m.Time.Format(time.DateTime))
	}
	return a.validated.keySet(certificate.Certificate, sets[0].Material)
}
