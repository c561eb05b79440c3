package api

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/payload"
)

// maxTimelineDeliveries holds for each endpoint.
const maxTimelineDeliveries = 50

type timelineInput struct {
	ID        string `path:"id"`
	PartnerID string `query:"partner_id" doc:"Required with an operator's key."`
	Paging
}

func (a *API) getTimeline(ctx context.Context, who caller, input *timelineInput) (*reply[apitypes.List[apitypes.LaneView]], error) {
	if who.operator() && input.PartnerID == "" {
		return nil, invalid("partner_id: is required")
	}
	_, endpoints, err := a.reach(who, input.PartnerID)
	if err != nil {
		return nil, err
	}
	latest, err := a.History().Store.FindDocument(ctx, endpoints, input.ID, len(endpoints))
	if err != nil {
		return nil, err
	}
	if len(latest) == 0 {
		return nil, notFound("document in the history")
	}
	return page(input.Paging, "timeline", latest,
		func(row *history.Row) string { return row.Endpoint.String() },
		func(row *history.Row) (apitypes.LaneView, error) { return a.viewLane(ctx, who, row) })
}

func (a *API) viewLane(ctx context.Context, who caller, latest *history.Row) (apitypes.LaneView, error) {
	target, err := a.findEndpoint(who, latest.Endpoint.String())
	if err != nil {
		return apitypes.LaneView{}, err
	}
	query := history.Query{Endpoint: target.ID, Filter: history.Filter{DocumentID: latest.DocumentID}, NewestFirst: true}
	rows, err := a.gather(query, maxTimelineDeliveries)
	if err != nil {
		return apitypes.LaneView{}, err
	}
	shown, lane := a.viewerOf(target), apitypes.LaneView{
		Object: "timeline", EndpointID: target.ID.String(), EndpointURL: apitypes.NullString(target.URL.URL.Reveal()), Deleted: target.Deleted,
		Ordering: target.Rules.Ordering, HasEarlier: len(rows) > maxTimelineDeliveries,
	}
	for _, each := range slices.Backward(rows[:min(len(rows), maxTimelineDeliveries)]) {
		view, err := shown.brief(ctx, each.row)
		if err != nil {
			return lane, err
		}
		lane.Deliveries = append(lane.Deliveries, view)
	}
	if !lane.HasEarlier && !slices.ContainsFunc(rows, func(each found) bool { return each.row.Status == delivery.StatusPending }) {
		return lane, nil
	}
	query.Status = delivery.StatusPending
	pending, err := a.gather(query, 0)
	if err != nil || len(pending) == 0 {
		return lane, err
	}
	head, err := shown.laneHead(pending[0].row)
	if err != nil || head == nil {
		return lane, err
	}
	holder, err := shown.brief(ctx, head)
	lane.Holder = &holder
	return lane, err
}

// latestAttempt makes a copy, so that the responses of the other attempts can be freed.
func latestAttempt(attempts []apitypes.AttemptView) []apitypes.AttemptView {
	return slices.Clone(attempts[max(0, len(attempts)-1):])
}

// brief needs nothing from Kafka.
func (v *viewer) brief(ctx context.Context, row *history.Row) (view apitypes.DeliveryView, err error) {
	view = outline(row)
	view.Attempts = latestAttempt(view.Attempts)
	if row.Status == delivery.StatusPending {
		view.WaitingFor, err = v.waitingFor(ctx, row)
	}
	return view, err
}

func (a *API) getDeliveryBody(ctx context.Context, who caller, input *deliveryInput) (*reply[apitypes.BodyView], error) {
	target, row, err := a.findDelivery(who, input, a.findEndpoint)
	if err != nil {
		return nil, err
	}
	if target.Contract == nil {
		return nil, conflict("the endpoint is deleted or unreadable, so its profile is not known")
	}
	delivery, err := a.History().Replays.Load(ctx, target, row)
	if errors.Is(err, payload.ErrGone) {
		return nil, conflict("%v", err)
	} else if err != nil {
		return nil, err
	}
	values := profile.Values{Delivery: delivery, Attempt: 1, Time: delivery.CreatedAt, PlannerID: a.PlannerID}
	if count := len(row.Attempts); count > 0 {
		values.Attempt, values.Time = row.Attempts[count-1].Number, time.UnixMilli(row.Attempts[count-1].At)
	}
	return answer(apitypes.BodyView{Object: "delivery_body", Body: string(target.Contract.Body(&values))}), nil
}
