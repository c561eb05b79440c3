package fanout

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// round is the Poll that Route works on. Its round trips to Redis and Kafka are shared by all its events.
type round struct {
	Role
	producer *kafka.Producer
	now      time.Time

	fetches kgo.Fetches
	// decoder is nil until the first part is decoded, and unread has the records of the later parts.
	decoder *intake.Decoder
	unread  []topicRecords

	arrivals     []Arrival
	arrivalBytes int
	buffer       []*kgo.Record
	bufferBytes  int
	// deliveries are those in the buffer whose memory is the round's own. A dead letter shares its source's.
	deliveries     []*kgo.Record
	filterFailures map[ids.Endpoint]registry.FilterFailure
}

type topicRecords struct {
	topicID [16]byte
	records []*kgo.Record
}

func (r *round) run(ctx context.Context, fetches kgo.Fetches) error {
	r.fetches = fetches
	for _, fetch := range fetches {
		for _, topic := range fetch.Topics {
			for _, partition := range topic.Partitions {
				r.unread = append(r.unread, topicRecords{topic.TopicID, partition.Records})
			}
		}
	}
	if err := Route(ctx, r, r.now); err != nil {
		return err
	}
	return r.Registry.NoteFilterFailures(ctx, r.filterFailures)
}

func (r *round) Sync(ctx context.Context) error { return r.Registry.Sync(ctx) }

func (r *round) Decode(ctx context.Context) ([]Arrival, bool, error) {
	if r.decoder == nil {
		r.decoder = &intake.Decoder{Inputs: r.Inputs, SchemaRegistry: r.SchemaRegistry, EventTypes: r.Registry.EventTypes}
		if err := r.decoder.Resolve(ctx, r.fetches.RecordsAll()); err != nil {
			return nil, false, err
		}
	}
	r.arrivals, r.arrivalBytes = slices.Grow(r.arrivals[:0], r.fetches.NumRecords()), 0
	// Small Avro records can expand to large events, so a part is not bounded by its poll alone.
	for len(r.unread) > 0 && r.arrivalBytes < maxBufferBytes {
		if next := &r.unread[0]; len(next.records) == 0 {
			r.unread = r.unread[1:]
		} else {
			r.decode(r.decoder, next.topicID, next.records[0])
			next.records = next.records[1:]
		}
	}
	return r.arrivals, len(r.unread) > 0, nil
}

func (r *round) decode(decoder *intake.Decoder, topicID [16]byte, source *kgo.Record) {
	if source.Attrs.IsControl() {
		return
	}
	if decoder.Ignores(source) {
		r.Metrics.Events.WithLabelValues(metrics.EventIgnored).Inc()
		return
	}
	decoded, err := decoder.Decode(source)
	if err == nil {
		err = r.Registry.EventType(decoded.Type).Complete(&decoded)
	}
	if err != nil {
		r.refuse(source, &decoded, err)
		return
	}
	r.checkKey(source, &decoded)
	r.arrivalBytes += len(decoded.Data)
	r.arrivals = append(r.arrivals, Arrival{decoded, source, delivery.Origin{
		ID: topicID, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset,
	}})
}

func (r *round) refuse(source *kgo.Record, partial *event.Event, cause error) {
	letter := record.Invalid(source, cause)
	letter.EventID, letter.PartnerID = text.Excerpt(partial.ID, event.MaxIDBytes), text.Excerpt(partial.PartnerID, event.MaxIDBytes)
	r.add(letter.Records(r.Cluster.Prefix, r.now)...)
	r.Metrics.Events.WithLabelValues(metrics.EventInvalid).Inc()
	r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(cause))
}

func (r *round) Duplicates(ctx context.Context, sightings []dedupe.Sighting) ([]bool, error) {
	return r.Dedupe.Duplicates(ctx, sightings)
}

func (r *round) Targets(partnerID string) ([]*registry.Target, int64) {
	return r.Registry.TargetsOf(partnerID), r.Registry.Version()
}

func (r *round) Accept(*Arrival) { r.Metrics.Events.WithLabelValues(metrics.EventAccepted).Inc() }

func (r *round) FilterFailed(target *registry.Target, published *event.Event, cause error) {
	r.Metrics.FilterFailures.Inc()
	r.filterFailures[target.ID] = registry.FilterFailure{Filter: target.Filter, EventID: published.ID, Error: cause.Error(), At: r.now}
	r.Logger.Warn("a filter failed, so the event is delivered", zap.Stringer("endpoint_id", target.ID), zap.String("event_id", published.ID), zap.Error(cause))
}

func (r *round) Skip(from *Arrival, reason record.SkipReason) {
	r.Metrics.Events.WithLabelValues(string(reason)).Inc()
	r.add(record.Skip(r.Cluster.Prefix, from.Record, &from.Event, reason, r.now))
}

func (r *round) Add(routed delivery.Delivery, partition int32) (full bool) {
	made := record.EncodeDelivery(r.Cluster.Prefix, partition, &routed)
	r.add(made)
	r.deliveries = append(r.deliveries, made)
	return r.bufferBytes >= maxBufferBytes
}

func (r *round) add(records ...*kgo.Record) {
	for _, each := range records {
		r.buffer, r.bufferBytes = append(r.buffer, each), r.bufferBytes+len(each.Value)
	}
}

func (r *round) Flush(ctx context.Context) error {
	if err := r.producer.Write(ctx, r.buffer); err != nil {
		return err
	}
	for _, written := range r.deliveries {
		record.Release(written)
	}
	r.buffer, r.bufferBytes, r.deliveries = nil, 0, nil
	return nil
}
