package registry

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// Target is an endpoint with all that it inherits, compiled for sending.
type Target struct {
	Endpoint
	// Problem says why nothing can be sent. Then only the Route and Selection are reliable.
	Problem error

	Contract *profile.Profile
	// Rules is the profile's policy, overlaid by the partner's and the endpoint's.
	Rules policy.Policy
	// Selection is nil for an endpoint without a filter.
	Selection         *filter.Filter
	Keys              []profile.Key
	ClientCertificate *tls.Certificate

	urls             map[string]*url.URL
	sealedWithOldKey bool
}

// Settings is the part of a target that the sender's core decides by. A nil target is an unknown endpoint.
func (t *Target) Settings() delivery.Settings {
	switch {
	case t == nil:
		return delivery.Settings{}
	case t.Deleted || t.Problem != nil:
		return delivery.Settings{PartnerID: t.PartnerID, Deleted: t.Deleted, Status: t.Status}
	}
	return delivery.Settings{PartnerID: t.PartnerID, Policy: &t.Rules, Status: t.Status, StatusSince: t.StatusSince, Activation: t.Activation, RateLimit: t.RateLimit}
}

// Wants is the one answer to "does this endpoint want this event?", for fan-out, backfills, traces and test events.
func (t *Target) Wants(subject *filter.Subject) (filter.Decision, error) {
	return filter.Subscription{Types: t.Types, Filter: t.Selection}.Decide(subject)
}

// Polled says whether a new delivery is done as soon as it is in the feed. At an endpoint that is not active, it waits.
func (t *Target) Polled() bool { return t.Poll && t.Status == policy.Active }

// AddressFor returns where events of a type go: its own URL, else that of the longest pattern, else the endpoint's.
func (t *Target) AddressFor(eventType string) (*url.URL, *Basic) {
	best := ""
	for pattern := range t.TypeURLs {
		if best != eventType && (pattern == eventType || len(pattern) > len(best) && filter.MatchesType([]string{pattern}, eventType)) {
			best = pattern
		}
	}
	if best == "" {
		return t.urls[""], t.URL.Basic
	}
	return t.urls[best], t.TypeURLs[best].Basic
}

// Compile checks an endpoint against its partner and profile. Its errors name the field at fault.
func (r *Registry) Compile(endpoint Endpoint, partner *Partner) (*Target, error) {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return r.cache.compile(endpoint, partner)
}

// Terms returns the profile and the policy that an endpoint has under its stored partner.
func (r *Registry) Terms(endpoint Endpoint) (*profile.Profile, policy.Policy, error) {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return r.cache.terms(endpoint, r.cache.partners[endpoint.PartnerID])
}

func (c *cache) terms(endpoint Endpoint, partner *Partner) (*profile.Profile, policy.Policy, error) {
	if partner == nil {
		return nil, policy.Policy{}, fmt.Errorf("partner_id: the partner %s is missing or damaged", endpoint.PartnerID)
	}
	name := cmp.Or(endpoint.Profile, partner.Profile)
	contract := c.profiles[name]
	if contract == nil {
		return nil, policy.Policy{}, fmt.Errorf("profile: there is no profile %.64q", name)
	}
	rules := policy.Resolve(contract.Policy, partner.Policy, endpoint.Policy)
	rules.MaxInFlight = cmp.Or(endpoint.MaxInFlight, rules.MaxInFlight)
	return contract, rules, nil
}

func (c *cache) compile(endpoint Endpoint, partner *Partner) (_ *Target, err error) {
	target := &Target{Endpoint: endpoint}
	if target.Contract, target.Rules, err = c.terms(endpoint, partner); err != nil {
		return nil, err
	}
	if endpoint.Filter != "" {
		if target.Selection, err = filter.Compile(endpoint.Filter); err != nil {
			return nil, fmt.Errorf("filter: %w", err)
		}
	}
	for name, value := range endpoint.Headers {
		if err := target.Contract.CheckHeader(name, value.Reveal()); err != nil {
			return nil, fmt.Errorf("headers.%.64s: %w", name, err)
		}
	}
	if pair := endpoint.Auth.Certificate; pair != nil {
		parsed, err := tls.X509KeyPair([]byte(pair.Chain), []byte(pair.PrivateKey.Reveal()))
		if err != nil {
			return nil, errors.New("auth.certificate: must be a certificate and its private key, both in PEM")
		}
		target.ClientCertificate = &parsed
	}
	if err := target.compileKeys(); err != nil {
		return nil, fmt.Errorf("secret: %w", err)
	}
	return target, target.compileURLs()
}

// compileKeys leaves out an old secret that the profile cannot use, so that a rotation can go with a change of profile.
func (t *Target) compileKeys() error {
	for index, stored := range t.Secrets {
		if key, err := t.Contract.Key(stored); err == nil {
			t.Keys = append(t.Keys, key)
		} else if index == 0 {
			return err
		}
	}
	if len(t.Keys) == 0 {
		return errors.New("is required")
	}
	if t.Pending != nil && t.Pending.Secret != nil {
		_, err := t.Contract.Key(*t.Pending.Secret)
		return err
	}
	return nil
}

func (t *Target) compileURLs() (err error) {
	t.urls = make(map[string]*url.URL, 1+len(t.TypeURLs))
	if t.urls[""], err = url.Parse(t.URL.URL.Reveal()); err != nil {
		return errors.New("url: is not a valid URL")
	}
	for pattern, address := range t.TypeURLs {
		if t.urls[pattern], err = url.Parse(address.URL.Reveal()); err != nil {
			return fmt.Errorf("type_urls.%s: is not a valid URL", pattern)
		}
	}
	return nil
}

func broken(endpoint Endpoint, problem error) *Target {
	target := &Target{Endpoint: endpoint, Problem: problem}
	if endpoint.Filter != "" {
		target.Selection, _ = filter.Compile(endpoint.Filter) // Without its filter the endpoint gets too much, and loses nothing.
	}
	return target
}
