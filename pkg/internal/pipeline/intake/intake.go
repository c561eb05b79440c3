// Package intake turns a record of an input topic into an event, whatever its encoding.
package intake

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"regexp"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
)

// Decoder reads the records of one poll. It must not be kept for the next, since it
// remembers which schemas were unknown, and a later record may come after their registration.
type Decoder struct {
	Inputs Inputs
	// SchemaRegistry is nil if there is none.
	SchemaRegistry *confluent.Registry
	// EventTypes lists the catalog. It is called only for a record in single-object encoding.
	EventTypes func() []*catalog.EventType

	byID          map[uint32]confluent.Writer
	byFingerprint catalog.Writers
}

// Resolve looks up the schemas that the records name, so that Decode does no I/O.
// An error is no fault of the records, which must wait.
func (d *Decoder) Resolve(ctx context.Context, records iter.Seq[*kgo.Record]) error {
	if d.SchemaRegistry == nil {
		return nil
	}
	d.byID = map[uint32]confluent.Writer{}
	for source := range records {
		id, framed := schemaID(source.Value)
		if !framed || d.Ignores(source) || source.Attrs.IsControl() {
			continue
		}
		if _, known := d.byID[id]; !known {
			writer, err := d.SchemaRegistry.Writer(ctx, id)
			if err != nil {
				return err
			}
			d.byID[id] = writer
		}
	}
	return nil
}

// Ignores says whether a record stands for no event: it is a tombstone, or from before its topic became an input.
func (d *Decoder) Ignores(source *kgo.Record) bool {
	if source.Value == nil && !isBinaryCloudEvent(source) {
		return true
	}
	input := d.Inputs[source.Topic]
	// A record without a timestamp has -1, and its age is unknown.
	return input != nil && source.Timestamp.Before(input.Since) && source.Timestamp.UnixMilli() >= 0
}

// Decode returns a checked event with its defaults filled in, or the cause for the DLQ.
func (d *Decoder) Decode(source *kgo.Record) (decoded event.Event, err error) {
	if err := d.read(source, &decoded); err != nil {
		return decoded, err
	}
	if decoded.OccurredAt.IsZero() {
		decoded.OccurredAt = source.Timestamp
		if year := source.Timestamp.UTC().Year(); source.Timestamp.UnixMilli() < 0 || year > 9999 {
			return decoded, errors.New("occurred_at: is missing, and the record's timestamp is not a usable time")
		}
	}
	if decoded.CorrelationID == "" {
		decoded.CorrelationID = decoded.ID
	}
	return decoded, nil
}

func (d *Decoder) read(source *kgo.Record, decoded *event.Event) error {
	value, err := d.unframe(source.Value)
	switch input := d.Inputs[source.Topic]; {
	case err != nil:
		return err
	case input.Mapped():
		return input.read(source, value, decoded)
	case isBinaryCloudEvent(source):
		return readBinaryCloudEvent(source, value, decoded)
	case value.schema == nil:
		return decoded.ParseJSON(value.content)
	}
	envelope, data, err := value.schema.Envelope(value.content, "data")
	if err != nil {
		return err
	}
	if decoded.Data, err = text.Decode(data); err != nil {
		return fmt.Errorf("data: %w", err)
	}
	return decoded.ParseJSON(envelope)
}

var validTraceparent = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$`)

// Traceparent returns a W3C traceparent header, or "" for one that is malformed and so must not be passed on.
func Traceparent(header []byte) string {
	if len(header) == 0 || !validTraceparent.Match(header) {
		return ""
	}
	return string(header)
}
