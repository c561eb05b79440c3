package registry

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"reflect"

	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// Compile checks an endpoint against its partner and profile. Its errors name the field at fault.
func (r *Registry) Compile(endpoint Endpoint, partner *Partner) (*Target, error) {
	current := r.current.Load()
	return current.compile(endpoint, partner, current.target(endpoint.ID))
}

// Terms returns the profile and the policy that an endpoint has under its stored partner.
func (r *Registry) Terms(endpoint Endpoint) (*profile.Profile, policy.Policy, error) {
	current := r.current.Load()
	return current.terms(endpoint, find(current.accounts, endpoint.PartnerID).partner)
}

func profileOf(endpoint Endpoint, partner *Partner) string {
	return cmp.Or(endpoint.Profile, partner.Profile)
}

func (v *view) terms(endpoint Endpoint, partner *Partner) (*profile.Profile, policy.Policy, error) {
	if partner == nil {
		return nil, policy.Policy{}, fmt.Errorf("partner_id: the partner %s is missing or damaged", endpoint.PartnerID)
	}
	name := profileOf(endpoint, partner)
	contract := find(v.profiles, name)
	if contract == nil {
		return nil, policy.Policy{}, fmt.Errorf("profile: there is no profile %.64q", name)
	}
	rules := policy.Resolve(contract.Policy, partner.Policy, endpoint.Policy)
	rules.MaxInFlight = cmp.Or(endpoint.MaxInFlight, rules.MaxInFlight)
	return contract, rules, nil
}

// compile takes over each part of the previous target, if there is one, whose source is the same. That saves
// the parsing, and keeps the connections that were opened with a certificate, since their pool goes by its pointer.
func (v *view) compile(endpoint Endpoint, partner *Partner, previous *Target) (*Target, error) {
	contract, rules, err := v.terms(endpoint, partner)
	if err != nil {
		return nil, err
	}
	target := &Target{Endpoint: endpoint, Contract: contract, Rules: rules}
	if err := target.compileFilter(previous); err != nil {
		return nil, fmt.Errorf("filter: %w", err)
	}
	for name, value := range endpoint.Headers {
		if err := contract.CheckHeader(name, value.Reveal()); err != nil {
			return nil, fmt.Errorf("headers.%.64s: %w", name, err)
		}
	}
	if err := target.compileCertificate(previous); err != nil {
		return nil, err
	}
	if err := target.compileKeys(previous); err != nil {
		return nil, fmt.Errorf("secret: %w", err)
	}
	return target, target.compileURLs()
}

func (t *Target) compileFilter(previous *Target) (err error) {
	switch {
	case t.Filter == "":
	case previous != nil && previous.Selection != nil && previous.Filter == t.Filter:
		t.Selection = previous.Selection
	default:
		t.Selection, err = filter.Compile(t.Filter)
	}
	return err
}

func (t *Target) compileCertificate(previous *Target) error {
	switch pair := t.Auth.Certificate; {
	case pair == nil:
	case previous != nil && previous.ClientCertificate != nil && *previous.Auth.Certificate == *pair:
		t.ClientCertificate = previous.ClientCertificate
	default:
		parsed, err := tls.X509KeyPair([]byte(pair.Chain), []byte(pair.PrivateKey.Reveal()))
		if err != nil {
			return errors.New("auth.certificate: must be a certificate and its private key, both in PEM")
		}
		t.ClientCertificate = &parsed
	}
	return nil
}

// compileKeys leaves out an old secret that the profile cannot use, so that a rotation can go with a change of profile.
func (t *Target) compileKeys(previous *Target) error {
	if previous != nil && previous.Contract == t.Contract && reflect.DeepEqual(previous.Secrets, t.Secrets) && reflect.DeepEqual(previous.Pending, t.Pending) {
		t.Keys = previous.Keys
		return nil
	}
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

func broken(endpoint Endpoint, problem error, previous *Target) *Target {
	target := &Target{Endpoint: endpoint, Problem: problem}
	_ = target.compileFilter(previous) // Without its filter the endpoint gets too much, and loses nothing.
	return target
}
