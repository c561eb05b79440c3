package registry

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
)

// Objects is the registry as it is stored: each object's record under its kind and id.
// A removed object keeps an empty record, so that an older copy cannot bring it back.
type Objects map[string]string

// Counts says how many objects of each kind there are.
type Counts struct {
	Partners   int `json:"partners"`
	Endpoints  int `json:"endpoints"`
	EventTypes int `json:"event_types"`
	Profiles   int `json:"profiles"`
	APIKeys    int `json:"api_keys"`
}

// Count leaves out what is removed or deleted.
func (o Objects) Count() (counts Counts) {
	for field, value := range o {
		var route Route
		switch kind, _, _ := strings.Cut(field, "/"); {
		case value == "":
		case kind == kindPartner:
			counts.Partners++
		case kind == kindRoute && json.Unmarshal([]byte(value), &route) == nil && !route.Deleted:
			counts.Endpoints++
		case kind == kindEventType:
			counts.EventTypes++
		case kind == kindProfile:
			counts.Profiles++
		case kind == kindAPIKey:
			counts.APIKeys++
		}
	}
	return counts
}

func (o Objects) pairs() []string {
	pairs := make([]string, 0, 2*len(o))
	for _, field := range slices.Sorted(maps.Keys(o)) {
		pairs = append(pairs, field, o[field])
	}
	return pairs
}

// Open returns a registry for reading alone, which has these objects and no connection to Redis.
func (o Objects) Open(keyring secret.Keyring) *Registry {
	opened := New(nil, "", keyring)
	opened.take(1, &pager{whole: true, pairs: o.pairs()})
	return opened
}

// Collect returns the records that decide writes, and stores nothing.
func Collect(keyring secret.Keyring, decide func(*Change)) (Objects, error) {
	change := Change{keyring: keyring}
	decide(&change)
	return objectsOf(change.pairs), change.err
}

func objectsOf(pairs []string) Objects {
	objects := make(Objects, len(pairs)/2)
	for pair := range slices.Chunk(pairs, 2) {
		objects[pair[0]] = pair[1]
	}
	return objects
}
