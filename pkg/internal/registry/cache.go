package registry

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/profile"
	"github.com/waybill-hq/waybill/pkg/internal/secret"
)

// An object's field in Redis is its kind, a slash and its id.
const (
	kindPartner   = "partner"
	kindEndpoint  = "endpoint"
	kindRoute     = "route"
	kindEventType = "event_type"
	kindProfile   = "profile"
	kindAPIKey    = "api_key"
)

// storedEndpoint is an endpoint with its private part encrypted.
type storedEndpoint struct {
	Endpoint
	Sealed []byte `json:"sealed,omitzero"`
}

// cache is the process's copy. Its objects, and the slices in byPartner, are replaced and never changed.
type cache struct {
	keyring    secret.Keyring
	version    int64
	partners   map[string]*Partner
	eventTypes map[string]*catalog.EventType
	profiles   map[string]*profile.Profile
	apiKeys    map[string]*APIKey
	stored     map[string]*storedEndpoint
	routes     map[string]*Route
	// damaged has the reason for each field that could not be read.
	damaged map[string]error

	targets   map[ids.Endpoint]*Target
	byPartner map[string][]*Target
	// load counts the live endpoints of each deliveries partition.
	load map[int32]int
}

func newCache(keyring secret.Keyring) *cache {
	return &cache{
		keyring:  keyring,
		partners: map[string]*Partner{}, eventTypes: map[string]*catalog.EventType{}, profiles: maps.Clone(profile.BuiltIn()),
		apiKeys: map[string]*APIKey{}, stored: map[string]*storedEndpoint{}, routes: map[string]*Route{}, damaged: map[string]error{},
		targets: map[ids.Endpoint]*Target{}, byPartner: map[string][]*Target{}, load: map[int32]int{},
	}
}

// apply takes pairs of a field and its value, which is empty for a removed object.
func (c *cache) apply(version int64, pairs []string) {
	c.version = version
	stale := map[string]bool{}
	for pair := range slices.Chunk(pairs, 2) {
		field, value := pair[0], pair[1]
		kind, id, _ := strings.Cut(field, "/")
		delete(c.damaged, field)
		if err := c.store(kind, id, value); err != nil {
			c.damaged[field] = err
		}
		switch kind {
		case kindEndpoint, kindRoute:
			stale[id] = true
		case kindPartner:
			for _, target := range c.byPartner[id] {
				stale[target.ID.String()] = true
			}
		case kindProfile:
			for id := range c.routes {
				stale[id] = true
			}
		}
	}
	c.resolve(stale)
}

// store passes over the kinds of a later release, which this one has no use for.
func (c *cache) store(kind, id, value string) error {
	switch kind {
	case kindPartner:
		return decodeInto(c.partners, id, value)
	case kindEndpoint:
		return decodeInto(c.stored, id, value)
	case kindRoute:
		return decodeInto(c.routes, id, value)
	case kindEventType:
		return decodeInto(c.eventTypes, id, value)
	case kindAPIKey:
		return decodeInto(c.apiKeys, id, value)
	case kindProfile:
		delete(c.profiles, id)
		var definition profile.Definition
		if json.Unmarshal([]byte(value), &definition) != nil {
			return errDamaged
		}
		compiled, err := profile.Compile(definition)
		if err == nil {
			c.profiles[id] = compiled
		}
		return err
	}
	return nil
}

var errDamaged = errors.New("its stored record is damaged")

func decodeInto[T any](objects map[string]*T, id, value string) error {
	delete(objects, id)
	if value == "" {
		return nil
	}
	decoded := new(T)
	if json.Unmarshal([]byte(value), decoded) != nil {
		return errDamaged
	}
	objects[id] = decoded
	return nil
}

// resolve rebuilds the targets of the given endpoint ids, and the lists of their partners.
func (c *cache) resolve(stale map[string]bool) {
	changed := map[string][]*Target{}
	for id := range stale {
		target := c.target(id)
		if target == nil {
			continue
		}
		if old := c.targets[target.ID]; old != nil && !old.Deleted {
			c.load[old.Partition]--
		}
		if !target.Deleted {
			c.load[target.Partition]++
		}
		c.targets[target.ID] = target
		changed[target.PartnerID] = append(changed[target.PartnerID], target)
	}
	for partnerID, targets := range changed {
		list := slices.DeleteFunc(slices.Concat(c.byPartner[partnerID], targets), func(target *Target) bool {
			return target.Deleted || c.targets[target.ID] != target
		})
		slices.SortFunc(list, func(first, second *Target) int { return first.ID.Compare(second.ID) })
		c.byPartner[partnerID] = list
	}
}

func (c *cache) target(id string) *Target {
	stored, route := c.stored[id], c.routes[id]
	if stored == nil || stored.ID.String() != id {
		if route == nil {
			return nil
		}
		return broken(Endpoint{Route: *route}, errDamaged)
	}
	endpoint := stored.Endpoint
	if endpoint.Deleted {
		return &Target{Endpoint: endpoint}
	}
	if err := secret.Open(c.keyring, id, stored.Sealed, &endpoint.Private); err != nil {
		return broken(endpoint, err)
	}
	target, err := c.compile(endpoint, c.partners[endpoint.PartnerID])
	if err != nil {
		return broken(endpoint, err)
	}
	target.sealedWithOldKey = !c.keyring.Current(stored.Sealed)
	return target
}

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
