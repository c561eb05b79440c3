package api

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// maxPageBytes ends a page early once it holds this much data.
	maxPageBytes = 8 << 20
	// maxLaneSearch bounds the search for a lane's head.
	maxLaneSearch = 200
)

// viewer shows deliveries of one endpoint, and looks up only once what they share.
type viewer struct {
	*API
	target *registry.Target
	health *delivery.Health
	// stall is looked up with health. It is nil if there is none.
	stall *ledger.Stall
	heads map[string]*history.Row
	// bytes counts the data shown so far.
	bytes int
}

func (a *API) viewerOf(target *registry.Target) *viewer {
	return &viewer{API: a, target: target, heads: map[string]*history.Row{}}
}

// view also returns the delivery's record, which is nil if Kafka no longer has it.
func (v *viewer) view(ctx context.Context, row *history.Row) (apitypes.DeliveryView, *delivery.Delivery, error) {
	view := outline(row)
	loaded, err := v.History().Replays.Load(ctx, v.target, row)
	if err == nil {
		view.Data, v.bytes = loaded.Event.Data, v.bytes+len(loaded.Event.Data)
	} else if !errors.Is(err, payload.ErrGone) {
		return view, nil, err
	}
	if row.Status != delivery.StatusPending {
		return view, loaded, nil
	}
	view.WaitingFor, err = v.waitingFor(ctx, row)
	return view, loaded, err
}

// outline is the view without what must be looked up.
func outline(row *history.Row) apitypes.DeliveryView {
	view := apitypes.DeliveryView{
		ID: row.ID().String(), Object: "webhook_delivery", EndpointID: row.Endpoint.String(), EventID: row.EventID, Type: row.Type,
		DocumentID: apitypes.NullString(row.DocumentID), CorrelationID: cmp.Or(row.CorrelationID, row.EventID), Status: row.Status, FailureReason: row.Reason,
		Attempt: row.AttemptCount(), CreatedAt: time.UnixMilli(row.Created).UTC(), NextAttemptAt: timeOrNull(row.NextAttemptAt),
	}
	for _, each := range row.Attempts {
		view.Attempts = append(view.Attempts, apitypes.AttemptView{
			Attempt: each.Number, At: time.UnixMilli(each.At).UTC(), DurationMS: float64(each.Microseconds) / 1000,
			StatusCode: apitypes.NullInt(each.StatusCode), Error: apitypes.NullString(each.Error), Response: each.Response,
			Succeeded: each.StatusCode/100 == 2 || each.Excused, EarlierRequests: each.Earlier,
		})
	}
	return view
}

func (v *viewer) lookUpHealth(ctx context.Context) error {
	if v.health != nil {
		return nil
	}
	health, errHealth := v.Ledger.Health(ctx, v.target.Partition, v.target.ID)
	stalls, errStalls := v.Ledger.Stalls(ctx, v.target.Partition)
	if err := cmp.Or(errHealth, errStalls); err != nil {
		return err
	}
	v.health = &health
	if index := slices.IndexFunc(stalls, func(each ledger.Stall) bool { return each.Endpoint == v.target.ID }); index >= 0 {
		v.stall = &stalls[index]
	}
	return nil
}

// traced is the view for a trace, which must answer even while Kafka does not give the delivery's record.
func (v *viewer) traced(ctx context.Context, row *history.Row, withData bool) (view apitypes.DeliveryView, err error) {
	view = outline(row)
	if row.Status == delivery.StatusPending {
		view.WaitingFor, err = v.waitingFor(ctx, row)
	}
	if err == nil && withData && (v.stall == nil || !v.stall.Unreadable) {
		view, _, err = v.view(ctx, row)
	}
	return view, err
}

// waitingFor names the first thing that must change before the delivery can go.
func (v *viewer) waitingFor(ctx context.Context, row *history.Row) (*apitypes.WaitView, error) {
	if err := v.lookUpHealth(ctx); err != nil {
		return nil, err
	}
	head, err := v.laneHead(row)
	wait, moment := &apitypes.WaitView{Reason: "sender"}, time.Now().UnixMilli()
	if head != nil && head.Offset != row.Offset {
		wait.DeliveryID = head.ID().String()
	}
	switch status, reason := v.health.Status(v.target.Settings()); {
	case v.target.Deleted:
	case v.target.Problem != nil:
		wait.Reason = "endpoint_problem"
	case status != policy.Active && (status != policy.Paused || reason != "failing"):
		wait.Reason, wait.EndpointStatus = "endpoint_status", status
	case wait.DeliveryID != "":
		wait.Reason = "delivery_ahead"
	case v.health.Down:
		wait.Reason = "breaker"
	case row.NextAttemptAt > moment && row.NextAttemptAt >= v.health.HeldUntil:
		wait.Reason, wait.Until = "retry", time.UnixMilli(row.NextAttemptAt).UTC()
	case v.health.HeldUntil > moment:
		wait.Reason, wait.Until = "retry_after", time.UnixMilli(v.health.HeldUntil).UTC()
	case v.stall != nil:
		wait.Stalled = v.stall.Cause
	case v.target.RateLimit > 0:
		wait.Reason = "rate_limit"
	}
	return wait, err
}

// laneHead returns nil for a delivery that is a lane by itself.
func (v *viewer) laneHead(row *history.Row) (*history.Row, error) {
	query := history.Query{Endpoint: row.Endpoint, Filter: history.Filter{Status: delivery.StatusPending}}
	switch ordering := v.target.Rules.Ordering; {
	case ordering == policy.ByDocument && row.DocumentID != "":
		query.DocumentID = row.DocumentID
	case ordering != policy.ByEndpoint:
		return nil, nil
	}
	head, searched := v.heads[query.DocumentID], 0
	if head != nil {
		return head, nil
	}
	// A resend goes to the back of the lane, so the search goes on while an earlier place is possible.
	err := v.History().Store.Walk(query, func(offset int64, other *history.Row) bool {
		searched++
		if head == nil || other.Latest < head.Latest {
			head = other
		}
		return offset < head.Latest && searched < maxLaneSearch
	})
	v.heads[query.DocumentID] = head
	return head, err
}
