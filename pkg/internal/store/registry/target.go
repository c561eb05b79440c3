package registry

import (
	"crypto/tls"
	"net/url"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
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

	urls map[string]*url.URL
	// profileName and maxWaiting are set even with a Problem, if the partner is known.
	profileName      string
	maxWaiting       int64
	sealedWithOldKey bool
	typeRules        typeRules
}

// Settings is the part of a target that the sender's core decides by. A nil target is an unknown endpoint.
func (t *Target) Settings() delivery.Settings {
	switch {
	case t == nil:
		return delivery.Settings{}
	case t.Deleted || t.Problem != nil:
		return delivery.Settings{PartnerID: t.PartnerID, MaxWaiting: t.maxWaiting, Deleted: t.Deleted, Status: t.Status}
	}
	return delivery.Settings{
		PartnerID: t.PartnerID, MaxWaiting: t.maxWaiting, Policy: &t.Rules,
		Status: t.Status, StatusSince: t.StatusSince, Activation: t.Activation, RateLimit: t.RateLimit,
	}
}

// Wants is the one answer to "does this endpoint want this event?", for fan-out, backfills, traces and test events.
func (t *Target) Wants(subject *filter.Subject) (filter.Decision, error) {
	return filter.Subscription{Types: t.Types, Included: t.typeRules.included, Allowed: t.typeRules.allowed, Filter: t.Selection}.Decide(subject)
}

// PatternCount is how many names and patterns Wants may compare a type with.
func (t *Target) PatternCount() int {
	return len(t.Types) + len(t.typeRules.included) + len(t.typeRules.allowed)
}

// MayResend says whether an earlier delivery of this type can be sent again. The endpoint need not subscribe to it still.
func (t *Target) MayResend(eventType string) bool {
	return t.typeRules.allowed.Has(eventType) || eventType == catalog.TestType
}

// Polled says whether a new delivery is done as soon as it is in the feed. At an endpoint that is not active, it waits.
func (t *Target) Polled() bool { return t.Poll && t.Status == policy.Active }

// AddressFor returns where events of a type go: its own URL, else that of a type which includes it,
// else that of the longest pattern, else the endpoint's.
func (t *Target) AddressFor(eventType string) (*url.URL, *Basic) {
	best := ""
	for pattern := range t.TypeURLs {
		if best != eventType && (pattern == eventType || len(pattern) > len(best) && filter.MatchesType([]string{pattern}, eventType)) {
			best = pattern
		}
	}
	if including := t.typeRules.urlUnder[eventType]; including != "" && best != eventType {
		best = including
	}
	if best == "" {
		return t.urls[""], t.URL.Basic
	}
	return t.urls[best], t.TypeURLs[best].Basic
}
