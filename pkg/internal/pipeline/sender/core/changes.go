package core

import (
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// changes is what the next write must carry.
type changes struct {
	// needed is also set for a write that only moves the position or renews the lease.
	needed, everything bool
	// pages has first offsets, and health has indexes of endpoints.
	pages, health sortedSet
	watermarks    map[delivery.Source]struct{}
	forgotten     []ids.Endpoint
	settles       []*pendingDelivery
}

func (p *Partition) touch(offset int64) {
	p.changes.needed = true
	p.changes.pages.add(delivery.PageOf(offset))
}

func (p *Partition) touchWatermark(source delivery.Source) {
	p.changes.needed = true
	put(&p.changes.watermarks, source, struct{}{})
}

func (p *Partition) touchHealth(target *endpoint) {
	p.changes.needed = true
	p.changes.health.add(int64(target.index))
}

// put makes a map only when there is something for it.
func put[M ~map[K]V, K comparable, V any](into *M, key K, value V) {
	if *into == nil {
		*into = M{}
	}
	(*into)[key] = value
}
