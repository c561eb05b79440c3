package fanout

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// Arrival is a valid event and where it came from.
type Arrival struct {
	Event  event.Event
	Record *kgo.Record
	Origin delivery.Origin
}

// Poll is the records of one poll, and all the I/O that routing them takes.
type Poll interface {
	// Sync brings the registry up to date.
	Sync(context.Context) error
	// Decode returns the valid events of the poll's next part, and whether another part follows.
	Decode(context.Context) (arrivals []Arrival, more bool, err error)
	Duplicates(context.Context, []dedupe.Sighting) ([]bool, error)
	// Targets returns a partner's endpoints in the order of their ids, and the registry's version.
	Targets(partnerID string) ([]*registry.Target, int64)

	// Accept and FilterFailed only report.
	Accept(*Arrival)
	FilterFailed(*registry.Target, *event.Event, error)

	// Skip and Add buffer a record. Flush returns when Kafka has the buffer.
	Skip(*Arrival, record.SkipReason)
	Add(delivery delivery.Delivery, partition int32) (full bool)
	Flush(context.Context) error
}

// Route makes fan-out's decisions for one poll, in their order. Only if it returns nil may the poll's offsets be committed.
func Route(ctx context.Context, poll Poll, now time.Time) error {
	// Syncing after the poll gives every endpoint the events that were published after its creation.
	if err := poll.Sync(ctx); err != nil {
		return err
	}
	for {
		arrivals, more, err := poll.Decode(ctx)
		if err == nil {
			err = dispatch(ctx, poll, arrivals, now)
		}
		if err != nil || !more {
			return err
		}
	}
}

// dispatch dedupes and routes some events, and returns when Kafka has all that came of them.
func dispatch(ctx context.Context, poll Poll, arrivals []Arrival, now time.Time) error {
	sightings := make([]dedupe.Sighting, len(arrivals))
	for index := range arrivals {
		each := &arrivals[index]
		sightings[index] = dedupe.Sighting{PartnerID: each.Event.PartnerID, EventID: each.Event.ID, Origin: each.Origin}
	}
	duplicates, err := poll.Duplicates(ctx, sightings)
	if err != nil {
		return err
	}
	for index := range arrivals {
		if duplicates[index] {
			poll.Skip(&arrivals[index], record.Duplicate)
		} else if err := route(ctx, poll, &arrivals[index], now); err != nil {
			return err
		}
	}
	return poll.Flush(ctx)
}
