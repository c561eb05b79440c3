package history

import (
	"errors"
	"math"
	"sort"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Period runs from Since up to, and not including, Until. A zero time leaves that side open.
type Period struct {
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
}

// since hides what is about to expire, so that two stores agree whenever each last ran its expiry.
func (p Period) since() time.Time {
	if oldest := time.Now().Add(-Retention); p.Since.Before(oldest) {
		return oldest
	}
	return p.Since.Add(time.Millisecond - 1)
}

// Contains compares to the millisecond.
func (p Period) Contains(unixMilli int64) bool {
	return unixMilli >= p.since().UnixMilli() && (p.Until.IsZero() || time.UnixMilli(unixMilli).Before(p.Until))
}

// Filter narrows an endpoint's deliveries. Its period is that of their creation. The JSON names are stored with replays.
type Filter struct {
	Status     delivery.Status `json:"status,omitzero"`
	Type       string          `json:"type,omitzero"`
	DocumentID string          `json:"document_id,omitzero"`
	Period
}

// Query is a walk through one endpoint's deliveries. Its cost depends on what it visits, not on the size of the store.
type Query struct {
	Endpoint ids.Endpoint
	Filter
	// From and Before bound the offsets. A Before of 0 leaves that side open.
	From, Before int64
	NewestFirst  bool
	// Resends also visits each resend, at its own offset, with its original's row.
	Resends bool
}

// Walk calls visit for each match until it returns false.
func (s *Store) Walk(query Query, visit func(offset int64, row *Row) bool) (err error) {
	snapshot := s.database.NewSnapshot()
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	first, end, err := bounds(snapshot, query)
	if err != nil || first >= end {
		return err
	}
	matches := intersection{reader: snapshot, first: first, end: end, descending: query.NewestFirst}
	defer func() { err = errors.Join(err, matches.close()) }()
	matches.restrict(query)

	for offset, found := matches.next(); found; offset, found = matches.next() {
		row, err := readRow(snapshot, query.Endpoint, offset)
		if row != nil && row.Original != nil {
			row, err = readRow(snapshot, query.Endpoint, *row.Original)
		}
		if err != nil {
			return err
		}
		matching := row != nil && (query.Type == "" || row.Type == query.Type) && (query.DocumentID == "" || row.DocumentID == query.DocumentID)
		if matching && !visit(offset, row) {
			break
		}
	}
	return nil
}

func bounds(reader pebble.Reader, query Query) (first, end int64, err error) {
	if first, err = offsetAt(reader, query.Endpoint, query.since()); err != nil {
		return 0, 0, err
	}
	end = math.MaxInt64
	if !query.Until.IsZero() {
		end, err = offsetAt(reader, query.Endpoint, query.Until.Add(time.Millisecond-1))
	}
	if query.Before > 0 {
		end = min(end, query.Before)
	}
	return max(first, query.From), end, err
}

// OffsetAt returns the offset that follows the endpoint's last row from before the time, or 0 if there is none.
func (s *Store) OffsetAt(endpoint ids.Endpoint, moment time.Time) (int64, error) {
	return offsetAt(s.database, endpoint, moment.Add(time.Millisecond-1))
}

func offsetAt(reader pebble.Reader, endpoint ids.Endpoint, moment time.Time) (_ int64, err error) {
	prefix := endpointKey(keyRow, endpoint)
	iterator, err := reader.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: after(prefix)})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, iterator.Close()) }()
	reached := func() bool {
		var row struct {
			Created int64 `json:"c"`
		}
		err = errors.Join(err, json.Unmarshal(iterator.Value(), &row))
		return row.Created >= moment.UnixMilli()
	}
	if !iterator.First() || reached() {
		return 0, err
	}
	first := lastNumber(iterator.Key())
	iterator.Last()
	end := lastNumber(iterator.Key()) + 1
	if !reached() {
		return end, err
	}
	found := sort.Search(int(end-first), func(step int) bool { return !iterator.SeekGE(rowKey(endpoint, first+int64(step))) || reached() })
	return first + int64(found), err
}

// Delivery returns nil for an id that the endpoint has not had within the retention.
func (s *Store) Delivery(endpoint ids.Endpoint, id ids.Delivery) (*Row, error) {
	var offset int64
	if found, err := get(s.database, idKey(endpoint, id), &offset); err != nil || !found {
		return nil, err
	}
	row, err := readRow(s.database, endpoint, offset)
	if row == nil || row.ID() != id || !(Period{}).Contains(row.Created) {
		return nil, err
	}
	return row, nil
}
