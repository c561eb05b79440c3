package history

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	maxAttempts       = 100
	maxKeptBatchBytes = 8 << 20
)

// Log is a partition of one of the topics that feed the history, which is named without the prefix.
type Log struct {
	Topic     string
	Partition int32
}

// progress is how far a log has been read. For deliveries it also has what the next record is judged by.
type progress struct {
	Log     Log
	Next    int64
	Created int64
	Marks   []storedMark

	marks core.Marks
}

type storedMark struct {
	Source core.Source
	Mark   core.Mark
}

func (s *Store) loadProgress() (map[Log]*progress, error) {
	all := map[Log]*progress{}
	return all, scan(s.database, []byte{keyProgress}, []byte{keyProgress + 1}, func(_, value []byte) (bool, error) {
		loaded := &progress{marks: core.Marks{}}
		err := json.Unmarshal(value, loaded)
		for _, each := range loaded.Marks {
			loaded.marks[each.Source] = each.Mark
		}
		all[loaded.Log] = loaded
		return true, err
	})
}

// ingest is one atomic write. It gathers rows first, so that a delivery that arrives with its outcome is written once.
type ingest struct {
	database *pebble.DB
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
	was   Status
}

func (s *Store) begin() *ingest {
	return &ingest{
		database: s.database, batch: s.database.NewBatch(pebble.WithMaxRetainedSizeBytes(maxKeptBatchBytes)), encoded: new(bytes.Buffer),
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
func (i *ingest) delivery(log *progress, offset int64, written time.Time, delivery *record.Delivery) error {
	if !log.marks.Advance(delivery.Mark()) {
		return nil
	}
	i.activity.delivery(written)
	if delivery.Source.Partition != core.Resent {
		written = delivery.CreatedAt
	}
	log.Created = max(log.Created, written.UnixMilli())
	row := &Row{Endpoint: delivery.Endpoint, Offset: offset, Created: log.Created, Type: delivery.Event.Type, DocumentID: delivery.Event.DocumentID}
	i.rows[rowPlace{row.Endpoint, offset}] = &changedRow{Row: row, isNew: true}

	subject, err := i.original(delivery)
	if subject != nil {
		row.Original = &subject.Offset
	} else {
		subject, i.added[delivery.ID], row.EventID = row, row, delivery.Event.ID
		if delivery.Event.CorrelationID != delivery.Event.ID {
			row.CorrelationID = delivery.Event.CorrelationID
		}
	}
	subject.Status, subject.Latest, subject.Reason, subject.EndedAt, subject.NextAttemptAt = Pending, offset, "", 0, 0
	if delivery.Polled {
		subject.Status = Succeeded
	}
	return err
}

// original returns the row that a resend belongs to, or nil for any other delivery.
func (i *ingest) original(delivery *record.Delivery) (*Row, error) {
	if delivery.Source.Partition != core.Resent {
		return nil, nil
	}
	// It goes by offset, because an event that comes again after the dedupe window is another row with the same id.
	row, err := i.row(delivery.Endpoint, delivery.Source.Offset)
	if row == nil || row.ID() != delivery.ID {
		return nil, err
	}
	return row, nil
}

// outcome must come after its delivery. It passes over one whose delivery has expired.
func (i *ingest) outcome(outcome *record.Outcome) error {
	i.activity.outcome(outcome)
	row, err := i.row(outcome.Endpoint, outcome.Offset)
	if row != nil && row.Original != nil {
		row, err = i.row(outcome.Endpoint, *row.Original)
	}
	if row == nil {
		return err
	}
	attempt := Attempt{outcome.Attempt, outcome.At.UnixMilli(), outcome.Duration.Microseconds(), outcome.StatusCode, outcome.Error, outcome.Response}
	if attempt.Number > 0 && !slices.Contains(row.Attempts, attempt) {
		row.Attempts = append(row.Attempts[max(0, len(row.Attempts)+1-maxAttempts):], attempt)
	}
	// An owner that was frozen can report a failure after its successor has finished the delivery.
	result := core.Result(outcome.Result)
	late := row.Status == Succeeded || row.Status != Pending && (result == core.Retrying || result == core.Held)
	if outcome.Offset != row.Latest || late {
		return nil
	}
	row.Status, row.NextAttemptAt, row.Reason, row.EndedAt = Pending, outcome.NextAttemptAt, "", 0
	switch {
	case result == core.Succeeded:
		row.Status = Succeeded
	case result == core.Cancelled:
		row.Status = Cancelled
	case result.DeadLetter():
		row.Status, row.Reason, row.EndedAt = Failed, outcome.Result, outcome.At.Add(outcome.Duration).UnixMilli()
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
		log.Marks = log.Marks[:0]
		for source, mark := range log.marks {
			log.Marks = append(log.Marks, storedMark{source, mark})
		}
		note(put(i.batch, fmt.Appendf([]byte{keyProgress}, "%s/%d", log.Log.Topic, log.Log.Partition), log))
	}
	note(i.activity.write(i.database, i.batch))
	if len(problems) > 0 {
		return errors.Join(problems...)
	}
	return i.batch.Commit(pebble.NoSync)
}
