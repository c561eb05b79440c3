package history

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// maxLettersScanned ends a page early, so that a rare filter cannot hold a request for long.
const maxLettersScanned = 100_000

// DeadLetter is a record of the DLQ, without its value. Fields are empty where they are not known.
// The JSON names are a stored format.
type DeadLetter struct {
	record.Subject
	Reason     string    `json:"Reason"`
	DocumentID string    `json:"DocumentID"`
	At         time.Time `json:"At"`
	// Source is the record that was given up, as topic/partition/offset.
	Source string `json:"Source"`
	// Partition and Offset are the letter's own place on the DLQ.
	Partition int32 `json:"Partition,omitzero"`
	Offset    int64 `json:"Offset,omitzero"`
}

// SourceOffset is the last part of Source.
func (d *DeadLetter) SourceOffset() int64 {
	offset, _ := strconv.ParseInt(d.Source[strings.LastIndexByte(d.Source, '/')+1:], 10, 64) // A foreign record has none.
	return offset
}

// Place is what DeadLetters takes to go on after this letter.
func (d *DeadLetter) Place() string { return string(d.key()[1:]) }

func (d *DeadLetter) key() []byte {
	return withNumber(withNumber(letterKey(d.At), int64(d.Partition)), d.Offset)
}

func letterKey(at time.Time) []byte { return withNumber([]byte{keyLetter}, max(at.UnixMilli(), 0)) }

// LetterOf returns nil for a record of the DLQ that Waybill did not write.
func LetterOf(source *kgo.Record) *DeadLetter {
	header := func(name string) string { return string(record.Header(source, name)) }
	letter := &DeadLetter{
		Reason: header(record.ReasonHeader), At: source.Timestamp, Source: header(record.SourceHeader), Partition: source.Partition, Offset: source.Offset,
		Subject: record.Subject{
			PartnerID: header(record.PartnerHeader), EndpointID: header(record.EndpointHeader), DeliveryID: header(record.DeliveryHeader),
			EventID: header(record.EventHeader), Detail: header(record.DetailHeader),
		},
	}
	if letter.Reason == "" || letter.At.UnixMilli() < 0 || letter.At.Year() > 9999 {
		return nil
	}
	if delivery, err := record.DecodeDelivery(source.Value); err == nil {
		letter.Type, letter.DocumentID = delivery.Event.Type, delivery.Event.DocumentID
	}
	return letter
}

func (i *ingest) deadLetter(source *kgo.Record) error {
	letter := LetterOf(source)
	if letter == nil {
		return nil
	}
	var errSkip, errNote error
	if letter.EventID != "" {
		errNote = put(i.batch, append(eventLetterPrefix(letter.PartnerID, letter.EventID), letter.Source...), letter)
	}
	if letter.EventID != "" && letter.Reason == record.InvalidEvent {
		errSkip = i.skip(record.Skipped{PartnerID: letter.PartnerID, EventID: letter.EventID, Reason: Invalid, At: letter.At, Source: letter.Source})
	}
	return errors.Join(errSkip, errNote, put(i.batch, letter.key(), letter))
}

// DeadLetters returns up to limit wanted letters of a period, newest first. place is empty,
// or the next of an earlier call. next is empty when there are no more.
func (s *Store) DeadLetters(period Period, place string, limit int, wanted func(*DeadLetter) bool) (letters []DeadLetter, next string, _ error) {
	return s.deadLetters(period, place, limit, false, wanted)
}

// OldestDeadLetters is DeadLetters, oldest first.
func (s *Store) OldestDeadLetters(period Period, place string, limit int, wanted func(*DeadLetter) bool) (letters []DeadLetter, next string, _ error) {
	return s.deadLetters(period, place, limit, true, wanted)
}

func (s *Store) deadLetters(period Period, place string, limit int, ascending bool, wanted func(*DeadLetter) bool) (letters []DeadLetter, next string, _ error) {
	first, end := string(letterKey(period.since())), string([]byte{keyLetter + 1})
	if !period.Until.IsZero() {
		end = string(letterKey(period.Until.Add(time.Millisecond - 1)))
	}
	if place != "" && ascending {
		first = max(first, string(keyLetter)+place+"\x00")
	} else if place != "" {
		end = min(end, string(keyLetter)+place)
	}
	if end <= first {
		return nil, "", nil
	}
	iterator, err := s.database.NewIter(&pebble.IterOptions{LowerBound: []byte(first), UpperBound: []byte(end)})
	if err != nil {
		return nil, "", err
	}
	begin, step := iterator.Last, iterator.Prev
	if ascending {
		begin, step = iterator.First, iterator.Next
	}
	for more, scanned := begin(), 0; more && err == nil; more, scanned = step(), scanned+1 {
		var letter DeadLetter
		key := iterator.Key()
		err = json.Unmarshal(iterator.Value(), &letter)
		// The first release stored a letter's place only in its key.
		letter.Partition, letter.Offset = int32(lastNumber(key[:len(key)-8])), lastNumber(key)
		matches := wanted(&letter)
		if matches && len(letters) == limit || scanned == maxLettersScanned {
			next = place
			break
		}
		place = string(key[1:])
		if matches {
			letters = append(letters, letter)
		}
	}
	return letters, next, errors.Join(err, iterator.Close())
}
