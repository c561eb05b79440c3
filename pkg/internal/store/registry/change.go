package registry

import (
	"errors"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// Change gathers the writes of one update.
type Change struct {
	// Audit says who makes the change, and how. Update adds the objects and the time.
	Audit AuditEntry

	keyring secret.Keyring
	// pairs has a field and its value, which is empty to remove it.
	pairs []string
	err   error
}

func put[T any](c *Change, kind, id string, object T) {
	value, err := json.Marshal(object, json.Deterministic(true), jsontext.PreserveRawStrings(true))
	c.pairs, c.err = append(c.pairs, kind+"/"+id, string(value)), errors.Join(c.err, err)
}

func (c *Change) remove(kind, id string) { c.pairs = append(c.pairs, kind+"/"+id, "") }

// PutPartner adds or replaces a partner, as the other Put methods do for their kinds.
func (c *Change) PutPartner(partner Partner) { put(c, kindPartner, partner.ID, partner) }

// RemovePartner leaves the partner's endpoints and keys to the caller.
func (c *Change) RemovePartner(id string) { c.remove(kindPartner, id) }

// PutEndpoint encrypts the private part with the newest key.
func (c *Change) PutEndpoint(endpoint Endpoint) {
	id := endpoint.ID.String()
	sealed, err := secret.Seal(c.keyring, id, endpoint.Private)
	c.err = errors.Join(c.err, err)
	put(c, kindEndpoint, id, storedEndpoint{Endpoint: endpoint, Sealed: sealed})
	put(c, kindRoute, id, endpoint.Route)
}

// DeleteEndpoint records the deletion, and keeps none of the endpoint's secrets.
func (c *Change) DeleteEndpoint(endpoint Endpoint) {
	endpoint.Deleted = true
	put(c, kindEndpoint, endpoint.ID.String(), storedEndpoint{Endpoint: endpoint})
	put(c, kindRoute, endpoint.ID.String(), endpoint.Route)
}

// PutEventType stores an entry of the catalog.
func (c *Change) PutEventType(eventType catalog.EventType) {
	put(c, kindEventType, eventType.Name, eventType)
}

// RemoveEventType removes an entry of the catalog.
func (c *Change) RemoveEventType(name string) { c.remove(kindEventType, name) }

// PutProfile stores an operator's profile.
func (c *Change) PutProfile(compiled *profile.Profile) {
	put(c, kindProfile, compiled.Name, compiled.Definition)
}

// PutAPIKey stores a key.
func (c *Change) PutAPIKey(key APIKey) { put(c, kindAPIKey, key.ID, key) }

// RemoveAPIKey revokes a key.
func (c *Change) RemoveAPIKey(id string) { c.remove(kindAPIKey, id) }
