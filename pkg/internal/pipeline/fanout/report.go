package fanout

import (
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// report is the Observer of one poll. It keeps the latest failure of each filter, for the endpoint's owner to see.
type report struct {
	Role
	now            time.Time
	filterFailures map[ids.Endpoint]registry.FilterFailure
}

func (r *report) Accepted() { r.Metrics.Events.WithLabelValues(metrics.EventAccepted).Inc() }

func (r *report) Settled() { r.Metrics.Events.WithLabelValues(string(record.Duplicate)).Inc() }

func (r *report) FilterFailed(target *registry.Target, published *event.Event, cause error) {
	r.Metrics.FilterFailures.Inc()
	r.filterFailures[target.ID] = registry.FilterFailure{Filter: target.Filter, EventID: published.ID, Error: cause.Error(), At: r.now}
	r.Logger.Warn("a filter failed, so the event is delivered", zap.Stringer("endpoint_id", target.ID), zap.String("event_id", published.ID), zap.Error(cause))
}
