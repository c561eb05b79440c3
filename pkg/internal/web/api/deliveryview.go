package api

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// maxPageBytes ends a page early once it holds this much data.
	maxPageBytes = 8 << 20
	// maxLaneSearch bounds the search for a lane's head.
	maxLaneSearch = 200
)

type deliveryView struct {
	ID            string              `json:"id"`
	Object        string              `json:"object" enum:"webhook_delivery"`
	EndpointID    string              `json:"endpoint_id"`
	EventID       string              `json:"event_id"`
	Type          string              `json:"type"`
	DocumentID    *string             `json:"document_id"`
	CorrelationID string              `json:"correlation_id"`
	Status        delivery.Status     `json:"status" enum:"pending,succeeded,failed,cancelled"`
	FailureReason string              `json:"failure_reason,omitzero" enum:"rejected,exhausted,expired"`
	Attempt       int32               `json:"attempt" doc:"How many attempts there have been."`
	CreatedAt     time.Time           `json:"created_at"`
	NextAttemptAt *time.Time          `json:"next_attempt_at"`
	WaitingFor    orNothing[waitView] `json:"waiting_for"`
	Data          jsontext.Value      `json:"data" doc:"As published. Null if Kafka no longer has it."`
	Attempts      []attemptView       `json:"attempts" doc:"The latest 100, oldest first."`
	Payload       jsontext.Value      `json:"payload,omitzero" doc:"Only in the feed: the body that the endpoint's profile makes."`
}

type attemptView struct {
	Attempt    int32     `json:"attempt"`
	At         time.Time `json:"at"`
	DurationMS float64   `json:"duration_ms"`
	StatusCode *int      `json:"status_code"`
	Error      *string   `json:"error"`
	Response   string    `json:"response" doc:"The first 1 KiB of the body."`
}

type waitView struct {
	Reason         string        `json:"reason" enum:"endpoint_status,endpoint_problem,delivery_ahead,retry_after,breaker,retry,rate_limit,sender"`
	DeliveryID     string        `json:"delivery_id,omitzero" doc:"The delivery at the head of its lane, if that is another."`
	Until          *time.Time    `json:"until,omitzero"`
	EndpointStatus policy.Status `json:"endpoint_status,omitzero"`
}

// viewer shows deliveries of one endpoint, and looks up only once what they share.
type viewer struct {
	*API
	target *registry.Target
	health *delivery.Health
	heads  map[string]*history.Row
	// bytes counts the data shown so far.
	bytes int
}

func (a *API) viewerOf(target *registry.Target) *viewer {
	return &viewer{API: a, target: target, heads: map[string]*history.Row{}}
}

// view also returns the delivery's record, which is nil if Kafka no longer has it.
func (v *viewer) view(ctx context.Context, row *history.Row) (deliveryView, *delivery.Delivery, error) {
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
	view.WaitingFor.value, err = v.waitingFor(ctx, row)
	return view, loaded, err
}

// outline is the view without what must be looked up.
func outline(row *history.Row) deliveryView {
	view := deliveryView{
		ID: row.ID().String(), Object: "webhook_delivery", EndpointID: row.Endpoint.String(), EventID: row.EventID, Type: row.Type,
		DocumentID: orNull(row.DocumentID), CorrelationID: cmp.Or(row.CorrelationID, row.EventID), Status: row.Status, FailureReason: row.Reason,
		Attempt: row.AttemptCount(), CreatedAt: time.UnixMilli(row.Created).UTC(), NextAttemptAt: timeOrNull(row.NextAttemptAt),
	}
	for _, each := range row.Attempts {
		view.Attempts = append(view.Attempts, attemptView{
			Attempt: each.Number, At: time.UnixMilli(each.At).UTC(), DurationMS: float64(each.Microseconds) / 1000,
			StatusCode: orNull(each.StatusCode), Error: orNull(each.Error), Response: each.Response,
		})
	}
	return view
}

// waitingFor names the first thing that must change before the delivery can go.
func (v *viewer) waitingFor(ctx context.Context, row *history.Row) (*waitView, error) {
	if v.health == nil {
		health, err := v.Ledger.Health(ctx, v.target.Partition, v.target.ID)
		if err != nil {
			return nil, err
		}
		v.health = &health
	}
	head, err := v.laneHead(row)
	wait, moment := &waitView{Reason: "sender"}, time.Now().UnixMilli()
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
		wait.Reason, wait.Until = "retry", timeOrNull(row.NextAttemptAt)
	case v.health.HeldUntil > moment:
		wait.Reason, wait.Until = "retry_after", timeOrNull(v.health.HeldUntil)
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
		if searched++; head == nil || other.Latest < head.Latest {
			head = other
		}
		return offset < head.Latest && searched < maxLaneSearch
	})
	v.heads[query.DocumentID] = head
	return head, err
}
