package registry

import (
	"maps"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
)

// typeRules is what the catalog and the partner add to an endpoint's own types. Fan-out finds it ready in the target.
type typeRules struct {
	// included has what the catalog includes under the endpoint's types.
	included []string
	allowed  filter.Allowed
	// urlUnder has, for an included type, the name in type_urls that includes it.
	urlUnder map[string]string
}

// WithIncluded returns names and patterns together with the types that the catalog includes under them.
func (r *Registry) WithIncluded(patterns []string) []string {
	return slices.Concat(patterns, r.current.Load().includedUnder(patterns))
}

// Allowed returns the types that a partner may have. An unknown one, and so an operator, may have all.
func (r *Registry) Allowed(partnerID string) filter.Allowed {
	current := r.current.Load()
	return current.allowed(find(current.accounts, partnerID).partner)
}

func (v *view) allowed(partner *Partner) filter.Allowed {
	if partner == nil || partner.AllowedTypes == nil {
		return nil
	}
	if included := v.includedUnder(partner.AllowedTypes); included != nil {
		return slices.Concat(partner.AllowedTypes, included)
	}
	// A thousand endpoints can share this one.
	return partner.AllowedTypes
}

func (v *view) includedUnder(names []string) (included []string) {
	for _, name := range names {
		included = append(included, includesOf(find(v.eventTypes, name))...)
	}
	slices.Sort(included)
	return slices.Compact(included)
}

func includesOf(eventType *catalog.EventType) []string {
	if eventType == nil {
		return nil
	}
	return eventType.Includes
}

func (v *view) typeRulesOf(endpoint *Endpoint, partner *Partner) typeRules {
	rules := typeRules{included: v.includedUnder(endpoint.Types), allowed: v.allowed(partner)}
	// If two names include one type, the last in the alphabet has it, in every process alike.
	for _, name := range slices.Sorted(maps.Keys(endpoint.TypeURLs)) {
		for _, included := range includesOf(find(v.eventTypes, name)) {
			if rules.urlUnder == nil {
				rules.urlUnder = map[string]string{}
			}
			rules.urlUnder[included] = name
		}
	}
	return rules
}

// markUsersOfType has the endpoints compiled again whose typeRules depend on what this type includes.
func (b *builder) markUsersOfType(name string) {
	for _, held := range b.next.accounts.Scan {
		allowedByName := held.partner != nil && slices.Contains(held.partner.AllowedTypes, name)
		for _, target := range held.live {
			if _, hasURL := target.TypeURLs[name]; allowedByName || hasURL || slices.Contains(target.Types, name) {
				b.stale[target.ID.String()] = true
			}
		}
	}
}
