package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/history"
	"github.com/waybill-hq/waybill/pkg/internal/ids"
	"github.com/waybill-hq/waybill/pkg/internal/replay"
	"github.com/waybill-hq/waybill/pkg/internal/sender/core"
)

const maxReplayIDs = 1000

type deadLetterView struct {
	Object     string    `json:"object" enum:"dead_letter"`
	Reason     string    `json:"reason" doc:"invalid_event, rejected, exhausted or expired."`
	Detail     string    `json:"detail"`
	PartnerID  *string   `json:"partner_id"`
	EndpointID *string   `json:"endpoint_id"`
	DeliveryID *string   `json:"delivery_id"`
	EventID    *string   `json:"event_id"`
	Type       *string   `json:"type"`
	DocumentID *string   `json:"document_id"`
	Source     string    `json:"source" doc:"The record that was given up, as topic/partition/offset."`
	Replayed   bool      `json:"replayed" doc:"The delivery has been sent again since."`
	CreatedAt  time.Time `json:"created_at"`
}

// LetterQuery narrows the dead letters. The period is that of their dead-lettering.
type LetterQuery struct {
	PartnerID  string `query:"partner_id"`
	EndpointID string `query:"endpoint_id"`
	Reason     string `query:"reason" enum:"invalid_event,rejected,exhausted,expired"`
	Type       string `query:"type"`
	PeriodQuery
}

type lettersInput struct {
	Paging
	LetterQuery
}

type letterReplayFields struct {
	PartnerID  string `json:"partner_id,omitzero"`
	EndpointID string `json:"endpoint_id,omitzero"`
	Type       string `json:"type,omitzero"`
	replay.LetterFilter
}

type letterReplayInput struct {
	LetterQuery
	Body *letterReplayFields
}

func (a *API) addDeadLetterRoutes() {
	const all = "/v1/dead_letters"
	handle(a, route{method: http.MethodGet, path: all, name: "listDeadLetters", summary: "List dead letters", needs: operatorOnly, needsHistory: recentHistory}, a.listDeadLetters)
	handle(a, route{
		method: http.MethodPost, path: all + "/replay", name: "replayDeadLetters", summary: "Send again the failed deliveries that match",
		needs: operatorOnly, status: http.StatusAccepted, needsHistory: currentHistory,
	}, a.replayDeadLetters)
}

func (a *API) listDeadLetters(_ context.Context, _ caller, input *lettersInput) (*reply[list[deadLetterView]], error) {
	place, err := input.place("dead_letter")
	if err != nil {
		return nil, err
	}
	fits := func(wanted, value string) bool { return wanted == "" || wanted == value }
	letters, next, err := a.History().Store.DeadLetters(input.period(), place, input.Limit, func(letter *history.DeadLetter) bool {
		return fits(input.PartnerID, letter.PartnerID) && fits(input.EndpointID, letter.EndpointID) && fits(input.Reason, letter.Reason) && fits(input.Type, letter.Type)
	})
	if err != nil {
		return nil, err
	}
	result := list[deadLetterView]{Object: "list", HasMore: next != ""}
	if result.HasMore {
		result.NextCursor = encodeCursor("dead_letter", next)
	}
	for _, letter := range letters {
		view := deadLetterView{
			Object: "dead_letter", Reason: letter.Reason, Detail: letter.Detail, Source: letter.Source, CreatedAt: letter.At.UTC(),
			PartnerID: orNull(letter.PartnerID), EndpointID: orNull(letter.EndpointID), DeliveryID: orNull(letter.DeliveryID),
			EventID: orNull(letter.EventID), Type: orNull(letter.Type), DocumentID: orNull(letter.DocumentID),
		}
		if endpoint, err := ids.ParseEndpoint(letter.EndpointID); err == nil {
			row, err := a.History().Store.Delivery(endpoint, ids.DeliveryOf(endpoint, letter.EventID))
			if err != nil {
				return nil, err
			}
			view.Replayed = row != nil && row.Latest > letter.SourceOffset()
		}
		result.Data = append(result.Data, view)
	}
	return answer(result), nil
}

// replayDeadLetters goes by deliveries that are still failed, so that one that was sent again since is left alone.
func (a *API) replayDeadLetters(ctx context.Context, who caller, input *letterReplayInput) (*reply[replayView], error) {
	body := cmp.Or(input.Body, &letterReplayFields{})
	job := replay.Job{
		Filter: history.Filter{Status: history.Failed, Type: cmp.Or(body.Type, input.Type)},
		Letters: &replay.LetterFilter{
			Reason: cmp.Or(body.Reason, input.Reason), DeliveryIDs: body.DeliveryIDs,
			Period: history.Period{Since: cmp.Or(body.Since, input.Since), Until: cmp.Or(body.Until, input.Until)},
		},
	}
	switch reason := job.Letters.Reason; {
	case reason != "" && !core.Result(reason).DeadLetter():
		return nil, invalid("reason: must be rejected, exhausted or expired; an invalid event must be corrected and published again")
	case len(body.DeliveryIDs) > maxReplayIDs:
		return nil, invalid("delivery_ids: there are more than %d", maxReplayIDs)
	}
	partnerID, endpointID := cmp.Or(body.PartnerID, input.PartnerID), cmp.Or(body.EndpointID, input.EndpointID)
	if partnerID != "" && a.Registry.Partner(partnerID) == nil {
		return nil, invalid("partner_id: there is no partner %.64q", partnerID)
	}
	if _, err := a.liveEndpoint(who, endpointID); endpointID != "" && err != nil {
		return nil, invalid("endpoint_id: there is no endpoint %.64q", endpointID)
	}
	var endpoints []ids.Endpoint
	for _, target := range a.Registry.Targets() {
		if (partnerID == "" || target.PartnerID == partnerID) && (endpointID == "" || target.ID.String() == endpointID) {
			endpoints = append(endpoints, target.ID)
		}
	}
	slices.SortFunc(endpoints, ids.Endpoint.Compare)
	return a.startReplay(ctx, &job, endpoints)
}
