package history

import (
	"cmp"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// Outcomes and resends name their delivery by its offset and by its id. The offset is the quick way to it, but
// only the id is proof: on a mirror of the topics, the offsets inside the records are those of the former cluster.

// These bound the search for an earlier delivery with the same id. It is brief where the offset fits, since a clock that is wrong leads to it for every outcome.
const (
	briefSearch = 32
	longSearch  = 10_000
)

// atOffset returns the delivery at an outcome's offset, or nil if that is another. One whose record had gone has no id to check.
func (i *ingest) atOffset(outcome *record.Outcome) (*Row, error) {
	row, err := i.row(outcome.Endpoint, outcome.Offset)
	if row != nil && row.Original != nil {
		row, err = i.row(outcome.Endpoint, *row.Original)
	}
	if row == nil || outcome.DeliveryID == "" {
		return row, err
	}
	if id, _ := ids.ParseDelivery(outcome.DeliveryID); id != row.ID() {
		return nil, nil
	}
	if existedAt(row, outcome.At) {
		return row, nil
	}
	// By chance, the offset can be that of the same event's next coming.
	earlier, err := i.earlier(row, outcome.At, briefSearch)
	return cmp.Or(earlier, row), err
}

func existedAt(row *Row, moment time.Time) bool {
	return row.Created <= moment.Add(record.ClockTolerance).UnixMilli()
}

// byID returns the delivery that had the id at a moment, or nil.
func (i *ingest) byID(endpoint ids.Endpoint, id ids.Delivery, moment time.Time) (newest *Row, err error) {
	newest = i.added[id]
	var offset int64
	if newest == nil {
		if found, err := get(i.database, idKey(endpoint, id), &offset); err != nil || !found {
			return nil, err
		}
		newest, err = i.row(endpoint, offset)
	}
	switch {
	case newest == nil || newest.ID() != id:
		return nil, err
	case existedAt(newest, moment):
		return newest, nil
	}
	return i.earlier(newest, moment, longSearch)
}

// earlier finds the row of an event that came again after the dedupe window, as it was at a moment before that.
func (i *ingest) earlier(later *Row, moment time.Time, most int) (found *Row, _ error) {
	keys := later.fixedKeys()
	end := keys[len(keys)-1]
	iterator, err := i.database.NewIter(&pebble.IterOptions{LowerBound: end[:len(end)-8], UpperBound: end})
	if err != nil {
		return nil, err
	}
	for more, searched := iterator.Last(), 0; more && err == nil && found == nil && searched < most; more, searched = iterator.Prev(), searched+1 {
		var row *Row
		row, err = readRow(i.database, later.Endpoint, lastNumber(iterator.Key()))
		if row != nil && row.EventID == later.EventID && existedAt(row, moment) {
			found, err = i.row(row.Endpoint, row.Offset)
		}
	}
	return found, errors.Join(err, iterator.Close())
}

// concernsLatest says whether an outcome is that of a delivery's latest record, and not of one that has been resent since.
func (i *ingest) concernsLatest(row *Row, outcome *record.Outcome) (bool, error) {
	if row.Latest == row.Offset {
		return true, nil
	}
	resend, err := i.row(row.Endpoint, row.Latest)
	switch {
	case resend == nil:
		return outcome.Offset == row.Latest, err
	case outcome.Attempt > 0 && outcome.Attempt <= resend.PriorAttempts:
		return false, nil
	}
	// Release 0.2.0 stored no PriorAttempts, and an outcome without an attempt has no number to go by.
	counted := outcome.Attempt > 0 && resend.PriorAttempts > 0
	return counted || outcome.Offset == row.Latest || outcome.At.UnixMilli() >= resend.Created, nil
}

// WrittenAt returns when a delivery's latest record was written, in Unix milliseconds.
func (s *Store) WrittenAt(row *Row) (int64, error) {
	latest, err := readRow(s.database, row.Endpoint, row.Latest)
	if latest == nil {
		return row.Created, err
	}
	return latest.Created, nil
}
