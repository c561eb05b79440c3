package fanout

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// reader turns records into events until a round has enough work. Those that are invalid go to the output, as dead letters.
type reader struct {
	Role
	output *buffer
	// shared says that other partitions wait for the round, so an event that does not fit is left for the next.
	shared bool
}

// parts decodes only when it is ranged over, and so with the registry as the Router has synced it. It sets how much of each portion is handled.
func (r reader) parts(ctx context.Context, portions []*portion) iter.Seq2[[]Arrival, error] {
	return func(yield func([]Arrival, error) bool) {
		decoder := &intake.Decoder{Inputs: r.Inputs, SchemaRegistry: r.SchemaRegistry, EventTypes: r.Registry.EventTypes}
		var records []*kgo.Record
		for _, each := range portions {
			records = append(records, each.records...)
		}
		if err := decoder.Resolve(ctx, slices.Values(records)); err != nil {
			yield(nil, err)
			return
		}
		var arrivals []Arrival
		for _, each := range portions {
			arrivals = r.read(decoder, each, arrivals)
		}
		yield(arrivals, nil)
	}
}

func (r reader) read(decoder *intake.Decoder, from *portion, arrivals []Arrival) []Arrival {
	left := ownSteps
	if r.shared {
		left = sharedSteps
	}
	for _, source := range from.records {
		if left <= 0 || r.shared && sizeOf(source) > largeRecordBytes {
			break
		}
		switch {
		case source.Attrs.IsControl():
		case decoder.Ignores(source):
			r.Metrics.Events.WithLabelValues(metrics.EventIgnored).Inc()
		default:
			decoded, err := r.decode(decoder, source)
			// A small Avro record can expand to a large event.
			left -= decodingSteps(max(len(source.Value), len(decoded.Data)))
			if err != nil {
				r.output.deadLetter(source, &decoded, err)
				r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(err))
				break
			}
			chosen := r.choose(&decoded, left)
			if chosen == nil {
				return arrivals
			}
			left -= chosen.steps
			r.checkKey(source, &decoded)
			origin := delivery.Origin{ID: from.anchor.SourceID, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset}
			arrivals = append(arrivals, Arrival{Event: decoded, Record: source, Origin: origin, chosen: chosen})
		}
		from.handled++
	}
	return arrivals
}

// choose returns nil for an event that does not fit in a shared round.
func (r reader) choose(published *event.Event, stepsLeft int) *choice {
	switch {
	case !r.shared:
		return choose(r.Registry, published, unlimited)
	case stepsLeft <= 0 || len(published.Data) > largeRecordBytes:
		return nil
	}
	return choose(r.Registry, published, stepsLeft)
}

// decode returns as much of an invalid event as could be read.
func (r reader) decode(decoder *intake.Decoder, source *kgo.Record) (event.Event, error) {
	decoded, err := decoder.Decode(source)
	if err == nil {
		err = r.Registry.EventType(decoded.Type).Complete(&decoded)
	}
	if tenure := r.Registry.Tenure(decoded.PartnerID); err == nil && !tenure.Covers(source.Timestamp) {
		err = fmt.Errorf("its record is from before %s, when the id %s went to another partner", text.Time(tenure.Since), decoded.PartnerID)
		// The letter must not show among the new partner's events either.
		decoded.PartnerID = ""
	}
	return decoded, err
}
