package fanout

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// missingAttributes names those that the endpoint's profile will send as 0, because the event lacks them.
func missingAttributes(target *registry.Target, published *event.Event) (missing []string) {
	if target.Contract == nil {
		return nil
	}
	for _, name := range target.Contract.NumberAttributes() {
		if published.Attributes[name] == "" {
			missing = append(missing, name)
		}
	}
	return missing
}

func (r *report) AttributesMissing(target *registry.Target, published *event.Event, names []string) {
	r.Metrics.MissingAttributes.Inc()
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.missing[target.ID] = registry.MissingAttributes{Events: r.missing[target.ID].Events + 1, Names: names, EventID: published.ID, At: time.Now().UTC()}
	r.signal()
}

func (r *report) writeMissing(ctx context.Context) bool {
	notes := takeSome(r, r.missing)
	if len(notes) == 0 {
		return false
	}
	err := r.Registry.NoteMissingAttributes(ctx, notes)
	if err != nil && ctx.Err() == nil {
		r.Logger.Warn("could not note that events lacked attributes, so their endpoints may count too few", zap.Error(err))
	}
	return err == nil
}
