package backup

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// scan is one pass over outcomes and deliveries. Each outcome draws its partition of deliveries as far
// as its own, so memory holds what was waiting at the time and not all that Kafka has.
type scan struct {
	rebuilds map[int32]*rebuild
	cursors  map[int32]*cursor
	// newest is the time of the latest delivery.
	newest time.Time
	// invented says that some delivery's origin is an id that fan-out made up.
	invented bool
	// overtaken has deliveries that succeeded, and that a mirror had not copied yet.
	overtaken []ids.Delivery
}

func (r *Restore) scan(ctx context.Context, admin *kadm.Client, known *registry.Registry, deliveries map[int32]span) (*scan, error) {
	outcomes, err := listSpans(ctx, admin, r.Cluster.Prefix.Topic(names.Outcomes))
	if err != nil {
		return nil, err
	}
	client, err := r.Cluster.Client()
	if err != nil {
		return nil, err
	}
	defer client.Close()
	s := &scan{rebuilds: map[int32]*rebuild{}, cursors: map[int32]*cursor{}}
	for number, offsets := range deliveries {
		s.rebuilds[number] = newRebuild(known, offsets.end)
		s.rebuilds[number].certainFrom = r.certainFrom(outcomes)
		s.cursors[number] = &cursor{client: client, topic: r.Cluster.Prefix.Topic(names.Deliveries), partition: number, unread: offsets}
	}
	if err := r.read(ctx, names.Outcomes, outcomes, func(source *kgo.Record) error {
		// The rest are skips, or what the history would not read either.
		if outcome, err := record.DecodeOutcome(source.Value); err == nil && s.rebuilds[outcome.Partition] != nil {
			return s.outcome(ctx, outcome)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	for number, each := range s.rebuilds {
		r.Progress("reading the deliveries that have no outcome", 0, 0)
		if err := s.cursors[number].advance(ctx, func(*kgo.Record) bool { return true }, s.delivery); err != nil {
			return nil, err
		}
		each.finish(time.Now())
	}
	return s, nil
}

// certainFrom returns the time before which Kafka may have removed a delivery's outcomes.
func (r *Restore) certainFrom(outcomes map[int32]span) time.Time {
	for _, offsets := range outcomes {
		if offsets.start > 0 && r.outcomesRetention > 0 {
			return time.Now().Add(-r.outcomesRetention)
		}
	}
	return time.Time{}
}

func (s *scan) delivery(source *kgo.Record) {
	// The rest are returning retries and the like, or what the sender would not read either.
	if decoded, err := record.DecodeDelivery(source.Value); err == nil {
		s.rebuilds[source.Partition].delivery(source.Partition, source.Offset, source.Timestamp, decoded)
		s.invented = s.invented || dedupe.Invented(decoded.Origin.ID)
		if source.Timestamp.After(s.newest) {
			s.newest = source.Timestamp
		}
	}
}

func (s *scan) outcome(ctx context.Context, outcome *record.Outcome) error {
	rebuilt, deliveries := s.rebuilds[outcome.Partition], s.cursors[outcome.Partition]
	// An outcome without an id is of a record that was gone. It ends nothing that is still there.
	id, invalid := ids.ParseDelivery(outcome.DeliveryID)
	latest := outcome.At.Add(record.ClockTolerance)
	wanted := func(next *kgo.Record) bool {
		timely := !next.Timestamp.After(latest)
		// While offsets hold, the record at this one's is read whatever came before it with the same id, and whatever its writer's clock said.
		if !rebuilt.outOfStep && next.Offset <= outcome.Offset && (timely || rebuilt.aligned || next.Offset == outcome.Offset) {
			return true
		}
		return invalid == nil && timely && rebuilt.awaits(id, outcome)
	}
	if err := deliveries.advance(ctx, wanted, s.delivery); err != nil {
		return err
	}
	if invalid == nil && outcome.Result == string(delivery.Succeeded) && deliveries.atEnd() && rebuilt.awaits(id, outcome) {
		s.overtaken = append(s.overtaken, id)
	}
	rebuilt.outcome(id, outcome)
	return nil
}
