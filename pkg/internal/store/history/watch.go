package history

import (
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// Watch tells of an endpoint's new rows. Writes for other endpoints do not wake it.
type Watch struct {
	watchers *watchers
	endpoint ids.Endpoint
	added    chan struct{}
}

type watchers struct {
	mutex      sync.Mutex
	byEndpoint map[ids.Endpoint]map[*Watch]bool
}

// Watch returns a watch, which the caller closes. One who starts it before reading misses no row.
func (s *Store) Watch(endpoint ids.Endpoint) *Watch {
	all := &s.watchers
	watch := &Watch{watchers: all, endpoint: endpoint, added: make(chan struct{}, 1)}
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if all.byEndpoint == nil {
		all.byEndpoint = map[ids.Endpoint]map[*Watch]bool{}
	}
	if all.byEndpoint[endpoint] == nil {
		all.byEndpoint[endpoint] = map[*Watch]bool{}
	}
	all.byEndpoint[endpoint][watch] = true
	return watch
}

// Added yields a value if rows have become readable since it last did.
func (w *Watch) Added() <-chan struct{} { return w.added }

// Close ends the watch.
func (w *Watch) Close() {
	all := w.watchers
	all.mutex.Lock()
	defer all.mutex.Unlock()
	delete(all.byEndpoint[w.endpoint], w)
	if len(all.byEndpoint[w.endpoint]) == 0 {
		delete(all.byEndpoint, w.endpoint)
	}
}

// wake must come after the rows' commit. It goes through an endpoint's watches once, however many rows that has.
func (w *watchers) wake(rows map[rowPlace]*changedRow) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if len(w.byEndpoint) == 0 {
		return
	}
	woken := map[ids.Endpoint]bool{}
	for place, row := range rows {
		watches := w.byEndpoint[place.endpoint]
		if !row.isNew || watches == nil || woken[place.endpoint] {
			continue
		}
		woken[place.endpoint] = true
		for watch := range watches {
			select {
			case watch.added <- struct{}{}:
			default:
			}
		}
	}
}
