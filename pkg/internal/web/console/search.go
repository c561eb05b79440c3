package console

import (
	"net/url"
	"slices"
	"strings"
	"time"
)

type match struct {
	place
	Kind       string    `json:"kind"`
	PartnerID  string    `json:"partner_id"`
	DeliveryID string    `json:"delivery_id"`
	EventID    string    `json:"event_id"`
	Type       string    `json:"type"`
	DocumentID string    `json:"document_id"`
	Status     string    `json:"status"`
	CreatedAt  time.Time `json:"created_at"`
}

type searchPage struct {
	Matches []match `json:"matches"`
	HasMore bool    `json:"has_more"`

	Query   string `json:"-"`
	Partner string `json:"-"`
}

func showSearch(v *visit) error {
	// An id may have spaces around it, but a pasted one more often has them by mistake.
	var page searchPage
	for _, id := range slices.Compact([]string{v.query("q"), v.request.URL.Query().Get("q")}) {
		found, err := get[searchPage](v, v1("search").with("id", id).with("partner_id", v.query("partner")))
		if err != nil {
			return err
		}
		if page = found; len(page.Matches) > 0 {
			break
		}
	}
	page.Query, page.Partner = v.query("q"), v.query("partner")
	if len(page.Matches) == 0 && strings.HasPrefix(page.Query, "whk_") {
		if found, err := get[endpoint](v, v1("webhook_endpoints", page.Query)); err == nil {
			return v.redirect(v.link("endpoints", found.ID))
		}
	}
	if len(page.Matches) > 0 && !page.HasMore {
		// Where all the matches lead to one page, that page is the answer.
		first := v.matchLink(page.Matches[0])
		if !slices.ContainsFunc(page.Matches, func(other match) bool { return v.matchLink(other) != first }) {
			return v.redirect(first)
		}
	}
	return render(v, "search", "Search", page)
}

func (v *visit) matchLink(found match) string {
	switch found.Kind {
	case "document":
		return v.link("documents") + "?" + url.Values{"partner": {found.PartnerID}, "id": {found.DocumentID}}.Encode()
	case "event":
		return v.link("events") + "?" + url.Values{"partner": {found.PartnerID}, "id": {found.EventID}}.Encode()
	}
	return v.link("endpoints", found.EndpointID, "deliveries", found.DeliveryID)
}

type lane struct {
	place
	Deleted    bool       `json:"endpoint_deleted"`
	Ordering   string     `json:"ordering"`
	Deliveries []delivery `json:"deliveries"`
	HasEarlier bool       `json:"has_earlier"`
	Holder     *delivery  `json:"holder"`
}

type documentPage struct {
	ID, PartnerID string
	Lanes         list[lane]
}

// Documents and events are named in the query, because a browser would resolve an id such as ".." in a path.
func showDocument(v *visit) (err error) {
	page := documentPage{ID: v.request.URL.Query().Get("id"), PartnerID: v.query("partner")}
	if page.Lanes, err = getPage[lane](v, v1("documents", page.ID, "timeline").with("partner_id", page.PartnerID).with("limit", "10")); err != nil {
		return err
	}
	return render(v, "document", "Document "+page.ID, page)
}

type eventPage struct {
	ID         string     `json:"id"`
	PartnerID  string     `json:"partner_id"`
	Type       string     `json:"type"`
	DocumentID string     `json:"document_id"`
	Status     string     `json:"status"`
	Duplicates int64      `json:"duplicates"`
	Deliveries []delivery `json:"deliveries"`

	// Names has the URLs of the endpoints, as far as the search gave them.
	Names map[string]string `json:"-"`
}

func showEvent(v *visit) error {
	id := v.request.URL.Query().Get("id")
	page, err := get[eventPage](v, v1("events", id).with("partner_id", v.query("partner")))
	if err != nil {
		return err
	}
	found, err := get[searchPage](v, v1("search").with("id", id).with("partner_id", page.PartnerID))
	if err != nil {
		return err
	}
	page.Names = map[string]string{}
	for _, each := range found.Matches {
		page.Names[each.EndpointID] = each.Name()
	}
	return render(v, "event", "Event "+id, page)
}
