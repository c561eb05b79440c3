package api

import (
	"cmp"
	"context"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/replay"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

const maxReplayIDs = 1000

type letterReplayInput struct {
	LetterQuery
	Body *apitypes.LetterReplayFields
}

func (a *API) replayDeadLetters(ctx context.Context, who caller, input *letterReplayInput) (*reply[apitypes.ReplayView], error) {
	job, endpoints, err := a.letterReplay(who, input)
	if err != nil {
		return nil, err
	}
	return a.startReplay(ctx, who, job, endpoints)
}

func (a *API) checkLetterReplay(ctx context.Context, who caller, input *letterReplayInput) (*reply[apitypes.ReplayCheckView], error) {
	job, endpoints, err := a.letterReplay(who, input)
	view := apitypes.ReplayCheckView{Object: "replay_check"}
	for _, endpoint := range endpoints {
		matches, err := a.History().Replays.Count(ctx, job, endpoint)
		if err != nil {
			return nil, err
		}
		if target := a.Registry.Target(endpoint); matches > 0 && target != nil {
			view.Total, view.Endpoints = view.Total+matches, append(view.Endpoints, apitypes.ReplayShareView{EndpointID: endpoint.String(), PartnerID: target.PartnerID, Deliveries: matches})
		}
	}
	return answer(view), err
}

// letterReplay goes by deliveries that are still failed, so that one that was sent again since is left alone.
func (a *API) letterReplay(who caller, input *letterReplayInput) (*replay.Job, []ids.Endpoint, error) {
	body := cmp.Or(input.Body, &apitypes.LetterReplayFields{})
	job := replay.Job{
		Filter: history.Filter{Status: delivery.StatusFailed, Type: cmp.Or(body.Type, input.Type)},
		Letters: &replay.LetterFilter{
			Reason: cmp.Or(body.Reason, input.Reason),
			Period: history.Period{Since: cmp.Or(body.Since, input.Since), Until: cmp.Or(body.Until, input.Until)},
		},
	}
	switch reason := job.Letters.Reason; {
	case reason != "" && !delivery.Result(reason).DeadLetter():
		return nil, nil, invalid("reason: must be rejected, exhausted or expired; an invalid event must be corrected and published again")
	case len(body.DeliveryIDs) > maxReplayIDs:
		return nil, nil, invalid("delivery_ids: there are more than %d", maxReplayIDs)
	}
	job.Letters.DeliveryIDs = a.storedDeliveryIDs(body.DeliveryIDs)
	partnerID, endpointID := cmp.Or(body.PartnerID, input.PartnerID), cmp.Or(body.EndpointID, input.EndpointID)
	if partnerID != "" && a.Registry.Partner(partnerID) == nil {
		return nil, nil, invalid("partner_id: there is no partner %.64q", partnerID)
	}
	if _, err := a.liveEndpoint(who, endpointID); endpointID != "" && err != nil {
		return nil, nil, invalid("endpoint_id: there is no endpoint %.64q", endpointID)
	}
	var endpoints []ids.Endpoint
	for _, target := range a.Registry.Targets() {
		if (partnerID == "" || target.PartnerID == partnerID) && (endpointID == "" || target.ID.String() == endpointID) {
			endpoints = append(endpoints, target.ID)
		}
	}
	slices.SortFunc(endpoints, ids.Endpoint.Compare)
	return &job, endpoints, nil
}
