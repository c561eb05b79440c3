package console

import (
	"net/url"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

type searchPage struct {
	apitypes.SearchView
	Query, Partner string
}

func showSearch(v *visit) error {
	// An id may have spaces around it, but a pasted one more often has them by mistake.
	var page searchPage
	for _, id := range slices.Compact([]string{v.query("q"), v.request.URL.Query().Get("q")}) {
		found, err := get[apitypes.SearchView](v, v1("search").with("id", id).with("partner_id", v.query("partner")))
		if err != nil {
			return err
		}
		page.SearchView = found
		if len(page.Matches) > 0 {
			break
		}
	}
	page.Query, page.Partner = v.query("q"), v.query("partner")
	if len(page.Matches) == 0 && strings.HasPrefix(page.Query, "whk_") {
		if found, err := get[apitypes.EndpointView](v, v1("webhook_endpoints", page.Query)); err == nil {
			return v.redirect(v.link("endpoints", found.ID))
		}
	}
	if len(page.Matches) > 0 && !page.HasMore {
		// Where all the matches lead to one page, that page is the answer.
		first := v.matchLink(page.Matches[0])
		if !slices.ContainsFunc(page.Matches, func(other apitypes.MatchView) bool { return v.matchLink(other) != first }) {
			return v.redirect(first)
		}
	}
	return render(v, "search", "Search", page)
}

func (v *visit) matchLink(found apitypes.MatchView) string {
	switch found.Kind {
	case "document":
		return v.link("documents") + "?" + url.Values{"partner": {found.PartnerID}, "id": {string(found.DocumentID)}}.Encode()
	case "event":
		return v.link("events") + "?" + url.Values{"partner": {found.PartnerID}, "id": {found.EventID}}.Encode()
	}
	return v.link("endpoints", string(found.EndpointID), "deliveries", string(found.DeliveryID))
}

type documentPage struct {
	ID, PartnerID string
	Lanes         list[apitypes.LaneView]
}

// Documents and events are named in the query, because a browser would resolve an id such as ".." in a path.
func showDocument(v *visit) (err error) {
	page := documentPage{ID: v.request.URL.Query().Get("id"), PartnerID: v.query("partner")}
	if page.Lanes, err = getPage[apitypes.LaneView](v, v1("documents", page.ID, "timeline").with("partner_id", page.PartnerID).with("limit", "10")); err != nil {
		return err
	}
	return render(v, "document", "Document "+page.ID, page)
}

type eventPage struct {
	apitypes.TraceView
	// Names has the URLs of the endpoints, as far as the search gave them.
	Names map[string]string
}

// NotAllowed says that allowed_types keep the event from an endpoint which subscribes to it.
func (p eventPage) NotAllowed() bool {
	return slices.ContainsFunc(p.PassedOver, func(each apitypes.PassedOverView) bool { return each.NotAllowed })
}

func showEvent(v *visit) error {
	id := v.request.URL.Query().Get("id")
	trace, err := get[apitypes.TraceView](v, v1("events", id).with("partner_id", v.query("partner")))
	if err != nil {
		return err
	}
	found, err := get[apitypes.SearchView](v, v1("search").with("id", trace.ID).with("partner_id", trace.PartnerID))
	if err != nil {
		return err
	}
	page := eventPage{trace, map[string]string{}}
	for _, each := range found.Matches {
		page.Names[string(each.EndpointID)] = each.Name()
	}
	return render(v, "event", "Event "+trace.ID, page)
}
