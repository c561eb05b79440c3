package api

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// maxDocumentEvents is how many of a document's latest deliveries are looked at, for each endpoint.
const maxDocumentEvents = 1000

type traceSearchInput struct {
	Paging
	PartnerID  string `query:"partner_id" doc:"Without it, every partner is searched."`
	EventID    string `query:"event_id" doc:"An event's id, or else that of one of its deliveries."`
	DocumentID string `query:"document_id"`
}

// sighting is an event, and where it first shows in the history.
type sighting struct {
	partnerID, eventID string
	at, offset         int64
}

func (s sighting) place() string {
	return fmt.Sprintf("%015d%019d%s", max(s.at, 0), s.offset, ids.Derive("", s.partnerID+"/"+s.eventID))
}

func (a *API) searchTraces(ctx context.Context, who caller, input *traceSearchInput) (*reply[apitypes.List[apitypes.TraceView]], error) {
	if (input.EventID == "") == (input.DocumentID == "") {
		return nil, invalid("event_id or document_id: exactly one is required")
	}
	partnerIDs, endpoints, err := a.reach(who, input.PartnerID)
	if err != nil {
		return nil, err
	}
	var sightings []sighting
	for _, partnerID := range partnerIDs {
		found, err := a.sight(partnerID, input.EventID, input.DocumentID)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		sightings = append(sightings, found...)
	}
	if len(sightings) == 0 {
		row, err := a.findSpelled(ctx, endpoints, input.EventID)
		if err != nil {
			return nil, err
		}
		if row != nil {
			sightings = []sighting{{a.Registry.Target(row.Endpoint).PartnerID, row.EventID, row.Created, row.Offset}}
		}
	}
	return page(input.Paging, "event", sightings, sighting.place, func(each sighting) (apitypes.TraceView, error) {
		return a.trace(ctx, who, each.partnerID, each.eventID, false)
	})
}

// sight finds a partner's event with the id, or else its events about the document.
func (a *API) sight(partnerID, eventID, documentID string) ([]sighting, error) {
	store, earliest := a.History().Store, map[string]sighting{}
	note := func(eventID string, at, offset int64) {
		if former, seen := earliest[eventID]; !seen || at < former.at {
			earliest[eventID] = sighting{partnerID, eventID, at, offset}
		}
	}
	skipsOf, subject := store.Skips, eventID
	if eventID == "" {
		skipsOf, subject = store.UnroutedOf, documentID
	}
	skips, err := a.skips(skipsOf, partnerID, subject)
	for _, skipped := range skips {
		note(skipped.EventID, skipped.At.UnixMilli(), 0)
	}
	for _, endpoint := range slices.SortedFunc(slices.Values(a.Registry.EverOf(partnerID)), ids.Endpoint.Compare) {
		if err != nil {
			break
		}
		if eventID != "" {
			var row *history.Row
			row, err = store.Delivery(endpoint, ids.DeliveryOf(endpoint, eventID))
			if row != nil {
				note(eventID, row.Created, row.Offset)
			}
			continue
		}
		visited := 0
		err = store.Walk(history.Query{Endpoint: endpoint, Filter: history.Filter{DocumentID: documentID}, NewestFirst: true}, func(_ int64, row *history.Row) bool {
			note(row.EventID, row.Created, row.Offset)
			visited++
			return visited < maxDocumentEvents
		})
	}
	return slices.Collect(maps.Values(earliest)), err
}
