package fanout

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/intake"
	"github.com/waybill-hq/waybill/pkg/internal/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/text"
)

// round handles one poll. Its round trips to Redis and Kafka are shared by all its events.
type round struct {
	Role
	producer       *broker.Producer
	now            time.Time
	arrivals       []arrival
	arrivalBytes   int
	buffer         []*kgo.Record
	bufferBytes    int
	filterFailures map[ids.Endpoint]registry.FilterFailure
}

func (r *round) run(ctx context.Context, fetches kgo.Fetches) error {
	// Syncing after the poll gives every endpoint the events that were published after its creation.
	if err := r.Registry.Sync(ctx); err != nil {
		return err
	}
	decoder := intake.Decoder{Inputs: r.Inputs, SchemaRegistry: r.SchemaRegistry, EventTypes: r.Registry.EventTypes}
	if err := decoder.Resolve(ctx, fetches.RecordsAll()); err != nil {
		return err
	}
	for _, fetch := range fetches {
		for _, topic := range fetch.Topics {
			for _, partition := range topic.Partitions {
				for _, source := range partition.Records {
					// Small Avro records can expand to large events, so a round is not bounded by its poll alone.
					if r.decode(&decoder, topic.TopicID, source); r.arrivalBytes >= maxBufferBytes {
						if err := r.dispatch(ctx); err != nil {
							return err
						}
					}
				}
			}
		}
	}
	if err := r.dispatch(ctx); err != nil {
		return err
	}
	return r.Registry.NoteFilterFailures(ctx, r.filterFailures)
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
	r.arrivals = append(r.arrivals, arrival{decoded, source, record.Source{
		ID: topicID, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset,
	}})
}

// dispatch dedupes and routes the events decoded so far, and returns when Kafka has all that came of them.
func (r *round) dispatch(ctx context.Context) error {
	arrivals := r.arrivals
	r.arrivals, r.arrivalBytes = nil, 0
	sightings := make([]dedupe.Sighting, len(arrivals))
	for index, each := range arrivals {
		sightings[index] = dedupe.Sighting{PartnerID: each.event.PartnerID, EventID: each.event.ID, Source: each.source}
	}
	duplicates, err := r.Dedupe.Duplicates(ctx, sightings)
	if err != nil {
		return err
	}
	for index := range arrivals {
		if duplicates[index] {
			r.skip(&arrivals[index], record.Duplicate)
		} else if err := r.route(ctx, &arrivals[index]); err != nil {
			return err
		}
	}
	return r.flush(ctx)
}

func (r *round) refuse(source *kgo.Record, partial *event.Event, cause error) {
	letter := record.Invalid(source, cause)
	letter.EventID, letter.PartnerID = text.Excerpt(partial.ID, event.MaxIDBytes), text.Excerpt(partial.PartnerID, event.MaxIDBytes)
	r.add(letter.Records(r.Cluster.Prefix, r.now)...)
	r.Metrics.Events.WithLabelValues(metrics.EventInvalid).Inc()
	r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(cause))
}

func (r *round) route(ctx context.Context, from *arrival) error {
	targets := r.subscribers(&from.event)
	if len(targets) == 0 {
		r.skip(from, record.Unrouted)
		return nil
	}
	r.Metrics.Events.WithLabelValues(metrics.EventAccepted).Inc()
	for _, target := range targets {
		if r.add(r.delivery(from, target)); r.bufferBytes >= maxBufferBytes {
			if err := r.flush(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *round) skip(from *arrival, reason record.SkipReason) {
	r.Metrics.Events.WithLabelValues(string(reason)).Inc()
	r.add(record.Skip(r.Cluster.Prefix, from.record, &from.event, reason, r.now))
}

func (r *round) add(records ...*kgo.Record) {
	for _, each := range records {
		r.buffer, r.bufferBytes = append(r.buffer, each), r.bufferBytes+len(each.Value)
	}
}

func (r *round) flush(ctx context.Context) error {
	records := r.buffer
	r.buffer, r.bufferBytes = nil, 0
	return r.producer.Write(ctx, records)
}
