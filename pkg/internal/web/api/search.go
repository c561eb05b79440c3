package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

// maxMatches holds for each kind of match.
const maxMatches = 100

type searchInput struct {
	ID        string `query:"id" maxLength:"1024" doc:"The whole id of an event, a document or a delivery. A delivery's may be spelled as any profile sends it."`
	PartnerID string `query:"partner_id"`
}

func (a *API) addSearchRoutes() {
	reading := func(path, name, summary string) route {
		return route{method: http.MethodGet, path: path, name: name, summary: summary, needs: readWebhooks, needsHistory: recentHistory}
	}
	handle(a, reading("/v1/search", "search", "Find an event, a document or a delivery by its id"), a.search)
	handle(a, reading("/v1/documents/{id}/timeline", "getTimeline", "List a document's deliveries at each endpoint"), a.getTimeline)
	handle(a, reading(deliveryPath+"/body", "getDeliveryBody", "Read the body that the endpoint's profile makes of a delivery"), a.getDeliveryBody)
}

// reach lists the partners that a question is about, and every endpoint that they have had.
func (a *API) reach(who caller, partnerID string) (partners []string, endpoints []ids.Endpoint, _ error) {
	partnerID = cmp.Or(partnerID, who.partnerID)
	switch {
	case partnerID == "":
		for _, partner := range a.Registry.Partners() {
			partners = append(partners, partner.ID)
		}
	case who.sees(partnerID):
		partners = []string{partnerID}
	default:
		return nil, nil, notFound("partner")
	}
	for _, partner := range partners {
		endpoints = append(endpoints, a.Registry.EverOf(partner)...)
	}
	return partners, endpoints, nil
}

func (a *API) search(ctx context.Context, who caller, input *searchInput) (*reply[apitypes.SearchView], error) {
	partners, endpoints, err := a.reach(who, input.PartnerID)
	result := apitypes.SearchView{Object: "search"}
	if err != nil || input.ID == "" {
		return answer(result), err
	}
	store := a.History().Store
	spelled, err := a.findSpelled(ctx, endpoints, input.ID)
	if err != nil {
		return nil, err
	}
	if spelled != nil {
		a.addMatches(&result, "delivery", []*history.Row{spelled})
	}
	events, errEvents := store.FindDeliveries(ctx, endpoints, func(at ids.Endpoint) ids.Delivery { return ids.DeliveryOf(at, input.ID) }, maxMatches+1)
	documents, errDocuments := store.FindDocument(ctx, endpoints, input.ID, maxMatches+1)
	a.addMatches(&result, "event", events)
	a.addMatches(&result, "document", documents)
	err = cmp.Or(errEvents, errDocuments, a.addSkipped(who, &result, partners, input.ID))
	slices.SortStableFunc(result.Matches, func(first, second apitypes.MatchView) int { return second.CreatedAt.Compare(first.CreatedAt) })
	return answer(result), err
}

func (a *API) addMatches(result *apitypes.SearchView, kind string, rows []*history.Row) {
	result.HasMore = result.HasMore || len(rows) > maxMatches
	for _, row := range rows[:min(len(rows), maxMatches)] {
		if target := a.Registry.Target(row.Endpoint); target != nil {
			result.Matches = append(result.Matches, apitypes.MatchView{
				Kind: kind, PartnerID: target.PartnerID, EndpointID: apitypes.NullString(target.ID.String()), EndpointURL: apitypes.NullString(target.URL.URL.Reveal()),
				DeliveryID: apitypes.NullString(row.ID().String()), EventID: row.EventID, Type: apitypes.NullString(row.Type), DocumentID: apitypes.NullString(row.DocumentID),
				Status: string(row.Status), CreatedAt: time.UnixMilli(row.Created).UTC(),
			})
		}
	}
}

// addSkipped finds the event where it got no delivery, which is the other answer to "we never got it".
func (a *API) addSkipped(who caller, result *apitypes.SearchView, partners []string, eventID string) error {
	delivered, added := map[string]bool{}, 0
	for _, match := range result.Matches {
		delivered[match.PartnerID] = delivered[match.PartnerID] || match.Kind == "event"
	}
	for _, partnerID := range partners {
		skips, err := a.skipsFor(who, partnerID, eventID)
		if err != nil {
			return err
		}
		if len(skips) == 0 || delivered[partnerID] {
			continue
		}
		added++
		if added > maxMatches {
			result.HasMore = true
			break
		}
		first := slices.MinFunc(skips, func(first, second record.Skipped) int { return first.At.Compare(second.At) })
		result.Matches = append(result.Matches, apitypes.MatchView{
			Kind: "event", PartnerID: partnerID, EventID: eventID, Type: apitypes.NullString(first.Type), DocumentID: apitypes.NullString(first.DocumentID),
			Status: string(first.Reason), CreatedAt: first.At.UTC(),
		})
	}
	return nil
}
