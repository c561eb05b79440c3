package registry

import (
	"fmt"
	"maps"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// Version grows with every change.
func (r *Registry) Version() int64 { return read(r, func(c *cache) int64 { return c.version }) }

// Partner returns nil for an unknown id, as do the other getters of one object.
func (r *Registry) Partner(id string) *Partner {
	return read(r, func(c *cache) *Partner { return c.partners[id] })
}

// Partners lists all partners, in no order.
func (r *Registry) Partners() []*Partner {
	return read(r, func(c *cache) []*Partner { return slices.Collect(maps.Values(c.partners)) })
}

// Target returns an endpoint, even a deleted one.
func (r *Registry) Target(id ids.Endpoint) *Target {
	return read(r, func(c *cache) *Target { return c.targets[id] })
}

// TargetsOf lists a partner's live endpoints, by id.
func (r *Registry) TargetsOf(partnerID string) []*Target {
	return read(r, func(c *cache) []*Target { return c.byPartner[partnerID] })
}

// Targets lists all live endpoints, in no order.
func (r *Registry) Targets() []*Target {
	return read(r, func(c *cache) []*Target { return slices.Concat(slices.Collect(maps.Values(c.byPartner))...) })
}

// EventType returns an entry of the catalog.
func (r *Registry) EventType(name string) *catalog.EventType {
	return read(r, func(c *cache) *catalog.EventType { return c.eventTypes[name] })
}

// EventTypes lists the catalog, in no order.
func (r *Registry) EventTypes() []*catalog.EventType {
	return read(r, func(c *cache) []*catalog.EventType { return slices.Collect(maps.Values(c.eventTypes)) })
}

// Profile returns a built-in or stored profile.
func (r *Registry) Profile(name string) *profile.Profile {
	return read(r, func(c *cache) *profile.Profile { return c.profiles[name] })
}

// Profiles lists all profiles, in no order.
func (r *Registry) Profiles() []*profile.Profile {
	return read(r, func(c *cache) []*profile.Profile { return slices.Collect(maps.Values(c.profiles)) })
}

// APIKey returns a key by its id.
func (r *Registry) APIKey(id string) *APIKey {
	return read(r, func(c *cache) *APIKey { return c.apiKeys[id] })
}

// APIKeys lists all keys, in no order.
func (r *Registry) APIKeys() []*APIKey {
	return read(r, func(c *cache) []*APIKey { return slices.Collect(maps.Values(c.apiKeys)) })
}

// Damage lists the stored objects that could not be read.
func (r *Registry) Damage() []error {
	return read(r, func(c *cache) (damage []error) {
		for field, err := range c.damaged {
			damage = append(damage, fmt.Errorf("%s: %w", field, err))
		}
		return damage
	})
}

// EmptiestPartition returns the one of count deliveries partitions that has the fewest endpoints.
func (r *Registry) EmptiestPartition(count int32) int32 {
	return read(r, func(c *cache) (emptiest int32) {
		for partition := range count {
			if c.load[partition] < c.load[emptiest] {
				emptiest = partition
			}
		}
		return emptiest
	})
}

func read[T any](r *Registry, get func(*cache) T) T {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return get(r.cache)
}
