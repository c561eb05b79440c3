package fanout

import (
	"context"
	"fmt"
	"iter"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// reader turns the records of one poll into events. Those that are invalid go to the output, as dead letters.
type reader struct {
	Role
	anchors *anchors
	output  *buffer
}

// parts decodes only when it is ranged over, and so with the catalog as the Router has synced it. A part is valid until the next.
// Small Avro records can expand to large events, so the size of a poll alone would not bound the memory.
func (r reader) parts(ctx context.Context, fetches kgo.Fetches) iter.Seq2[[]Arrival, error] {
	return func(yield func([]Arrival, error) bool) {
		decoder := &intake.Decoder{Inputs: r.Inputs, SchemaRegistry: r.SchemaRegistry, EventTypes: r.Registry.EventTypes}
		if err := decoder.Resolve(ctx, fetches.RecordsAll()); err != nil {
			yield(nil, err)
			return
		}
		part, partBytes := make([]Arrival, 0, fetches.NumRecords()), 0
		for origin, source := range r.withOrigins(fetches) {
			if partBytes >= maxBufferBytes {
				if !yield(part, nil) {
					return
				}
				part, partBytes = part[:0], 0
			}
			if decoded, valid := r.decode(decoder, source); valid {
				part = append(part, Arrival{decoded, source, origin})
				partBytes += len(decoded.Data)
			}
		}
		yield(part, nil)
	}
}

// withOrigins lists the records of a poll, each partition's in order.
func (r reader) withOrigins(fetches kgo.Fetches) iter.Seq2[delivery.Origin, *kgo.Record] {
	return func(yield func(delivery.Origin, *kgo.Record) bool) {
		for read := range stretches(fetches) {
			id := r.anchors.sourceID(read.Input)
			for _, source := range read.records {
				if !yield(delivery.Origin{ID: id, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset}, source) {
					return
				}
			}
		}
	}
}

func (r reader) decode(decoder *intake.Decoder, source *kgo.Record) (decoded event.Event, valid bool) {
	if source.Attrs.IsControl() {
		return decoded, false
	}
	if decoder.Ignores(source) {
		r.Metrics.Events.WithLabelValues(metrics.EventIgnored).Inc()
		return decoded, false
	}
	decoded, err := decoder.Decode(source)
	if err == nil {
		err = r.Registry.EventType(decoded.Type).Complete(&decoded)
	}
	if tenure := r.Registry.Tenure(decoded.PartnerID); err == nil && !tenure.Covers(source.Timestamp) {
		err = fmt.Errorf("its record is from before %s, when the id %s went to another partner", text.Time(tenure.Since), decoded.PartnerID)
		// The letter must not show among the new partner's events either.
		decoded.PartnerID = ""
	}
	if err != nil {
		r.output.deadLetter(source, &decoded, err)
		r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(err))
		return decoded, false
	}
	r.checkKey(source, &decoded)
	return decoded, true
}
