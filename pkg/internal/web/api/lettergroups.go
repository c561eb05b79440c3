package api

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// These bound a page's work, however much has failed. Counting reads only an index; finding the causes reads rows.
const (
	maxFailedCounted  = 100_000
	maxFailedExamined = 250
)

// groupDeadLetters goes by what a replay would take, and lists the endpoint with the most first.
func (a *API) groupDeadLetters(ctx context.Context, who caller, input *PartnerPaging) (*reply[apitypes.List[apitypes.LetterGroupView]], error) {
	var endpoints []ids.Endpoint
	for _, target := range a.Registry.Targets() {
		if input.PartnerID == "" || target.PartnerID == input.PartnerID {
			endpoints = append(endpoints, target.ID)
		}
	}
	counts, err := a.History().Store.CountFailed(ctx, endpoints, maxFailedCounted)
	if err != nil {
		return nil, err
	}
	return page(input.Paging, "dead_letter_group", slices.Collect(maps.Keys(counts)),
		func(id ids.Endpoint) string { return fmt.Sprintf("%06d%s", counts[id], id) },
		func(id ids.Endpoint) (apitypes.LetterGroupView, error) { return a.viewLetterGroup(who, id, counts[id]) })
}

func (a *API) viewLetterGroup(who caller, id ids.Endpoint, failed int) (apitypes.LetterGroupView, error) {
	target, err := a.findEndpoint(who, id.String())
	if err != nil {
		return apitypes.LetterGroupView{}, err
	}
	group := apitypes.LetterGroupView{Object: "dead_letter_group", PartnerID: target.PartnerID, EndpointID: id.String(), EndpointURL: apitypes.NullString(target.URL.URL.Reveal()), Failed: failed}
	err = a.History().Store.Walk(history.Query{Endpoint: id, Filter: history.Filter{Status: delivery.StatusFailed}, NewestFirst: true}, func(_ int64, row *history.Row) bool {
		index := slices.IndexFunc(group.Causes, func(cause apitypes.CauseView) bool { return cause.Reason == row.Reason })
		if index < 0 {
			cause := apitypes.CauseView{Reason: row.Reason, LatestAt: time.UnixMilli(row.EndedAt).UTC(), DeliveryID: row.ID().String()}
			if count := len(row.Attempts); count > 0 {
				cause.StatusCode, cause.Error = apitypes.NullInt(row.Attempts[count-1].StatusCode), apitypes.NullString(row.Attempts[count-1].Error)
			}
			index, group.Causes = len(group.Causes), append(group.Causes, cause)
		}
		group.Causes[index].Count++
		group.Examined++
		return group.Examined < maxFailedExamined
	})
	if group.Examined < maxFailedExamined {
		// The index also has those that are about to expire.
		group.Failed = group.Examined
	}
	slices.SortStableFunc(group.Causes, func(first, second apitypes.CauseView) int { return cmp.Compare(second.Count, first.Count) })
	return group, err
}
