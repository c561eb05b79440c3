package core

import (
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// changes is what the next write must carry.
type changes struct {
	// needed is also set for a write that only moves the position or renews the lease.
	needed, everything bool
	pages              changed[int64]
	watermarks         changed[delivery.Source]
	health             changed[ids.Endpoint]
	settles            []*pendingDelivery
}

// changed lists keys, some perhaps more than once. Neighbours mostly share a key, so this is cheaper than a set.
type changed[K comparable] struct {
	keys []K
	// distinct is how many keys there were when repeats were last removed.
	distinct int
}

func (c *changed[K]) add(key K) {
	if count := len(c.keys); count > 0 && c.keys[count-1] == key {
		return
	}
	// While Redis is away, nothing else bounds the list.
	c.keys = append(c.keys, key)
	if len(c.keys) > 2*c.distinct+keptCapacity {
		seen, kept := make(map[K]bool, c.distinct), c.keys[:0]
		for _, each := range c.keys {
			if !seen[each] {
				seen[each], kept = true, append(kept, each)
			}
		}
		c.keys, c.distinct = kept, len(kept)
	}
}

// take returns the keys, which are valid until the next add.
func (c *changed[K]) take() []K {
	keys := c.keys
	c.keys, c.distinct = keys[:0], 0
	if cap(keys) > keptCapacity {
		c.keys = nil
	}
	return keys
}

func addAll[K comparable, V any](to *changed[K], all map[K]V) {
	for key := range all {
		to.add(key)
	}
}

func (p *partition) touch(subject *pendingDelivery) {
	p.changes.needed = true
	p.changes.pages.add(pageOf(subject.Offset))
}

func (p *partition) touchWatermark(source delivery.Source) {
	p.changes.needed = true
	p.changes.watermarks.add(source)
}

func (p *partition) touchHealth(id ids.Endpoint) {
	p.changes.needed = true
	p.changes.health.add(id)
}

// nextWrite makes only the maps that it has something for.
func (p *partition) nextWrite(now time.Time, release bool) *Write {
	pending := &p.changes
	if pending.everything {
		addAll(&pending.pages, p.pages)
		addAll(&pending.watermarks, p.watermarks)
		addAll(&pending.health, p.endpoints)
	}
	p.sequence, p.lastWrite = p.sequence+1, now
	write := &Write{
		LedgerWrite: delivery.LedgerWrite{Partition: p.number, Sequence: p.sequence, Replace: pending.everything, Release: release, Position: p.position},
		owner:       p, sent: now, settles: pending.settles,
	}
	p.writing, pending.needed, pending.everything, pending.settles = true, false, false, nil
	for _, first := range pending.pages.take() {
		if _, done := write.Pages[first]; !done {
			put(&write.Pages, first, pointersOf(p.pages[first]))
		}
	}
	for _, source := range pending.watermarks.take() {
		if watermark, kept := p.watermarks[source]; kept {
			put(&write.Watermarks, source, watermark)
		} else {
			write.Expired = append(write.Expired, source)
		}
	}
	for _, id := range pending.health.take() {
		if known := p.endpoints[id]; known != nil {
			put(&write.Health, id, known.recordedHealth)
		} else {
			write.Forgotten = append(write.Forgotten, id)
		}
	}
	return write
}

func pointersOf(page []*pendingDelivery) []delivery.Pointer {
	pointers := make([]delivery.Pointer, len(page))
	for index, each := range page {
		pointers[index] = each.pointer()
	}
	return pointers
}

func put[M ~map[K]V, K comparable, V any](into *M, key K, value V) {
	if *into == nil {
		*into = M{}
	}
	(*into)[key] = value
}
