package fanout

import (
	"errors"
	"fmt"
	"iter"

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
	// kind says what becomes of an event that is much work. A shared round leaves it for the next, an own round
	// calls it costly, and a deferred round takes it.
	kind roundKind
}

// parts decodes only when it is ranged over, and so with the registry as the Router has synced it. It sets how much of each portion is handled.
func (r reader) parts(portions []*portion) iter.Seq2[[]Arrival, error] {
	return func(yield func([]Arrival, error) bool) {
		pass := reading{reader: r, decoder: r.newDecoder(), amplified: map[string]int{}}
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
	// amplified has the steps that each partner has taken for amplified events.
	amplified map[string]int
}

func (r *reading) read(from *portion) {
	r.stepsLeft = ownSteps
	if r.kind == sharedRound {
		r.stepsLeft = sharedSteps
	}
	granted := r.stepsLeft
	for from.handled < len(from.records) && r.stepsLeft > 0 && r.take(from) {
		from.handled++
	}
	from.steps = granted - r.stepsLeft
}

// take reads a portion's next record. It returns false, and has no effect on the output, if that does not fit in a shared round or lacks its schema.
func (r *reading) take(from *portion) bool {
	source, shared := from.records[from.handled], r.kind == sharedRound
	switch {
	case source.Attrs.IsControl():
		return true
	case r.decoder.Ignores(source):
		r.Metrics.Events.WithLabelValues(metrics.EventIgnored).Inc()
		return true
	case shared && sizeOf(source) > largeRecordBytes:
		return false
	case !r.decoder.Ready(source, from.lookedUp.holdingFor(source)):
		from.lacksSchema = true
		return false
	}
	decoded, err := r.decoder.Decode(source)
	eventType := r.Registry.EventType(decoded.Type)
	// A small Avro record can expand to a large event.
	decoding := decodingSteps(max(len(source.Value), len(decoded.Data)))
	r.stepsLeft -= decoding
	if eventType.Validates() {
		r.stepsLeft -= validatingSteps(decoded.Data)
	}
	if shared && (r.stepsLeft <= 0 || len(decoded.Data) > largeRecordBytes) {
		return false
	}
	if errors.Is(err, intake.ErrUnmapped) {
		r.Metrics.Events.WithLabelValues(metrics.EventUnmapped).Inc()
		return true
	}
	if err == nil {
		r.checkFormat(r.decoder, source)
		err = r.complete(source, eventType, &decoded)
	}
	if err != nil {
		r.output.deadLetter(source, &decoded, err)
		r.Logger.Warn("an invalid event goes to the DLQ", zap.String("record", record.Position(source)), zap.Error(err))
		return true
	}
	origin := delivery.Origin{ID: from.anchor.SourceID, Partition: source.Partition, Epoch: source.LeaderEpoch, Offset: source.Offset}
	arrival := Arrival{Event: decoded, Record: source, Origin: origin, Line: from.queue.line}
	if !r.weigh(&arrival, decoding) {
		return false
	}
	if r.kind == deferredRound {
		arrival.Stream = from.due[from.handled].Stream
	} else {
		r.checkKey(source, &decoded)
	}
	r.arrivals = append(r.arrivals, arrival)
	return true
}

// weigh chooses an event's endpoints, unless it finds the event costly. It returns false if a shared round has no room for it.
func (r *reading) weigh(arrival *Arrival, decoding int) bool {
	partnerID, maxSteps := arrival.Event.PartnerID, costlySteps
	switch {
	case r.kind == deferredRound:
		maxSteps = unlimited
	case r.amplified[partnerID] >= costlySteps || arrival.Line.hasPartner(partnerID):
		// It will be deferred whatever it takes.
		arrival.Costly = true
		return true
	case r.kind == sharedRound:
		maxSteps = r.stepsLeft
	}
	arrival.chosen = choose(r.Registry, &arrival.Event, maxSteps)
	switch {
	case arrival.chosen == nil && r.kind == sharedRound:
		return false
	case arrival.chosen == nil:
		r.stepsLeft -= maxSteps
		arrival.Costly, r.amplified[partnerID] = true, costlySteps
		return true
	}
	r.stepsLeft -= arrival.chosen.steps
	if arrival.chosen.steps > amplification*decoding {
		r.amplified[partnerID] += arrival.chosen.steps
	}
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
