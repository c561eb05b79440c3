package fanout

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// These are how much is written at once, and so the length of a turn. A deferred round writes
// little, since the sender must read all of it before the other partners' deliveries behind it.
const maxBufferBytes, maxDeferredBytes = 2 << 20, 256 << 10

// producer returns when Kafka has the records.
type producer interface {
	Write(context.Context, []*kgo.Record) error
}

// buffer is the Output of one round. Its events share its round trips to Kafka.
type buffer struct {
	producer producer
	limit    int
	prefix   names.Prefix
	metrics  *metrics.Metrics
	now      time.Time

	records []*kgo.Record
	bytes   int
	// deliveries are those records whose memory is the buffer's own. A dead letter shares its source's.
	deliveries []*kgo.Record
	// copies counts all the round's deliveries, and copySteps is their work.
	copies, copySteps int
}

func (b *buffer) Deliver(routed delivery.Delivery, partition int32) (full bool) {
	encoded := record.EncodeDelivery(b.prefix, partition, &routed)
	b.add(encoded)
	b.deliveries = append(b.deliveries, encoded)
	b.copies++
	b.copySteps += copySteps(len(encoded.Value))
	return b.bytes >= b.limit
}

func (b *buffer) Skip(from *Arrival, reason record.SkipReason) {
	b.metrics.Events.WithLabelValues(string(reason)).Inc()
	b.add(record.Skip(b.prefix, from.Record, &from.Event, reason, b.now))
}

// deadLetter names the event by as much of it as could be read.
func (b *buffer) deadLetter(source *kgo.Record, partial *event.Event, cause error) {
	b.metrics.Events.WithLabelValues(metrics.EventInvalid).Inc()
	letter := record.Invalid(source, cause)
	letter.EventID, letter.PartnerID = text.Excerpt(partial.ID, event.MaxIDBytes), text.Excerpt(partial.PartnerID, event.MaxIDBytes)
	b.add(letter.Records(b.prefix, b.now)...)
}

func (b *buffer) add(records ...*kgo.Record) {
	for _, each := range records {
		b.records = append(b.records, each)
		b.bytes += len(each.Value)
	}
}

func (b *buffer) Flush(ctx context.Context) error {
	if err := b.producer.Write(ctx, b.records); err != nil {
		return err
	}
	for _, written := range b.deliveries {
		record.Release(written)
	}
	b.records, b.bytes, b.deliveries = nil, 0, nil
	return nil
}
