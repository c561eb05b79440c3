package history

import (
	"context"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Every index starts with the endpoint, so a question about all endpoints takes one seek for each.
// That keeps the cost with the rare reader, and adds no index for the feeder to write.

// probe calls visit, while it returns true, for each endpoint that has a key with its prefix. The iterator stands at the first such key.
func (s *Store) probe(ctx context.Context, endpoints []ids.Endpoint, prefix func(ids.Endpoint) []byte, visit func(ids.Endpoint, *pebble.Iterator) (bool, error)) error {
	iterator, err := s.database.NewIter(nil)
	if err != nil {
		return err
	}
	// Bounds that only move forward let Pebble go on from the block that it has.
	for _, endpoint := range slices.SortedFunc(slices.Values(endpoints), ids.Endpoint.Compare) {
		first, more := prefix(endpoint), true
		iterator.SetBounds(first, after(first))
		if iterator.SeekGE(first) {
			more, err = visit(endpoint, iterator)
		}
		if err = errors.Join(err, iterator.Error(), ctx.Err()); err != nil || !more {
			break
		}
	}
	return errors.Join(err, iterator.Close())
}

// FindDeliveries returns up to limit rows: at each of the endpoints, the one with the id that idAt gives.
func (s *Store) FindDeliveries(ctx context.Context, endpoints []ids.Endpoint, idAt func(ids.Endpoint) ids.Delivery, limit int) (rows []*Row, _ error) {
	key := func(endpoint ids.Endpoint) []byte { return idKey(endpoint, idAt(endpoint)) }
	err := s.probe(ctx, endpoints, key, func(endpoint ids.Endpoint, _ *pebble.Iterator) (bool, error) {
		row, err := s.Delivery(endpoint, idAt(endpoint))
		if row != nil {
			rows = append(rows, row)
		}
		return len(rows) < limit, err
	})
	return rows, err
}

// FindDocument returns up to limit rows: the document's latest at each of the endpoints. They come without
// their attempts, of which thousands of rows could hold a gigabyte.
func (s *Store) FindDocument(ctx context.Context, endpoints []ids.Endpoint, documentID string, limit int) (rows []*Row, _ error) {
	prefix := func(endpoint ids.Endpoint) []byte { return indexPrefix(keyDocument, endpoint, documentID) }
	err := s.probe(ctx, endpoints, prefix, func(endpoint ids.Endpoint, _ *pebble.Iterator) (bool, error) {
		// With resends, the walk needs no index of statuses, where a busy endpoint has many tombstones to cross.
		err := s.Walk(Query{Endpoint: endpoint, Filter: Filter{DocumentID: documentID}, NewestFirst: true, Resends: true}, func(_ int64, row *Row) bool {
			row.Attempts = nil
			rows = append(rows, row)
			return false
		})
		return len(rows) < limit, err
	})
	return rows, err
}

// CountFailed counts, up to most for each endpoint, the deliveries that are still failed. It reads the index alone.
func (s *Store) CountFailed(ctx context.Context, endpoints []ids.Endpoint, most int) (map[ids.Endpoint]int, error) {
	counts := map[ids.Endpoint]int{}
	prefix := func(endpoint ids.Endpoint) []byte {
		return indexPrefix(keyStatus, endpoint, string(delivery.StatusFailed))
	}
	return counts, s.probe(ctx, endpoints, prefix, func(endpoint ids.Endpoint, iterator *pebble.Iterator) (bool, error) {
		count := 1
		for count < most && iterator.Next() {
			count++
		}
		counts[endpoint] = count
		return true, nil
	})
}
