package api

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// maxInterventions bounds those that no sender has carried out yet.
	maxInterventions = 1000
	// interventionGrace keeps one that looks done, in case its sender crashed before the ledger had the result.
	interventionGrace = 10 * time.Minute
)

func (a *API) addInterventionRoutes() {
	accepting := func(action, name, summary string) route {
		return route{
			method: http.MethodPost, path: deliveryPath + action, name: name, summary: summary,
			needs: operatorOnly, status: http.StatusAccepted, needsHistory: currentHistory,
		}
	}
	handle(a, accepting("/retry", "retryDelivery", "Attempt the delivery that holds a lane now"), a.retryDelivery)
	handle(a, accepting("/give_up", "giveUpDelivery", "Dead-letter the delivery that holds a lane"), a.giveUpDelivery)
}

func (a *API) retryDelivery(ctx context.Context, who caller, input *deliveryInput) (*reply[apitypes.DeliveryView], error) {
	return a.intervene(ctx, who, input, false)
}

func (a *API) giveUpDelivery(ctx context.Context, who caller, input *deliveryInput) (*reply[apitypes.DeliveryView], error) {
	return a.intervene(ctx, who, input, true)
}

// intervene leaves the intervention in the registry, where it waits for whichever sender owns the delivery, now or later.
func (a *API) intervene(ctx context.Context, who caller, input *deliveryInput, giveUp bool) (*reply[apitypes.DeliveryView], error) {
	target, row, err := a.findDelivery(who, input, a.liveEndpoint)
	if err != nil {
		return nil, err
	}
	view, _, err := a.viewerOf(target).view(ctx, row)
	if err != nil {
		return nil, err
	}
	switch wait := view.WaitingFor; {
	case row.Status != delivery.StatusPending:
		return nil, conflict("the delivery is not pending: its status is %s", row.Status)
	case wait.DeliveryID != "":
		return nil, conflict("the delivery waits behind %s, which holds its lane", wait.DeliveryID)
	case !giveUp && wait.EndpointStatus != "":
		return nil, conflict("the endpoint is %s, so nothing is sent to it", wait.EndpointStatus)
	case !giveUp && target.Problem != nil:
		return nil, conflict("nothing can be sent to the endpoint, because %v", target.Problem)
	}
	intervention := registry.Intervention{
		Endpoint: target.ID, Delivery: view.ID, Partition: target.Partition, Offset: row.Latest,
		GiveUp: giveUp, Attempts: highestAttempt(row), At: now(),
	}
	return answer(view), a.update(ctx, who, func(change *registry.Change) error { return a.addIntervention(ctx, change, intervention) })
}

func (a *API) addIntervention(ctx context.Context, change *registry.Change, intervention registry.Intervention) error {
	standing, err := a.Registry.Interventions(ctx)
	if err != nil && !errors.Is(err, registry.ErrInterventionsDamaged) {
		return err
	}
	var kept []registry.Intervention
	for _, earlier := range standing {
		switch {
		case earlier.Endpoint != intervention.Endpoint || earlier.Offset != intervention.Offset || earlier.Delivery != intervention.Delivery:
			kept = append(kept, earlier)
		case earlier.GiveUp && !intervention.GiveUp:
			return conflict("the delivery is being given up")
		case earlier.GiveUp, !intervention.GiveUp && earlier.Attempts >= intervention.Attempts:
			return nil
		}
	}
	full := len(kept) >= maxInterventions
	kept = slices.DeleteFunc(kept, func(earlier registry.Intervention) bool {
		return (full || intervention.At.Sub(earlier.At) > interventionGrace) && a.carriedOut(earlier)
	})
	if len(kept) >= maxInterventions {
		return problem(http.StatusTooManyRequests, "rate_limited", "%d deliveries are waiting for a sender to retry them or give them up", len(kept))
	}
	change.AddIntervention(kept, intervention)
	return nil
}

// carriedOut is false while the history cannot tell.
func (a *API) carriedOut(intervention registry.Intervention) bool {
	id, err := ids.ParseDelivery(intervention.Delivery)
	if err != nil {
		return true
	}
	row, err := a.History().Store.Delivery(intervention.Endpoint, id)
	return err == nil && (row == nil || row.Status != delivery.StatusPending || row.Latest != intervention.Offset || !intervention.GiveUp && highestAttempt(row) > intervention.Attempts)
}

// highestAttempt need not be the latest, since a former owner can report an attempt after its successor's.
func highestAttempt(row *history.Row) (highest int32) {
	for _, each := range row.Attempts {
		highest = max(highest, each.Number)
	}
	return highest
}
