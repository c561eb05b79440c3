package history

import (
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// intersection yields the offsets that every condition has. The conditions take
// turns to jump to the furthest candidate so far, so the rarest one sets the pace.
type intersection struct {
	reader     pebble.Reader
	first, end int64
	descending bool
	// A condition holds where any of its indexes has the offset.
	conditions [][]*index
	err        error
}

type index struct {
	prefix   []byte
	iterator *pebble.Iterator
	// at is where the last seek landed. Seeking again only when the walk has passed it keeps a run of tombstones from being crossed twice.
	at             int64
	sought, exists bool
}

func (i *intersection) restrict(query Query) {
	var statuses [][]byte
	for _, status := range delivery.Statuses {
		if query.Status == "" || query.Status == status {
			statuses = append(statuses, indexPrefix(keyStatus, query.Endpoint, string(status)))
		}
	}
	// Only originals have a status.
	if query.Resends {
		i.require(endpointKey(keyRow, query.Endpoint))
	} else {
		i.require(statuses...)
	}
	if query.DocumentID != "" {
		i.require(indexPrefix(keyDocument, query.Endpoint, query.DocumentID))
	}
	if query.Type != "" {
		i.require(indexPrefix(keyType, query.Endpoint, query.Type))
	}
}

func (i *intersection) require(prefixes ...[]byte) {
	var condition []*index
	for _, prefix := range prefixes {
		iterator, err := i.reader.NewIter(&pebble.IterOptions{LowerBound: withNumber(prefix, i.first), UpperBound: withNumber(prefix, i.end)})
		i.err = errors.Join(i.err, err)
		if err == nil {
			condition = append(condition, &index{prefix: prefix, iterator: iterator})
		}
	}
	i.conditions = append(i.conditions, condition)
}

func (i *intersection) next() (int64, bool) {
	candidate := i.first
	if i.descending {
		candidate = i.end - 1
	}
	for agreed, turn := 0, 0; agreed < len(i.conditions); turn++ {
		nearest, found := i.nearest(i.conditions[turn%len(i.conditions)], candidate)
		if !found || i.first >= i.end {
			return 0, false
		}
		agreed++
		if nearest != candidate {
			candidate, agreed = nearest, 1
		}
	}
	if i.descending {
		i.end = candidate
	} else {
		i.first = candidate + 1
	}
	return candidate, true
}

func (i *intersection) before(first, second int64) bool {
	return first != second && (first > second) == i.descending
}

func (i *intersection) nearest(condition []*index, candidate int64) (nearest int64, found bool) {
	for _, each := range condition {
		if !each.sought || each.exists && i.before(each.at, candidate) {
			each.sought = true
			if i.descending {
				each.exists = each.iterator.SeekLT(withNumber(each.prefix, candidate+1))
			} else {
				each.exists = each.iterator.SeekGE(withNumber(each.prefix, candidate))
			}
			if each.exists {
				each.at = lastNumber(each.iterator.Key())
			}
		}
		if each.exists && (!found || i.before(each.at, nearest)) {
			nearest, found = each.at, true
		}
	}
	return nearest, found
}

func (i *intersection) close() error {
	for _, each := range slices.Concat(i.conditions...) {
		i.err = errors.Join(i.err, each.iterator.Close())
	}
	return i.err
}
