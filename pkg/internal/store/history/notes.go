package history

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/go-json-experiment/json"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// Invalid is the reason in the trace of an event that went to the DLQ unread.
const Invalid record.SkipReason = "invalid"

// maxNotes limits what one look-up returns.
const maxNotes = 1000

// A note is filed under a hash of its subject, and expires by its member At. A partner's id has
// neither a slash nor a space, so the three kinds of subject never give the same text.
func notePrefix(subject string) []byte {
	return binary.BigEndian.AppendUint64([]byte{keySkip}, xxhash.Sum64String(subject))
}

func skipPrefix(partnerID, eventID string) []byte { return notePrefix(partnerID + "/" + eventID) }

func documentSkipPrefix(partnerID, documentID string) []byte {
	return notePrefix(partnerID + " document/" + documentID)
}

func eventLetterPrefix(partnerID, eventID string) []byte {
	return notePrefix(partnerID + " letter/" + eventID)
}

// skip is keyed by the event's source, so that a repeat from fan-out is not counted again.
func (i *ingest) skip(skipped record.Skipped) error {
	if skipped.DocumentID != "" && skipped.Reason == record.Unrouted {
		if err := put(i.batch, append(documentSkipPrefix(skipped.PartnerID, skipped.DocumentID), skipped.Source...), skipped); err != nil {
			return err
		}
	}
	return put(i.batch, append(skipPrefix(skipped.PartnerID, skipped.EventID), skipped.Source...), skipped)
}

func readNotes[Note any](s *Store, prefix []byte, wanted func(*Note) bool) (notes []Note, _ error) {
	err := scan(s.database, prefix, after(prefix), func(_, value []byte) (bool, error) {
		var note Note
		err := json.Unmarshal(value, &note)
		if wanted(&note) {
			notes = append(notes, note)
		}
		return len(notes) < maxNotes, err
	})
	return notes, err
}

func unexpired(at time.Time) bool { return time.Since(at) < Retention }

// Skips returns the times that fan-out read an event and made no delivery of it.
func (s *Store) Skips(partnerID, eventID string) ([]record.Skipped, error) {
	return readNotes(s, skipPrefix(partnerID, eventID), func(skipped *record.Skipped) bool {
		return skipped.PartnerID == partnerID && skipped.EventID == eventID && unexpired(skipped.At)
	})
}

// UnroutedOf returns the events of a document that no endpoint subscribed to.
func (s *Store) UnroutedOf(partnerID, documentID string) ([]record.Skipped, error) {
	return readNotes(s, documentSkipPrefix(partnerID, documentID), func(skipped *record.Skipped) bool {
		return skipped.PartnerID == partnerID && skipped.DocumentID == documentID && unexpired(skipped.At)
	})
}

// LettersOf returns the dead letters of an event.
func (s *Store) LettersOf(partnerID, eventID string) ([]DeadLetter, error) {
	return readNotes(s, eventLetterPrefix(partnerID, eventID), func(letter *DeadLetter) bool {
		return letter.PartnerID == partnerID && letter.EventID == eventID && unexpired(letter.At)
	})
}

// WasDuplicate says whether fan-out dropped this very record, because another had its event's id first.
func (s *Store) WasDuplicate(partnerID, eventID string, source *kgo.Record) (bool, error) {
	var skipped record.Skipped
	found, err := get(s.database, fmt.Appendf(skipPrefix(partnerID, eventID), "%s/%d/%d", source.Topic, source.Partition, source.Offset), &skipped)
	return found && skipped.Reason == record.Duplicate, err
}
