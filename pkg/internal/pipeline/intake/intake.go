// Package intake turns a record of an input topic into an event, whatever its encoding.
package intake

import (
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
)

// Decoder reads the records of one round, on one goroutine. It must not be kept for long, since it remembers the catalog.
type Decoder struct {
	Inputs Inputs
	// SchemaRegistry is nil if there is none.
	SchemaRegistry *confluent.Registry
	// EventTypes lists the catalog. It is called only for a record in single-object encoding.
	EventTypes func() []*catalog.EventType

	writers        Writers
	byFingerprint  catalog.Writers
	wrapperSchemas map[string]*connect.Schema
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

// Decode returns a checked event with its defaults filled in, or ErrUnmapped, or the cause for the DLQ. Ready or Resolve must come first.
func (d *Decoder) Decode(source *kgo.Record) (decoded event.Event, err error) {
	if err := d.read(source, &decoded); err != nil {
		if doubt := d.Doubt(source); doubt != nil {
			err = fmt.Errorf("%w (%w)", err, doubt)
		}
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
	if len(source.Value) == 0 {
		return errors.New("the record has no value")
	}
	value, err := d.unframe(source, valuePart)
	switch input := d.Inputs[source.Topic]; {
	case err != nil:
		return err
	case input.Mapped():
		return (&mapping{Decoder: d, input: input, source: source, payload: value}).read(decoded)
	case isBinaryCloudEvent(source):
		return d.readBinaryCloudEvent(source, value, decoded)
	case input.isConnect():
		return d.readConnectEnvelope(input, value, decoded)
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

// readConnectEnvelope is for an outbox whose payloads are whole events.
func (d *Decoder) readConnectEnvelope(input *Input, value payload, decoded *event.Event) error {
	whole, err := d.asJSON(input, value)
	if err != nil {
		return err
	}
	return decoded.ParseJSON(connect.Held(whole))
}
