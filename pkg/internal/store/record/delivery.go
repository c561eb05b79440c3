package record

import (
	"errors"
	"fmt"
	"time"

	buffers "github.com/libp2p/go-buffer-pool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

var deliveryCodec = Codec("delivery.avsc")

// EncodeDelivery addresses a delivery to its endpoint's partition.
func EncodeDelivery(prefix names.Prefix, partition int32, d *delivery.Delivery) *kgo.Record {
	endpoint, published := d.Endpoint.String(), &d.Event
	value := newWriter(deliveryCodec, buffers.Get(len(published.Data)+len(published.ID)+len(published.CorrelationID)+len(published.DocumentID)+224)).
		text(d.ID.String()).text(endpoint).text(published.PartnerID).text(published.ID).text(published.Type).
		text(published.DocumentID).text(published.CorrelationID).text(text.Time(published.OccurredAt)).
		number(d.CreatedAt.UnixMilli()).texts(published.Attributes).text(d.Traceparent).
		bytes(d.Origin.ID[:]).number(int64(d.Origin.Partition)).number(int64(d.Origin.Epoch)).number(d.Origin.Offset).
		number(d.RegistryVersion).number(int64(d.PriorAttempts)).flag(d.Polled).bytes(published.Data)
	return build(prefix.Topic(names.Deliveries), partition, endpoint, value)
}

// Release lets later deliveries use the memory of a record from EncodeDelivery. Kafka must have acknowledged it.
func Release(written *kgo.Record) {
	buffers.Put(written.Value)
	written.Value = nil
}

// DecodeDelivery reads a record's value. The data shares memory with it.
func DecodeDelivery(value []byte) (*delivery.Delivery, error) {
	input := newReader(deliveryCodec, value)
	decoded := new(delivery.Delivery)
	published := &decoded.Event
	var id, endpoint, occurredAt string
	input.textRun(&id, &endpoint, &published.PartnerID, &published.ID, &published.Type, &published.DocumentID, &published.CorrelationID, &occurredAt)
	decoded.CreatedAt, published.Attributes, decoded.Traceparent = time.UnixMilli(input.number()), input.texts(), input.text()
	copy(decoded.Origin.ID[:], input.bytes())
	decoded.Origin.Partition, decoded.Origin.Epoch, decoded.Origin.Offset = input.smallNumber(), input.smallNumber(), input.number()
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
