package record

import (
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"
	buffers "github.com/libp2p/go-buffer-pool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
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
	endpoint, published := d.Endpoint.String(), &d.Event
	value := newWriter(deliveryCodec, buffers.Get(len(published.Data)+len(published.ID)+len(published.CorrelationID)+len(published.DocumentID)+224)).
		text(d.ID.String()).text(endpoint).text(published.PartnerID).text(published.ID).text(published.Type).
		text(published.DocumentID).text(published.CorrelationID).text(text.Time(published.OccurredAt)).
		number(d.CreatedAt.UnixMilli()).texts(published.Attributes).text(d.Traceparent).
		bytes(d.Source.ID[:]).number(int64(d.Source.Partition)).number(int64(d.Source.Epoch)).number(d.Source.Offset).
		number(d.RegistryVersion).number(int64(d.PriorAttempts)).flag(d.Polled).bytes(published.Data)
	return build(prefix.Topic(names.Deliveries), partition, endpoint, value)
}

// Release lets later deliveries use the memory of a record from Delivery.Record. Kafka must have acknowledged it.
func Release(written *kgo.Record) {
	buffers.Put(written.Value)
	written.Value = nil
}

// DecodeDelivery reads a record's value. The data shares memory with it.
func DecodeDelivery(value []byte) (*Delivery, error) {
	input := newReader(deliveryCodec, value)
	decoded := new(Delivery)
	published := &decoded.Event
	var id, endpoint, occurredAt string
	input.textRun(&id, &endpoint, &published.PartnerID, &published.ID, &published.Type, &published.DocumentID, &published.CorrelationID, &occurredAt)
	decoded.CreatedAt, published.Attributes, decoded.Traceparent = time.UnixMilli(input.number()), input.texts(), input.text()
	copy(decoded.Source.ID[:], input.bytes())
	decoded.Source.Partition, decoded.Source.Epoch, decoded.Source.Offset = input.smallNumber(), input.smallNumber(), input.number()
	decoded.RegistryVersion, decoded.PriorAttempts, decoded.Polled, published.Data = input.number(), input.smallNumber(), input.flag(), input.bytes()
	if err := input.finish(); err != nil {
		return nil, err
	}
	var problems [3]error
	decoded.ID, problems[0] = ids.ParseDelivery(id)
	decoded.Endpoint, problems[1] = ids.ParseEndpoint(endpoint)
	published.OccurredAt, problems[2] = time.Parse(time.RFC3339, occurredAt)
	if err := errors.Join(problems[:]...); err != nil {
		return nil, fmt.Errorf("a damaged delivery: %w", err)
	}
	return decoded, nil
}
