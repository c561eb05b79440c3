package record

import (
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/names"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/text"
)

var deliveryCodec = Codec("delivery.avsc")

// Source is the position of an event's record. The topic's id and the leader
// epoch tell it from a record at the same offset after a recreation or truncation.
type Source struct {
	ID        [16]byte
	Partition int32
	Epoch     int32
	Offset    int64
}

// Delivery is one event for one endpoint.
type Delivery struct {
	ID       ids.Delivery
	Endpoint ids.Endpoint
	// Event has its defaults filled in.
	Event event.Event
	// CreatedAt is the time of fan-out, in a resend too.
	CreatedAt       time.Time
	Traceparent     string
	Source          Source
	RegistryVersion int64
	PriorAttempts   int32
	// Polled means that the partner reads it from the feed, so the sender passes over it.
	Polled bool
}

// Mark places the delivery among those of its source, so that a repeat can be told.
func (d *Delivery) Mark() (core.Source, core.Mark) {
	return core.Source{ID: d.Source.ID, Partition: d.Source.Partition}, core.Mark{Epoch: d.Source.Epoch, Offset: d.Source.Offset, Endpoint: d.Endpoint}
}

// Pointer stands for the delivery in a ledger. Hold and retention run from the writing of its record, which for a resend is long after fan-out.
func (d *Delivery) Pointer(offset int64, written time.Time) core.Pointer {
	pointer := core.Pointer{Offset: offset, Endpoint: d.Endpoint, Created: written.UnixMilli()}
	pointer.Attempts = d.PriorAttempts
	if d.Event.DocumentID != "" {
		pointer.Document = max(xxhash.Sum64String(d.Event.DocumentID), 1)
	}
	return pointer
}

// Record addresses the delivery to its endpoint's partition.
func (d *Delivery) Record(prefix names.Prefix, partition int32) *kgo.Record {
	attributes := make(fields, len(d.Event.Attributes))
	for name, value := range d.Event.Attributes {
		attributes[name] = value
	}
	endpoint := d.Endpoint.String()
	return build(prefix.Topic(names.Deliveries), partition, endpoint, encode(deliveryCodec, len(d.Event.Data)+320, fields{
		"id":               d.ID.String(),
		"endpoint_id":      endpoint,
		"partner_id":       d.Event.PartnerID,
		"event_id":         d.Event.ID,
		"type":             d.Event.Type,
		"document_id":      d.Event.DocumentID,
		"correlation_id":   d.Event.CorrelationID,
		"occurred_at":      text.Time(d.Event.OccurredAt),
		"created_at":       d.CreatedAt.UnixMilli(),
		"attributes":       attributes,
		"traceparent":      d.Traceparent,
		"source_id":        d.Source.ID[:],
		"source_partition": d.Source.Partition,
		"source_epoch":     d.Source.Epoch,
		"source_offset":    d.Source.Offset,
		"registry_version": d.RegistryVersion,
		"prior_attempts":   d.PriorAttempts,
		"polled":           d.Polled,
		"data":             d.Event.Data,
	}))
}

// DecodeDelivery reads a record's value. The data shares memory with it.
func DecodeDelivery(value []byte) (*Delivery, error) {
	values, err := decode(deliveryCodec, value)
	if err != nil {
		return nil, err
	}
	decoded := &Delivery{
		Event: event.Event{
			ID:            values["event_id"].(string),
			Type:          values["type"].(string),
			PartnerID:     values["partner_id"].(string),
			DocumentID:    values["document_id"].(string),
			CorrelationID: values["correlation_id"].(string),
			Attributes:    Strings(values["attributes"].(fields)),
			Data:          values["data"].([]byte),
		},
		CreatedAt:   time.UnixMilli(values["created_at"].(int64)),
		Traceparent: values["traceparent"].(string),
		Source: Source{
			Partition: values["source_partition"].(int32),
			Epoch:     values["source_epoch"].(int32),
			Offset:    values["source_offset"].(int64),
		},
		RegistryVersion: values["registry_version"].(int64),
		PriorAttempts:   values["prior_attempts"].(int32),
		Polled:          values["polled"].(bool),
	}
	copy(decoded.Source.ID[:], values["source_id"].([]byte))
	var problems [3]error
	decoded.ID, problems[0] = ids.ParseDelivery(values["id"].(string))
	decoded.Endpoint, problems[1] = ids.ParseEndpoint(values["endpoint_id"].(string))
	decoded.Event.OccurredAt, problems[2] = time.Parse(time.RFC3339, values["occurred_at"].(string))
	if err := errors.Join(problems[:]...); err != nil {
		return nil, fmt.Errorf("a damaged delivery: %w", err)
	}
	return decoded, nil
}

// Strings converts goavro's form of a map of strings.
func Strings(native map[string]any) map[string]string {
	if len(native) == 0 {
		return nil
	}
	converted := make(map[string]string, len(native))
	for name, value := range native {
		converted[name] = value.(string)
	}
	return converted
}
