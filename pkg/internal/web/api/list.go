package api

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// Paging is exported because huma fills only exported fields.
type Paging struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"100" default:"20"`
	Cursor string `query:"cursor" maxLength:"1024" doc:"The next_cursor of the page before."`
}

// PartnerPaging narrows a list to one partner.
type PartnerPaging struct {
	Paging
	PartnerID string `query:"partner_id"`
}

// TextQuery narrows a list of partners or endpoints.
type TextQuery struct {
	Contains string `query:"contains" maxLength:"256" doc:"Text in the id, name or URL, in any case."`
}

func (q TextQuery) matches(values ...string) bool {
	wanted := strings.ToLower(q.Contains)
	return slices.ContainsFunc(values, func(value string) bool { return strings.Contains(strings.ToLower(value), wanted) })
}

// PeriodQuery narrows a list by time.
type PeriodQuery struct {
	Since time.Time `query:"since" doc:"From this time on."`
	Until time.Time `query:"until" doc:"Before this time."`
}

func (p PeriodQuery) period() history.Period { return history.Period{Since: p.Since, Until: p.Until} }

// A cursor is a place in one kind of list, not a count, so additions and removals never shift a page.
func encodeCursor(kind, place string) apitypes.NullString {
	return apitypes.NullString(base64.RawURLEncoding.EncodeToString([]byte(kind + ":" + place)))
}

func (p Paging) place(kind string) (string, error) {
	decoded, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	place, found := strings.CutPrefix(string(decoded), kind+":")
	if p.Cursor != "" && (err != nil || !found || place == "") {
		return "", errBadCursor()
	}
	return place, nil
}

func errBadCursor() error {
	return problem(http.StatusBadRequest, "invalid_cursor", "cursor: is not a next_cursor of this list")
}

// page returns the items with the greatest places that are below the cursor's.
func page[Item, View any](paging Paging, kind string, items []Item, place func(Item) string, view func(Item) (View, error)) (*reply[apitypes.List[View]], error) {
	after, err := paging.place(kind)
	if err != nil {
		return nil, err
	}
	type placed struct {
		place string
		item  Item
	}
	var remaining []placed
	for _, item := range items {
		if at := place(item); after == "" || at < after {
			remaining = append(remaining, placed{at, item})
		}
	}
	slices.SortFunc(remaining, func(first, second placed) int { return strings.Compare(second.place, first.place) })
	result := apitypes.List[View]{Object: "list", HasMore: len(remaining) > paging.Limit}
	if result.HasMore {
		remaining = remaining[:paging.Limit]
		result.NextCursor = encodeCursor(kind, remaining[paging.Limit-1].place)
	}
	for _, each := range remaining {
		shown, err := view(each.item)
		if err != nil {
			return nil, err
		}
		result.Data = append(result.Data, shown)
	}
	return answer(result), nil
}

func placeByAge(created time.Time, id string) string {
	return fmt.Sprintf("%015d%s", max(created.UnixMilli(), 0), id)
}

func infallible[Item, View any](view func(Item) View) func(Item) (View, error) {
	return func(item Item) (View, error) { return view(item), nil }
}
