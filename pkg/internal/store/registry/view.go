package registry

import (
	"encoding/binary"
	"time"

	"github.com/tidwall/btree"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
)

// view is the process's copy at one version. Once published it never changes, so readers take no lock.
// Its trees are copy-on-write: the next version shares every node but those on the paths to what changed.
type view struct {
	version    int64
	accounts   *btree.Map[string, account]
	targets    *btree.BTreeG[targetEntry]
	eventTypes *btree.Map[string, *catalog.EventType]
	profiles   *btree.Map[string, *profile.Profile]
	apiKeys    *btree.Map[string, *APIKey]
	moves      *btree.Map[string, *Move]
	// damaged has the reason for each field that could not be read.
	damaged *btree.Map[string, error]
	// load counts the live endpoints of each deliveries partition.
	load *btree.Map[int32, int]
	log  changeLog
}

// account is all that is known under one partner's id. It outlives the partner.
type account struct {
	// partner is nil if it is removed or damaged.
	partner *Partner
	// live is sorted by id. A change replaces the slice.
	live []*Target
	// ever has deleted endpoints too. It only grows, so versions can share its array.
	ever []ids.Endpoint
	// removed says that a partner with this id has been deleted.
	removed bool
	// reusedSince is the start of the partner's Tenure.
	reusedSince time.Time
}

// targetEntry has the id as two numbers, so that a search follows no pointer to compare.
type targetEntry struct {
	high, low uint64
	target    *Target
}

func entryOf(id ids.Endpoint, target *Target) targetEntry {
	return targetEntry{binary.BigEndian.Uint64(id[:8]), binary.BigEndian.Uint64(id[8:]), target}
}

func (e targetEntry) less(other targetEntry) bool {
	return e.high < other.high || e.high == other.high && e.low < other.low
}

// newView has the built-in profiles, and nothing else.
func newView() view {
	empty := view{
		accounts: new(btree.Map[string, account]), targets: btree.NewBTreeGOptions(targetEntry.less, btree.Options{NoLocks: true}),
		eventTypes: new(btree.Map[string, *catalog.EventType]), profiles: new(btree.Map[string, *profile.Profile]),
		apiKeys: new(btree.Map[string, *APIKey]), moves: new(btree.Map[string, *Move]),
		damaged: new(btree.Map[string, error]), load: new(btree.Map[int32, int]),
	}
	for name, builtIn := range profile.BuiltIn() {
		empty.profiles.Set(name, builtIn)
	}
	return empty
}

// freeze returns a copy that later changes leave as it is. It takes the same time at any size.
func (v *view) freeze() *view {
	return &view{
		version: v.version, accounts: v.accounts.Copy(), targets: v.targets.Copy(), eventTypes: v.eventTypes.Copy(), profiles: v.profiles.Copy(),
		apiKeys: v.apiKeys.Copy(), moves: v.moves.Copy(), damaged: v.damaged.Copy(), load: v.load.Copy(), log: v.log,
	}
}

func (v *view) target(id ids.Endpoint) *Target {
	entry, _ := v.targets.Get(entryOf(id, nil))
	return entry.target
}

// find returns the zero value for a key that is not there.
func find[Key string | int32, Value any](tree *btree.Map[Key, Value], key Key) Value {
	value, _ := tree.Get(key)
	return value
}
