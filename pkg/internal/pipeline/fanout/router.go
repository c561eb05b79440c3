package fanout

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Arrival is a valid event and where it came from.
type Arrival struct {
	Event  event.Event
	Record *kgo.Record
	Origin delivery.Origin
	// Line is that of its input partition. Costly says that other partners' events should not wait for it.
	Line   *Line
	Costly bool
	// Stream is set by Route. For RouteDeferred, it is the one that the Line has.
	Stream delivery.Stream

	// chosen is nil unless the endpoints were chosen while the event was read, to learn its work.
	chosen *choice
}

// Router makes fan-out's decisions, in the order that keeps the promises. All its I/O is behind its fields, so the simulation runs it too.
type Router struct {
	Registry Registry
	Dedupe   Dedupe
	Output   Output
	Observer Observer
	// NewStream is delivery.NewStream.
	NewStream func() delivery.Stream
	// Yield lets other rounds run between two writes. It gets the partner whose delivery comes next, and may be nil.
	Yield func(ctx context.Context, partnerID string) error

	// WithoutTopicIDs says that the broker gave none with these events.
	WithoutTopicIDs bool
	// Carryover is nil unless a restore has left one. It has deliveries that were made before, of events that may lack others.
	Carryover map[ids.Delivery]bool
}

// Registry is a process's copy of the registry.
type Registry interface {
	Sync(context.Context) error
	// TargetsOf returns a partner's endpoints in the order of their ids.
	TargetsOf(partnerID string) []*registry.Target
	Tenure(partnerID string) registry.Tenure
	Version() int64
}

// Dedupe is a dedupe.Store.
type Dedupe interface {
	Duplicates(context.Context, []dedupe.Sighting) ([]bool, error)
	Peek(context.Context, []dedupe.Sighting) ([]bool, error)
	Unmark(context.Context, []dedupe.Sighting) error
	Agree(context.Context, []dedupe.Proposal) ([][]dedupe.Run, error)
	Finish(context.Context, []dedupe.Sighting) error
}

// Output buffers records for Kafka. Flush returns when Kafka has them.
type Output interface {
	Deliver(routed delivery.Delivery, partition int32) (full bool)
	Skip(*Arrival, record.SkipReason)
	Flush(context.Context) error
}

// Observer is told what people may want to know. It decides nothing.
type Observer interface {
	Accepted()
	Settled()
	Deferred(*Arrival)
	FilterFailed(*registry.Target, *event.Event, error)
	AttributesMissing(_ *registry.Target, _ *event.Event, names []string)
}

// Route handles the events of one round, which come in parts that each fit in memory.
// Only if it returns nil may their Lines be advanced.
func (r Router) Route(ctx context.Context, parts iter.Seq2[[]Arrival, error], now time.Time) error {
	return r.route(ctx, parts, now, func(arrivals []Arrival) ([]verdict, error) { return r.judgeAndDefer(ctx, arrivals, now) })
}

// RouteDeferred handles events that are due in their Line. Only if it returns nil may they be removed from there.
func (r Router) RouteDeferred(ctx context.Context, parts iter.Seq2[[]Arrival, error], now time.Time) error {
	return r.route(ctx, parts, now, func(arrivals []Arrival) ([]verdict, error) {
		return r.judge(ctx, r.sightingsOf(arrivals), r.Dedupe.Duplicates)
	})
}

func (r Router) route(ctx context.Context, parts iter.Seq2[[]Arrival, error], now time.Time, decide func([]Arrival) ([]verdict, error)) error {
	// Syncing after the poll gives every endpoint the events that were published after its creation.
	if err := r.Registry.Sync(ctx); err != nil {
		return err
	}
	for arrivals, err := range parts {
		if err != nil {
			return err
		}
		verdicts, err := decide(arrivals)
		if err == nil {
			err = r.write(ctx, arrivals, verdicts, now)
		}
		if errors.Is(err, errLetGo) {
			return cmp.Or(r.Dedupe.Unmark(ctx, r.sightingsOf(arrivals)), err)
		}
		if err == nil {
			err = r.finishOvertakers(ctx, arrivals, verdicts)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r Router) write(ctx context.Context, arrivals []Arrival, verdicts []verdict, now time.Time) (err error) {
	full := false
	for index, verdict := range verdicts {
		switch each := &arrivals[index]; verdict {
		case fresh:
			if full, err = r.deliver(ctx, each, now, full); err != nil {
				return err
			}
		case duplicate:
			r.Output.Skip(each, record.Duplicate)
		case settled:
			r.Observer.Settled()
		case deferred:
			r.Observer.Deferred(each)
		}
	}
	return r.Output.Flush(ctx)
}

// deliver makes an event's deliveries in the order of their endpoints' ids. The sender's watermarks rely on that order.
// It is told whether the output is full, and says so in turn.
func (r Router) deliver(ctx context.Context, from *Arrival, now time.Time, full bool) (bool, error) {
	chosen := from.chosen
	if chosen == nil {
		chosen = choose(r.Registry, &from.Event, unlimited)
	}
	if len(chosen.wanted) == 0 {
		r.Output.Skip(from, record.Unrouted)
		return full, nil
	}
	traceparent := intake.TraceparentOf(from.Record, &from.Event)
	for _, target := range chosen.wanted {
		if target.filterFailure != nil {
			r.Observer.FilterFailed(target.Target, &from.Event, target.filterFailure)
		}
		id := ids.DeliveryOf(target.ID, from.Event.ID)
		if r.Carryover[id] {
			continue
		}
		if names := missingAttributes(target.Target, &from.Event); names != nil {
			r.Observer.AttributesMissing(target.Target, &from.Event, names)
		}
		if full {
			if err := r.makeRoom(ctx, from.Event.PartnerID); err != nil {
				return full, err
			}
		}
		full = r.Output.Deliver(delivery.Delivery{
			ID:              id,
			Endpoint:        target.ID,
			Event:           from.Event,
			CreatedAt:       now.Truncate(time.Millisecond),
			Traceparent:     traceparent,
			Origin:          from.Origin.On(from.Stream),
			RegistryVersion: chosen.version,
			Polled:          target.Polled(),
		}, target.Partition)
	}
	r.Observer.Accepted()
	return full, nil
}

func (r Router) makeRoom(ctx context.Context, partnerID string) error {
	if err := r.Output.Flush(ctx); err != nil || r.Yield == nil {
		return err
	}
	return r.Yield(ctx, partnerID)
}
