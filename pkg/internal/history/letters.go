package history

import (
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/record"
)

// Invalid is the reason in the trace of an event that went to the DLQ unread.
const Invalid record.SkipReason = "invalid"

const (
	maxSkips = 1000
	// maxLettersScanned ends a page early, so that a rare filter cannot hold a request for long.
	maxLettersScanned = 100_000
)

// DeadLetter is a record of the DLQ, without its value. Fields are empty where they are not known.
type DeadLetter struct {
	record.Subject
	Reason     string
	DocumentID string
	At         time.Time
	// Source is the record that was given up, as topic/partition/offset.
	Source string
}

// SourceOffset is the last part of Source.
func (d *DeadLetter) SourceOffset() int64 {
	offset, _ := strconv.ParseInt(d.Source[strings.LastIndexByte(d.Source, '/')+1:], 10, 64) // A foreign record has none.
	return offset
}

func skipPrefix(partnerID, eventID string) []byte {
	return binary.BigEndian.AppendUint64([]byte{keySkip}, xxhash.Sum64String(partnerID+"/"+eventID))
}

// skip is keyed by the event's source, so that a repeat from fan-out is not counted again.
func (i *ingest) skip(skipped record.Skipped) error {
	return put(i.batch, append(skipPrefix(skipped.PartnerID, skipped.EventID), skipped.Source...), skipped)
}

func (i *ingest) deadLetter(source *kgo.Record) error {
	header := func(name string) string { return string(record.Header(source, "waybill-"+name)) }
	letter := DeadLetter{Reason: header("reason"), At: source.Timestamp, Source: header("source"), Subject: record.Subject{
		PartnerID: header("partner-id"), EndpointID: header("endpoint-id"), DeliveryID: header("delivery-id"),
		EventID: header("event-id"), Detail: header("detail"),
	}}
	if letter.Reason == "" || letter.At.UnixMilli() < 0 || letter.At.Year() > 9999 {
		return nil
	}
	if delivery, err := record.DecodeDelivery(source.Value); err == nil {
		letter.Type, letter.DocumentID = delivery.Event.Type, delivery.Event.DocumentID
	}
	if letter.Reason == record.InvalidEvent && letter.EventID != "" {
		if err := i.skip(record.Skipped{PartnerID: letter.PartnerID, EventID: letter.EventID, Reason: Invalid, At: letter.At, Source: letter.Source}); err != nil {
			return err
		}
	}
	return put(i.batch, withNumber(withNumber(letterKey(letter.At), int64(source.Partition)), source.Offset), letter)
}

func letterKey(at time.Time) []byte { return withNumber([]byte{keyLetter}, max(at.UnixMilli(), 0)) }

// Skips returns the times that fan-out read an event and made no delivery of it.
func (s *Store) Skips(partnerID, eventID string) (skips []record.Skipped, _ error) {
	prefix, oldest := skipPrefix(partnerID, eventID), time.Now().Add(-Retention)
	err := scan(s.database, prefix, after(prefix), func(_, value []byte) (bool, error) {
		var skipped record.Skipped
		err := json.Unmarshal(value, &skipped)
		if skipped.PartnerID == partnerID && skipped.EventID == eventID && skipped.At.After(oldest) {
			skips = append(skips, skipped)
		}
		return len(skips) < maxSkips, err
	})
	return skips, err
}

// DeadLetters returns up to limit wanted letters of a period, newest first. place is empty,
// or the next of an earlier call. next is empty when there are no more.
func (s *Store) DeadLetters(period Period, place string, limit int, wanted func(*DeadLetter) bool) (letters []DeadLetter, next string, _ error) {
	first, end := letterKey(period.since()), string([]byte{keyLetter + 1})
	if !period.Until.IsZero() {
		end = string(letterKey(period.Until.Add(time.Millisecond - 1)))
	}
	if place != "" {
		end = min(end, string(keyLetter)+place)
	}
	if end <= string(first) {
		return nil, "", nil
	}
	iterator, err := s.database.NewIter(&pebble.IterOptions{LowerBound: first, UpperBound: []byte(end)})
	if err != nil {
		return nil, "", err
	}
	for more, scanned := iterator.Last(), 0; more && err == nil; more, scanned = iterator.Prev(), scanned+1 {
		var letter DeadLetter
		err = json.Unmarshal(iterator.Value(), &letter)
		matches := wanted(&letter)
		if matches && len(letters) == limit || scanned == maxLettersScanned {
			next = place
			break
		}
		if place = string(iterator.Key()[1:]); matches {
			letters = append(letters, letter)
		}
	}
	return letters, next, errors.Join(err, iterator.Close())
}
