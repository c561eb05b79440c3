package api

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Paging is exported because huma fills only exported fields.
type Paging struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"100" default:"20"`
	Cursor string `query:"cursor" maxLength:"1024" doc:"The next_cursor of the page before."`
}

// TextQuery narrows a list of partners or endpoints.
type TextQuery struct {
	Contains string `query:"contains" maxLength:"256" doc:"Text in the id, name or URL, in any case."`
}

func (q TextQuery) matches(values ...string) bool {
	wanted := strings.ToLower(q.Contains)
	return slices.ContainsFunc(values, func(value string) bool { return strings.Contains(strings.ToLower(value), wanted) })
}

type list[T any] struct {
	Object     string  `json:"object" enum:"list"`
	Data       []T     `json:"data" nullable:"false"`
	HasMore    bool    `json:"has_more"`
	NextCursor *string `json:"next_cursor"`
}

// A cursor is a place in one kind of list, not a count, so additions and removals never shift a page.
func encodeCursor(kind, place string) *string {
	return new(base64.RawURLEncoding.EncodeToString([]byte(kind + ":" + place)))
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
func page[Item, View any](paging Paging, kind string, items []Item, place func(Item) string, view func(Item) (View, error)) (*reply[list[View]], error) {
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
	result := list[View]{Object: "list", HasMore: len(remaining) > paging.Limit}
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

// now has the precision that the API shows.
func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// orNull returns nil for a zero value.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func timeOrNull(unixMilli int64) *time.Time {
	if unixMilli == 0 {
		return nil
	}
	return new(time.UnixMilli(unixMilli).UTC())
}
