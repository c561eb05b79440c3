package registry

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/profile"
	"github.com/waybill-hq/waybill/pkg/internal/secret"
)

// maxUpdateTries bounds the retries of an update that keeps losing to other processes.
const maxUpdateTries = 200

// Change gathers the writes of one update.
type Change struct {
	// Audit says who makes the change, and how. Update adds the objects and the time.
	Audit AuditEntry

	keyring secret.Keyring
	// pairs has a field and its value, which is empty to remove it.
	pairs []string
	err   error
}

// The receipt lets a script that go-redis sent twice recognise itself.
var updateScript = redis.NewScript(objectsSource + `
if redis.call('EXISTS', KEYS[4]) == 1 then return 1 end
local current = redis.call('HGET', KEYS[1], 'version')
if current ~= ARGV[1] then return 0 end
local version = versionAfter(current)
redis.call('SET', KEYS[4], '1', 'EX', 120)
redis.call('XADD', KEYS[5], 'MAXLEN', '~', '` + strconv.Itoa(MaxAuditEntries) + `', '*', 'entry', ARGV[2])
store(3, version)
redis.call('HSET', KEYS[1], 'version', version)
return 1`)

// Update calls decide on a fresh copy, and makes its writes together if nothing else has changed
// meanwhile. Otherwise it calls decide again, so any rule that decide checks holds across processes.
func (r *Registry) Update(ctx context.Context, decide func(*Change) error) error {
	if err := r.updating.Acquire(ctx, 1); err != nil {
		return err
	}
	defer r.updating.Release(1)
	for range maxUpdateTries {
		if err := r.Sync(ctx); err != nil {
			return err
		}
		arguments := []any{r.Version()}
		change := Change{keyring: r.keyring}
		if err := decide(&change); err != nil {
			return err
		}
		if change.err != nil || len(change.pairs) == 0 {
			return change.err
		}
		entry, err := change.auditEntry()
		if err != nil {
			return err
		}
		arguments = append(arguments, entry)
		for _, each := range change.pairs {
			arguments = append(arguments, each)
		}
		keys := append(r.keys(), r.key("receipt:"+rand.Text()), r.key("audit"))
		applied, err := updateScript.Run(ctx, r.client, keys, arguments...).Bool()
		if err != nil {
			return fmt.Errorf("writing the registry to Redis: %w", err)
		}
		if applied {
			// The change is made, so the caller must hear of success. The next Sync makes up for one that fails.
			_ = r.Sync(ctx)
			return nil
		}
	}
	return errors.New("the registry is changing too fast to write to it")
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

// AddEventTypes stores those that the catalog lacks.
func (r *Registry) AddEventTypes(ctx context.Context, eventTypes []catalog.EventType) error {
	return r.Update(ctx, func(change *Change) error {
		change.Audit = AuditEntry{By: bySettings, Action: "loadCatalogs"}
		for _, eventType := range eventTypes {
			if r.EventType(eventType.Name) == nil {
				eventType.CreatedAt = time.Now().UTC()
				change.PutEventType(eventType)
			}
		}
		return nil
	})
}

// Reseal encrypts with the newest key what an older one encrypted, so that the older can be retired.
func (r *Registry) Reseal(ctx context.Context) (count int, _ error) {
	old := slices.DeleteFunc(r.Targets(), func(target *Target) bool { return !target.sealedWithOldKey })
	for batch := range slices.Chunk(old, 100) {
		err := r.Update(ctx, func(change *Change) error {
			change.Audit = AuditEntry{By: bySettings, Action: "rotateEncryptionKey"}
			for _, listed := range batch {
				if current := r.Target(listed.ID); current != nil && current.sealedWithOldKey {
					change.PutEndpoint(current.Endpoint)
				}
			}
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	return len(old), nil
}
