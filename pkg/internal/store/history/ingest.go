package history

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	maxAttempts       = 100
	maxKeptBatchBytes = 8 << 20
)

// ingest is one atomic write. It gathers rows first, so that a delivery that arrives with its outcome is written once.
type ingest struct {
	database *pebble.DB
	watchers *watchers
	batch    *pebble.Batch
	rows     map[rowPlace]*changedRow
	// added has the newest of the new rows for each id.
	added    map[ids.Delivery]*Row
	moved    map[*progress]bool
	activity tally
	encoded  *bytes.Buffer
	sorted   writes
}

type rowPlace struct {
	endpoint ids.Endpoint
	offset   int64
}

type changedRow struct {
	*Row
	isNew bool
	was   delivery.Status
}

func (s *Store) begin() *ingest {
	return &ingest{
		database: s.database, watchers: &s.watchers, batch: s.database.NewBatch(pebble.WithMaxRetainedSizeBytes(maxKeptBatchBytes)), encoded: new(bytes.Buffer),
		rows: map[rowPlace]*changedRow{}, added: map[ids.Delivery]*Row{}, moved: map[*progress]bool{},
	}
}

func (i *ingest) advance(log *progress, next int64) { log.Next, i.moved[log] = next, true }

func (i *ingest) row(endpoint ids.Endpoint, offset int64) (*Row, error) {
	if changed := i.rows[rowPlace{endpoint, offset}]; changed != nil {
		return changed.Row, nil
	}
	row, err := readRow(i.database, endpoint, offset)
	if row != nil {
		i.rows[rowPlace{endpoint, offset}] = &changedRow{Row: row, was: row.Status}
	}
	return row, err
}

// preload reads rows that are about to change in one pass, which costs a fraction of a search for each.
func (i *ingest) preload(places []rowPlace) error {
	places = slices.DeleteFunc(places, func(place rowPlace) bool { return i.rows[place] != nil })
	if len(places) == 0 {
		return nil
	}
	slices.SortFunc(places, func(first, second rowPlace) int {
		return cmp.Or(bytes.Compare(first.endpoint[:], second.endpoint[:]), cmp.Compare(first.offset, second.offset))
	})
	iterator, err := i.database.NewIter(&pebble.IterOptions{LowerBound: []byte{keyRow}, UpperBound: []byte{keyRow + 1}})
	if err != nil {
		return err
	}
	for _, place := range places {
		if key := rowKey(place.endpoint, place.offset); err == nil && iterator.SeekGE(key) && bytes.Equal(iterator.Key(), key) {
			row := &Row{Endpoint: place.endpoint, Offset: place.offset}
			err = json.Unmarshal(iterator.Value(), row)
			i.rows[place] = &changedRow{Row: row, was: row.Status}
		}
	}
	return errors.Join(err, iterator.Close())
}

// delivery drops repeats by the sender's own rule, so that the two agree on which record counts.
func (i *ingest) delivery(log *progress, offset int64, written time.Time, read *delivery.Delivery) error {
	if !log.watermarks.Advance(read.Watermark()) {
		return nil
	}
	i.activity.delivery(written)
	if read.Origin.Partition != delivery.Resent {
		written = read.CreatedAt
	}
	log.Created = max(log.Created, written.UnixMilli())
	row := &Row{Endpoint: read.Endpoint, Offset: offset, Created: log.Created, Type: read.Event.Type, DocumentID: read.Event.DocumentID}
	i.rows[rowPlace{row.Endpoint, offset}] = &changedRow{Row: row, isNew: true}

	subject, err := i.original(read)
	if subject != nil {
		row.Original, row.PriorAttempts = &subject.Offset, read.PriorAttempts
	} else {
		subject, i.added[read.ID], row.EventID = row, row, read.Event.ID
		if read.Event.CorrelationID != read.Event.ID {
			row.CorrelationID = read.Event.CorrelationID
		}
	}
	subject.Status, subject.Latest, subject.Reason, subject.EndedAt, subject.NextAttemptAt = delivery.StatusPending, offset, "", 0, 0
	if read.Polled {
		subject.Status = delivery.StatusSucceeded
	}
	return err
}

// original returns the row that a resend belongs to, or nil for any other delivery.
func (i *ingest) original(read *delivery.Delivery) (*Row, error) {
	if read.Origin.Partition != delivery.Resent {
		return nil, nil
	}
	// The offset comes first, because an event that comes again after the dedupe window is another row with the same id.
	row, err := i.row(read.Endpoint, read.Origin.Offset)
	if err != nil || row != nil && row.Original == nil && row.ID() == read.ID {
		return row, err
	}
	return i.byID(read.Endpoint, read.ID, read.CreatedAt)
}

// outcome must come after its delivery, and takes the row that atOffset found, or nil. It passes over one whose delivery has expired.
func (i *ingest) outcome(row *Row, outcome *record.Outcome) (err error) {
	i.activity.outcome(outcome)
	if row == nil {
		if id, invalid := ids.ParseDelivery(outcome.DeliveryID); invalid == nil {
			row, err = i.byID(outcome.Endpoint, id, outcome.At)
		}
	}
	if row == nil {
		return err
	}
	ofLatest, err := i.concernsLatest(row, outcome)
	attempt := Attempt{
		Number: outcome.Attempt, At: outcome.At.UnixMilli(), Microseconds: outcome.Duration.Microseconds(),
		StatusCode: outcome.StatusCode, Error: outcome.Error, Response: outcome.Response, Earlier: outcome.EarlierRequests,
		Excused: delivery.Result(outcome.Result) == delivery.Succeeded && outcome.StatusCode/100 != 2,
	}
	if attempt.Number > 0 && !slices.ContainsFunc(row.Attempts, attempt.sameAs) {
		row.Attempts = append(row.Attempts[max(0, len(row.Attempts)+1-maxAttempts):], attempt)
	}
	// An owner that was frozen can report a failure after its successor has finished the delivery.
	result := delivery.Result(outcome.Result)
	late := row.Status == delivery.StatusSucceeded || row.Status != delivery.StatusPending && (result == delivery.Retrying || result == delivery.Held)
	if !ofLatest || late {
		return err
	}
	row.Status, row.NextAttemptAt, row.Reason, row.EndedAt = delivery.StatusPending, outcome.NextAttemptAt, "", 0
	switch {
	case result == delivery.Succeeded:
		row.Status = delivery.StatusSucceeded
	case result == delivery.Cancelled:
		row.Status = delivery.StatusCancelled
	case result.DeadLetter():
		row.Status, row.Reason, row.EndedAt = delivery.StatusFailed, outcome.Result, outcome.At.Add(outcome.Duration).UnixMilli()
	}
	return nil
}

// commit leaves the ingest empty, for another write in the same memory.
func (i *ingest) commit() error {
	defer func() {
		i.batch.Reset()
		clear(i.rows)
		clear(i.added)
		clear(i.moved)
		i.activity = tally{}
	}()
	sorted := &i.sorted
	var problems []error
	note := func(err error) {
		if err != nil {
			problems = append(problems, err)
		}
	}
	for _, row := range i.rows {
		i.encoded.Reset()
		note(json.MarshalWrite(i.encoded, row.Row, lenient))
		sorted.set(rowKey(row.Endpoint, row.Offset), i.encoded.Bytes())
		if row.isNew {
			for _, key := range row.fixedKeys() {
				sorted.set(key, nil)
			}
		}
		if row.was != row.Status {
			sorted.set(row.indexKey(keyStatus, string(row.Status)), nil)
			if !row.isNew {
				sorted.remove(row.indexKey(keyStatus, string(row.was)))
			}
		}
	}
	for id, row := range i.added {
		sorted.set(idKey(row.Endpoint, id), strconv.AppendInt(make([]byte, 0, 20), row.Offset, 10))
	}
	note(sorted.flush(i.batch))
	for log := range i.moved {
		note(log.save(i.batch))
	}
	note(i.activity.write(i.database, i.batch))
	if len(problems) > 0 {
		return errors.Join(problems...)
	}
	if err := i.batch.Commit(pebble.NoSync); err != nil {
		return err
	}
	i.watchers.wake(i.rows)
	return nil
}
