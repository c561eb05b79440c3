package registry

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/tidwall/btree"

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

var errDamaged = errors.New("its stored record is damaged")

// storedEndpoint is an endpoint with its private part encrypted.
type storedEndpoint struct {
	Endpoint
	Sealed []byte `json:"sealed,omitzero"`
}

// openedEndpoint is a storedEndpoint after decryption.
type openedEndpoint struct {
	Endpoint
	// problem says why the private part could not be opened.
	problem          error
	sealedWithOldKey bool
}

// builder makes each view from the one before and the records that changed.
// It belongs to whoever is syncing, and readers never see it.
type builder struct {
	keyring secret.Keyring
	// next is the view in the making.
	next view

	// These have endpoints by the ids in their fields.
	endpoints map[string]*openedEndpoint
	routes    map[string]*Route
	// users has the live endpoints of each profile's name, even if there is no such profile.
	users map[string]map[string]bool
	// stale has the endpoints whose targets may have to be replaced, and is empty between builds.
	stale map[string]bool
}

func newBuilder(keyring secret.Keyring) *builder {
	return &builder{
		keyring: keyring, next: newView(),
		endpoints: map[string]*openedEndpoint{}, routes: map[string]*Route{}, users: map[string]map[string]bool{},
	}
}

// build takes pairs of a field and its value, which is empty for a removed object.
// What is compiled in the former view and still fits is used again, also by a builder that starts from nothing.
func (b *builder) build(former *view, version int64, pairs []string) *view {
	b.stale = map[string]bool{}
	for pair := range slices.Chunk(pairs, 2) {
		field, value := pair[0], pair[1]
		kind, id, _ := strings.Cut(field, "/")
		_, _ = b.next.damaged.Delete(field) // Like Set, it returns the former value, which here is an error.
		if err := b.store(former, kind, id, value); err != nil {
			_, _ = b.next.damaged.Set(field, err)
		}
	}
	replaced := b.resolve(former, slices.Sorted(maps.Keys(b.stale)))
	b.stale = nil

	if b.next.version == 0 {
		b.next.log = newChangeLog(former.version, version)
	} else {
		b.next.log = b.next.log.with(version, replaced)
	}
	b.next.version = version
	return b.next.freeze()
}

// store passes over the kinds of a later release, which this one has no use for.
func (b *builder) store(former *view, kind, id, value string) error {
	switch kind {
	case kindPartner:
		return b.storePartner(id, value)
	case kindEndpoint:
		return b.storeEndpoint(id, value)
	case kindRoute:
		route, err := decodeRecord[Route](value)
		b.routes[id], b.stale[id] = route, true
		return err
	case kindEventType:
		eventType, err := decodeRecord[catalog.EventType](value)
		if eventType != nil {
			err = eventType.Compile()
		}
		if !slices.Equal(includesOf(eventType), includesOf(find(b.next.eventTypes, id))) {
			b.markUsersOfType(id)
		}
		setOrDelete(b.next.eventTypes, id, eventType)
		return err
	case kindMove:
		move, err := decodeRecord[Move](value)
		setOrDelete(b.next.moves, id, move)
		return err
	case kindAPIKey:
		key, err := decodeRecord[APIKey](value)
		setOrDelete(b.next.apiKeys, id, key)
		return err
	case kindProfile:
		compiled, err := compileProfile(value, find(former.profiles, id))
		setOrDelete(b.next.profiles, id, compiled)
		maps.Copy(b.stale, b.users[id])
		return err
	}
	return nil
}

func (b *builder) storePartner(id, value string) error {
	partner, err := decodeRecord[Partner](value)
	held := find(b.next.accounts, id)
	former := held.partner
	held.partner, held.removed = partner, held.removed || value == ""
	if !sameTenure(former, partner) {
		held.reusedSince = b.next.tenureStart(held)
	}
	b.next.accounts.Set(id, held)
	if !sameForEndpoints(former, partner) {
		for _, target := range held.live {
			b.stale[target.ID.String()] = true
		}
	}
	return err
}

func (b *builder) storeEndpoint(id, value string) error {
	delete(b.endpoints, id)
	b.stale[id] = true
	stored, err := decodeRecord[storedEndpoint](value)
	if stored == nil || stored.ID.String() != id {
		return err
	}
	opened := &openedEndpoint{Endpoint: stored.Endpoint}
	if !opened.Deleted {
		opened.problem = secret.Open(b.keyring, id, stored.Sealed, &opened.Private)
		opened.sealedWithOldKey = !b.keyring.Current(stored.Sealed)
	}
	b.endpoints[id] = opened
	return nil
}

func compileProfile(value string, former *profile.Profile) (*profile.Profile, error) {
	var definition profile.Definition
	if json.Unmarshal([]byte(value), &definition) != nil {
		return nil, errDamaged
	}
	if former != nil && reflect.DeepEqual(former.Definition, definition) {
		return former, nil
	}
	compiled, err := profile.Compile(definition)
	if err != nil {
		return nil, err
	}
	return compiled, nil
}

// decodeRecord returns nil for a removed object, and with an error for a damaged one.
func decodeRecord[T any](value string) (*T, error) {
	if value == "" {
		return nil, nil
	}
	decoded := new(T)
	if json.Unmarshal([]byte(value), decoded) != nil {
		return nil, errDamaged
	}
	return decoded, nil
}

func setOrDelete[T any](objects *btree.Map[string, *T], id string, object *T) {
	if object == nil {
		objects.Delete(id)
		return
	}
	objects.Set(id, object)
}
