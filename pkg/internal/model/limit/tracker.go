// Package limit names the limits that a partner can reach, and keeps track of who has lately reached which.
// docs/limits.md has a row for each name.
package limit

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// Name is that of a limit, as `waybill status`, the overview and the metrics show it. Redis stores it.
type Name string

const (
	// Lasts is how long a partner counts as being at a limit after it last reached it.
	Lasts = time.Minute
	// MaxTracked bounds the pairs of a partner and a limit that are known at once, and so the series of the metric.
	MaxTracked = 200
)

// Hit says when a partner last reached a limit.
type Hit struct {
	PartnerID string
	Limit     Name
	At        time.Time
}

// Tracker has the recent hits of one process. It is safe for concurrent use. The zero value is ready, and nil ignores all.
type Tracker struct {
	mutex  sync.Mutex
	latest map[pair]time.Time
}

type pair struct {
	partnerID string
	limit     Name
}

// Reached notes that a partner was refused or made to wait. It does no I/O, so it can be called for every refusal.
func (t *Tracker) Reached(partnerID string, limit Name) {
	if t == nil || partnerID == "" {
		return
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.latest == nil {
		t.latest = map[pair]time.Time{}
	}
	key := pair{partnerID, limit}
	if _, known := t.latest[key]; known || len(t.latest) < MaxTracked {
		t.latest[key] = time.Now()
	}
}

// Recent returns the hits that still count, by partner and limit, and forgets the others.
func (t *Tracker) Recent() (hits []Hit) {
	if t == nil {
		return nil
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	maps.DeleteFunc(t.latest, func(_ pair, at time.Time) bool { return time.Since(at) >= Lasts })
	for key, at := range t.latest {
		hits = append(hits, Hit{key.partnerID, key.limit, at})
	}
	slices.SortFunc(hits, Hit.Compare)
	return hits
}

// Compare orders hits by partner, and then by limit.
func (h Hit) Compare(other Hit) int {
	return cmp.Or(cmp.Compare(h.PartnerID, other.PartnerID), cmp.Compare(h.Limit, other.Limit))
}
