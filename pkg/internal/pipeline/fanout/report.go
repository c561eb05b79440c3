package fanout

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/base/metrics"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/filter"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// At most notesPerWrite failures go to Redis in each notesInterval, however many filters fail.
	notesPerWrite = 100
	notesInterval = 100 * time.Millisecond
	// lastNotesTimeout is for those that are left at a stop.
	lastNotesTimeout = time.Second
	// warningInterval has at most one warning about each partner's filters.
	warningInterval = time.Minute
)

// report is the Observer of all rounds. It keeps the latest failure of each filter, and counts missing attributes, for the endpoint's owner to see.
type report struct {
	Role
	// noted has a signal while unwritten or missing may have entries.
	noted chan struct{}

	mutex     sync.Mutex
	unwritten map[ids.Endpoint]registry.FilterFailure
	missing   map[ids.Endpoint]registry.MissingAttributes
	// warned has the partners that the log has named since warnedSince.
	warned      map[string]bool
	warnedSince time.Time
}

func newReport(role Role) *report {
	return &report{
		Role: role, noted: make(chan struct{}, 1),
		unwritten: map[ids.Endpoint]registry.FilterFailure{}, missing: map[ids.Endpoint]registry.MissingAttributes{},
	}
}

func (r *report) Accepted() { r.Metrics.Events.WithLabelValues(metrics.EventAccepted).Inc() }

func (r *report) Settled() { r.Metrics.Events.WithLabelValues(string(record.Duplicate)).Inc() }

func (r *report) Deferred(from *Arrival) { r.Limits.Reached(from.Event.PartnerID, limit.FanoutTurns) }

func (r *report) FilterFailed(target *registry.Target, published *event.Event, cause error) {
	r.Metrics.FilterFailures.Inc()
	if errors.Is(cause, filter.ErrTooManySteps) {
		r.Limits.Reached(target.PartnerID, limit.FilterSteps)
	}
	if warn := r.note(target, registry.FilterFailure{Filter: target.Filter, EventID: published.ID, Error: cause.Error(), At: time.Now()}); warn {
		r.Logger.Warn("a filter failed, so the event is delivered; this is logged once a minute for each partner",
			zap.String("partner_id", target.PartnerID), zap.Stringer("endpoint_id", target.ID), zap.String("event_id", published.ID), zap.Error(cause))
	}
}

func (r *report) note(target *registry.Target, failure registry.FilterFailure) (warn bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.unwritten[target.ID] = failure
	r.signal()
	if failure.At.Sub(r.warnedSince) >= warningInterval {
		r.warned, r.warnedSince = map[string]bool{}, failure.At
	}
	warn = !r.warned[target.PartnerID]
	r.warned[target.PartnerID] = true
	return warn
}

func (r *report) signal() {
	select {
	case r.noted <- struct{}{}:
	default:
	}
}

// run writes the failures to Redis until ctx ends, so that no round waits for that.
func (r *report) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-r.noted:
			r.write(ctx)
			wait.For(ctx, notesInterval)
		case <-ctx.Done():
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastNotesTimeout)
	defer cancel()
	for more := true; more && ctx.Err() == nil; {
		more = r.write(ctx)
	}
}

// write stores some of the notes, and says whether it did. No delivery depends on them, so those that Redis refuses are dropped.
func (r *report) write(ctx context.Context) bool {
	wroteFailures, wroteMissing := r.writeFailures(ctx), r.writeMissing(ctx)
	return wroteFailures || wroteMissing
}

func (r *report) writeFailures(ctx context.Context) bool {
	failures := takeSome(r, r.unwritten)
	if len(failures) == 0 {
		return false
	}
	err := r.Registry.NoteFilterFailures(ctx, failures)
	if err != nil && ctx.Err() == nil {
		r.Logger.Warn("could not note that filters failed, so their endpoints may not show it", zap.Error(err))
	}
	return err == nil
}

// takeSome goes by the map's random order, so that filters which fail all the time keep no other's failure out.
func takeSome[Note any](r *report, notes map[ids.Endpoint]Note) map[ids.Endpoint]Note {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	taken := map[ids.Endpoint]Note{}
	for id, note := range notes {
		if len(taken) == notesPerWrite {
			r.signal()
			break
		}
		taken[id] = note
		delete(notes, id)
	}
	return taken
}
