package registry

import (
	"fmt"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// Version grows with every change.
func (r *Registry) Version() int64 { return r.current.Load().version }

// Partner returns nil for an unknown id, as do the other getters of one object.
func (r *Registry) Partner(id string) *Partner { return find(r.current.Load().accounts, id).partner }

// Partners lists all partners, in no order.
func (r *Registry) Partners() (partners []*Partner) {
	for _, held := range r.current.Load().accounts.Scan {
		if held.partner != nil {
			partners = append(partners, held.partner)
		}
	}
	return partners
}

// Target returns an endpoint, even a deleted one. The pointer stays the same until a change affects that endpoint.
func (r *Registry) Target(id ids.Endpoint) *Target { return r.current.Load().target(id) }

// TargetsOf lists a partner's live endpoints, by id.
func (r *Registry) TargetsOf(partnerID string) []*Target {
	return slices.Clip(find(r.current.Load().accounts, partnerID).live)
}

// Targets lists all live endpoints, in no order.
func (r *Registry) Targets() (targets []*Target) {
	for _, held := range r.current.Load().accounts.Scan {
		targets = append(targets, held.live...)
	}
	return targets
}

// EventType returns an entry of the catalog.
func (r *Registry) EventType(name string) *catalog.EventType {
	return find(r.current.Load().eventTypes, name)
}

// EventTypes lists the catalog, in no order.
func (r *Registry) EventTypes() []*catalog.EventType { return r.current.Load().eventTypes.Values() }

// Profile returns a built-in or stored profile.
func (r *Registry) Profile(name string) *profile.Profile {
	return find(r.current.Load().profiles, name)
}

// Profiles lists all profiles, in no order.
func (r *Registry) Profiles() []*profile.Profile { return r.current.Load().profiles.Values() }

// APIKey returns a key by its id.
func (r *Registry) APIKey(id string) *APIKey { return find(r.current.Load().apiKeys, id) }

// APIKeys lists all keys, in no order.
func (r *Registry) APIKeys() []*APIKey { return r.current.Load().apiKeys.Values() }

// Damage lists the stored objects that could not be read.
func (r *Registry) Damage() (damage []error) {
	for field, err := range r.current.Load().damaged.Scan {
		damage = append(damage, fmt.Errorf("%s: %w", field, err))
	}
	return damage
}

// EmptiestPartition returns the one of count deliveries partitions that has the fewest endpoints.
func (r *Registry) EmptiestPartition(count int32) (emptiest int32) {
	load := r.current.Load().load
	for partition := range count {
		if find(load, partition) < find(load, emptiest) {
			emptiest = partition
		}
	}
	return emptiest
}
