package fanout

import (
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/filter"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/intake"
	"github.com/waybill-hq/waybill/pkg/internal/record"
	"github.com/waybill-hq/waybill/pkg/internal/registry"
)

// arrival is a valid event and where it came from.
type arrival struct {
	event  event.Event
	record *kgo.Record
	source record.Source
}

// subscribers returns the endpoints that want an event, in the order of their ids. The sender's marks rely on that order.
func (r *round) subscribers(published *event.Event) []*registry.Target {
	var wanting []*registry.Target
	var subject *filter.Subject
	for _, target := range r.Registry.TargetsOf(published.PartnerID) {
		if !filter.MatchesType(target.Types, published.Type) {
			continue
		}
		if target.Selection != nil {
			if subject == nil {
				subject = filter.NewSubject(published)
			}
			accepted, err := target.Selection.Accepts(subject)
			if err != nil {
				r.filterFailed(target, published, err)
			}
			if !accepted {
				continue
			}
		}
		wanting = append(wanting, target)
	}
	return wanting
}

func (r *round) filterFailed(target *registry.Target, published *event.Event, cause error) {
	r.Metrics.FilterFailures.Inc()
	r.filterFailures[target.ID] = registry.FilterFailure{Filter: target.Filter, EventID: published.ID, Error: cause.Error(), At: r.now}
	r.Logger.Warn("a filter failed, so the event is delivered", zap.Stringer("endpoint_id", target.ID), zap.String("event_id", published.ID), zap.Error(cause))
}

func (r *round) delivery(from *arrival, target *registry.Target) *kgo.Record {
	delivery := record.Delivery{
		ID:              ids.DeliveryOf(target.ID, from.event.ID),
		Endpoint:        target.ID,
		Event:           from.event,
		CreatedAt:       r.now.Truncate(time.Millisecond),
		Traceparent:     intake.TraceparentOf(from.record, &from.event),
		Source:          from.source,
		RegistryVersion: r.Registry.Version(),
		Polled:          target.Polled(),
	}
	return delivery.Record(r.Cluster.Prefix, target.Partition)
}
