package registry

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// An object's field in Redis is its kind, a slash and its id.
const (
	kindPartner   = "partner"
	kindEndpoint  = "endpoint"
	kindRoute     = "route"
	kindEventType = "event_type"
	kindProfile   = "profile"
	kindAPIKey    = "api_key"
	kindMove      = "move"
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
	moves      map[string]*Move
	// damaged has the reason for each field that could not be read.
	damaged map[string]error

	targets       map[ids.Endpoint]*Target
	byPartner     map[string][]*Target
	everByPartner map[string][]ids.Endpoint
	// removedPartners has the ids that were in use and are free, and reusedSince the start of each Tenure that has one.
	removedPartners map[string]bool
	reusedSince     map[string]time.Time
	// load counts the live endpoints of each deliveries partition.
	load map[int32]int
}

func newCache(keyring secret.Keyring) *cache {
	return &cache{
		keyring:  keyring,
		partners: map[string]*Partner{}, eventTypes: map[string]*catalog.EventType{}, profiles: maps.Clone(profile.BuiltIn()),
		apiKeys: map[string]*APIKey{}, stored: map[string]*storedEndpoint{}, routes: map[string]*Route{}, damaged: map[string]error{},
		targets: map[ids.Endpoint]*Target{}, byPartner: map[string][]*Target{}, everByPartner: map[string][]ids.Endpoint{}, load: map[int32]int{},
		moves: map[string]*Move{}, removedPartners: map[string]bool{}, reusedSince: map[string]time.Time{},
	}
}

// apply takes pairs of a field and its value, which is empty for a removed object.
func (c *cache) apply(version int64, pairs []string) {
	c.version = version
	stale := map[string]bool{}
	var partnerIDs []string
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
			partnerIDs = append(partnerIDs, id)
			if value == "" {
				c.removedPartners[id] = true
			}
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
	for _, id := range partnerIDs {
		c.noteTenure(id)
	}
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
		if err := decodeInto(c.eventTypes, id, value); err != nil || value == "" {
			return err
		}
		return c.eventTypes[id].Compile()
	case kindMove:
		return decodeInto(c.moves, id, value)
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
		if old := c.targets[target.ID]; old == nil {
			c.everByPartner[target.PartnerID] = append(c.everByPartner[target.PartnerID], target.ID)
		} else if !old.Deleted {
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
