package fanout

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// route adds an event's deliveries in the order of their endpoints' ids. The sender's marks rely on that order.
func route(ctx context.Context, poll Poll, from *Arrival, now time.Time) error {
	targets, version := poll.Targets(from.Event.PartnerID)
	candidate, routed := selection{poll: poll, from: from}, false
	for _, target := range targets {
		if !candidate.wantedBy(target) {
			continue
		}
		routed = true
		if full := poll.Add(delivery.Delivery{
			ID:              ids.DeliveryOf(target.ID, from.Event.ID),
			Endpoint:        target.ID,
			Event:           from.Event,
			CreatedAt:       now.Truncate(time.Millisecond),
			Traceparent:     intake.TraceparentOf(from.Record, &from.Event),
			Origin:          from.Origin,
			RegistryVersion: version,
			Polled:          target.Polled(),
		}, target.Partition); full {
			if err := poll.Flush(ctx); err != nil {
				return err
			}
		}
	}
	if routed {
		poll.Accept(from)
	} else {
		poll.Skip(from, record.Unrouted)
	}
	return nil
}

// selection tests one event against endpoints. Its data is parsed only for a filter, and only once.
type selection struct {
	poll    Poll
	from    *Arrival
	subject *filter.Subject
}

func (s *selection) wantedBy(target *registry.Target) bool {
	if !filter.MatchesType(target.Types, s.from.Event.Type) {
		return false
	}
	if target.Selection == nil {
		return true
	}
	if s.subject == nil {
		s.subject = filter.NewSubject(&s.from.Event)
	}
	accepted, err := target.Selection.Accepts(s.subject)
	if err != nil {
		s.poll.FilterFailed(target, &s.from.Event, err)
	}
	return accepted
}
