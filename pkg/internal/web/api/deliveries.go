package api

import (
	"context"
	"net/http"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const deliveryPath = endpointPath + "/deliveries/{delivery_id}"

// DeliveryQuery narrows an endpoint's deliveries. The period is that of their creation.
type DeliveryQuery struct {
	Status     string `query:"status" enum:"pending,succeeded,failed,cancelled"`
	Type       string `query:"type"`
	DocumentID string `query:"document_id"`
	PeriodQuery
}

func (q DeliveryQuery) filter() history.Filter {
	return history.Filter{Status: delivery.Status(q.Status), Type: q.Type, DocumentID: q.DocumentID, Period: q.period()}
}

type deliveriesInput struct {
	ID string `path:"id"`
	Paging
	DeliveryQuery
}

type deliveryInput struct {
	ID         string `path:"id"`
	DeliveryID string `path:"delivery_id" doc:"The delivery's id as any profile spells it, or its event's id."`
}

func (a *API) addDeliveryRoutes() {
	handle(a, route{method: http.MethodGet, path: endpointPath + "/deliveries", name: "listDeliveries", summary: "List an endpoint's deliveries", needs: readWebhooks, needsHistory: recentHistory}, a.listDeliveries)
	handle(a, route{method: http.MethodGet, path: deliveryPath, name: "getDelivery", summary: "Read a delivery", needs: readWebhooks, needsHistory: recentHistory}, a.getDelivery)
	handle(a, route{method: http.MethodGet, path: endpointPath + "/feed", name: "readFeed", summary: "Poll for deliveries, oldest first", needs: readWebhooks, needsHistory: recentHistory}, a.readFeed)
}

// found is a row, and the offset at which a walk came to it.
type found struct {
	offset int64
	row    *history.Row
}

// gather returns one more than limit if there is one, which tells that a page is not the last.
func (a *API) gather(query history.Query, limit int) (rows []found, _ error) {
	err := a.History().Store.Walk(query, func(offset int64, row *history.Row) bool {
		rows = append(rows, found{offset, row})
		return len(rows) <= limit
	})
	return rows, err
}

func (a *API) listDeliveries(ctx context.Context, who caller, input *deliveriesInput) (*reply[apitypes.List[apitypes.DeliveryView]], error) {
	target, err := a.findEndpoint(who, input.ID)
	if err != nil {
		return nil, err
	}
	cursors := a.cursorsOf("deliveries", target)
	before, err := cursors.decode(input.Paging)
	if err != nil {
		return nil, err
	}
	rows, err := a.gather(history.Query{Endpoint: target.ID, Filter: input.filter(), Before: before, NewestFirst: true}, input.Limit)
	if err != nil {
		return nil, err
	}
	result, shown := apitypes.List[apitypes.DeliveryView]{Object: "list"}, a.viewerOf(target)
	for index, each := range rows {
		result.HasMore = index == input.Limit || shown.bytes >= maxPageBytes
		if result.HasMore {
			result.NextCursor = cursors.encode(rows[index-1].offset)
			break
		}
		view, _, err := shown.view(ctx, each.row)
		if err != nil {
			return nil, err
		}
		result.Data = append(result.Data, view)
	}
	return answer(result), nil
}

// findDelivery finds the endpoint with findEndpoint or liveEndpoint.
func (a *API) findDelivery(who caller, input *deliveryInput, find func(caller, string) (*registry.Target, error)) (*registry.Target, *history.Row, error) {
	target, err := find(who, input.ID)
	if err != nil {
		return nil, nil, err
	}
	// Under a profile such as fgai, the receiver knows only the event's id. At one endpoint, that names a delivery too.
	for _, id := range append(a.deliveriesSpelled(input.DeliveryID), ids.DeliveryOf(target.ID, input.DeliveryID)) {
		row, err := a.History().Store.Delivery(target.ID, id)
		if err != nil || row != nil {
			return target, row, err
		}
	}
	return nil, nil, notFound("delivery")
}

func (a *API) getDelivery(ctx context.Context, who caller, input *deliveryInput) (*reply[apitypes.DeliveryView], error) {
	target, row, err := a.findDelivery(who, input, a.findEndpoint)
	if err != nil {
		return nil, err
	}
	view, _, err := a.viewerOf(target).view(ctx, row)
	return answer(view), err
}
