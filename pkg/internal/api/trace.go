package api

import (
	"cmp"
	"context"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/record"
)

type traceInput struct {
	ID        string `path:"id"`
	PartnerID string `query:"partner_id" doc:"Required with an operator's key."`
}

type traceView struct {
	ID         string         `json:"id"`
	Object     string         `json:"object" enum:"event"`
	PartnerID  string         `json:"partner_id"`
	Type       *string        `json:"type"`
	DocumentID *string        `json:"document_id"`
	Status     string         `json:"status" enum:"accepted,duplicate,unrouted,invalid" doc:"Of the first record with this id that the history has."`
	Duplicates int            `json:"duplicates" doc:"Later records with this id, which were dropped. Counted up to 1,000."`
	Deliveries []deliveryView `json:"deliveries"`
}

// traceEvent needs no index of events, because a delivery's id derives from its endpoint and event.
func (a *API) traceEvent(ctx context.Context, who caller, input *traceInput) (*reply[traceView], error) {
	trace := traceView{ID: input.ID, Object: "event", PartnerID: cmp.Or(input.PartnerID, who.partnerID)}
	switch {
	case trace.PartnerID == "":
		return nil, invalid("partner_id: is required")
	case !who.sees(trace.PartnerID):
		return nil, notFound("event")
	}
	skips, err := a.History().Store.Skips(trace.PartnerID, trace.ID)
	if err != nil {
		return nil, err
	}
	// What got furthest tells most.
	precedence := []string{"", "invalid", "duplicate", "unrouted", "accepted"}
	note := func(status, eventType, documentID string) {
		if slices.Index(precedence, status) > slices.Index(precedence, trace.Status) {
			trace.Status, trace.Type, trace.DocumentID = status, orNull(eventType), orNull(documentID)
		}
	}
	for _, skipped := range skips {
		if note(string(skipped.Reason), skipped.Type, skipped.DocumentID); skipped.Reason == record.Duplicate {
			trace.Duplicates++
		}
	}
	bytes := 0
	for _, endpoint := range slices.SortedFunc(slices.Values(a.Registry.EverOf(trace.PartnerID)), ids.Endpoint.Compare) {
		row, err := a.History().Store.Delivery(endpoint, ids.DeliveryOf(endpoint, trace.ID))
		if err != nil {
			return nil, err
		}
		if target := a.Registry.Target(endpoint); row != nil && target != nil {
			view, _, err := a.viewerOf(target).view(ctx, row)
			if err != nil {
				return nil, err
			}
			// Every delivery has the same data, so a large one is not shown a thousand times.
			if bytes += len(view.Data); bytes > maxPageBytes {
				view.Data = nil
			}
			note("accepted", row.Type, row.DocumentID)
			trace.Deliveries = append(trace.Deliveries, view)
		}
	}
	if trace.Status == "" {
		return nil, notFound("event in the history; one that was published a moment ago may not have been read yet")
	}
	return answer(trace), nil
}
