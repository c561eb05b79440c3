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
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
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
		pass := reading{reader: r, decoder: decoder}
		for _, each := range portions {
			pass.read(each)
		}
		yield(pass.arrivals, nil)
	}
}

// reading is one pass of a reader over its portions.
type reading struct {
	reader
	decoder  *intake.Decoder
	arrivals []Arrival
	// stepsLeft is for the portion that is being read.
	stepsLeft int
}

func (r *reading) read(from *portion) {
	r.stepsLeft = ownSteps
	if r.shared {
		r.stepsLeft = sharedSteps
	}
	for _, source := range from.records {
		if r.stepsLeft <= 0 || !r.take(source, from.anchor.SourceID) {
			return
		}
		from.handled++
	}
}

// take returns false, and has no effect on the output, if the record does not fit in a shared round.
func (r *reading) take(source *kgo.Record, sourceID [16]byte) bool {
	switch {
	case source.Attrs.IsControl():
		return true
	case r.decoder.Ignores(source):
		r.Metrics.Events.WithLabelValues(metrics.EventIgnored).Inc()
		return true
	case r.shared && sizeOf(source) > largeRecordBytes:
		return false
	}
	decoded, err := r.decoder.Decode(source)
	eventType := r.Registry.EventType(decoded.Type)
	// A small Avro record can expand to a large event.
	r.stepsLeft -= decodingSteps(max(len(source.Value), len(decoded.Data)))
	if eventType.Validates() {
		r.stepsLeft -= validatingSteps(decoded.Data)
	}
	maxSteps := unlimited
	if r.shared {
		maxSteps = r.stepsLeft
	}
	if maxSteps <= 0 || r.shared && len(decoded.Data) > largeRecordBytes {
		return false
	}
	if err == nil {
		err = r.complete(source, eventType, &decoded)
	}
	if err != nil {
		r.output.deadLetter(source, &decoded, err)
		r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(err))
		return true
	}
	chosen := choose(r.Registry, &decoded, maxSteps)
	if chosen == nil {
		return false
	}
	r.stepsLeft -= chosen.steps
	r.checkKey(source, &decoded)
	origin := delivery.Origin{ID: sourceID, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset}
	r.arrivals = append(r.arrivals, Arrival{Event: decoded, Record: source, Origin: origin, chosen: chosen})
	return true
}

// complete checks an event against its type and its partner.
func (r reader) complete(source *kgo.Record, eventType *catalog.EventType, decoded *event.Event) error {
	err := eventType.Complete(decoded)
	if tenure := r.Registry.Tenure(decoded.PartnerID); err == nil && !tenure.Covers(source.Timestamp) {
		err = fmt.Errorf("its record is from before %s, when the id %s went to another partner", text.Time(tenure.Since), decoded.PartnerID)
		// The letter must not show among the new partner's events either.
		decoded.PartnerID = ""
	}
	return err
}
