package api

import (
	"cmp"
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

type decision struct {
	ID          string    `path:"id"`
	RequestedAt time.Time `query:"requested_at" doc:"That of the change that was reviewed. If the partner has replaced it since, the answer is 409."`
}

func (a *API) approveURLChange(ctx context.Context, who caller, input *decision) (*reply[apitypes.EndpointView], error) {
	return a.decideURLChange(ctx, who, input, true)
}

// rejectURLChange leaves a new endpoint pending_approval. Any other status is one that its partner could lift.
func (a *API) rejectURLChange(ctx context.Context, who caller, input *decision) (*reply[apitypes.EndpointView], error) {
	return a.decideURLChange(ctx, who, input, false)
}

func (a *API) decideURLChange(ctx context.Context, who caller, input *decision, approved bool) (*reply[apitypes.EndpointView], error) {
	return a.editEndpoint(ctx, who, input.ID, func(change *registry.Change, target *registry.Target) (edited, error) {
		endpoint, pending, moment := target.Endpoint, target.Pending, now()
		if pending == nil {
			return edited{}, conflict("the endpoint has no change of URL to decide")
		}
		if !input.RequestedAt.IsZero() && !input.RequestedAt.Equal(pending.RequestedAt) {
			return edited{}, conflict("requested_at: the partner has asked for another change since")
		}
		if target.Problem != nil {
			return edited{}, conflict("the endpoint cannot be changed, because %v", target.Problem)
		}
		endpoint.Pending, endpoint.Decision = nil, &registry.Decision{Approved: approved, By: who.keyID, At: moment}
		claim := noClaim
		if approved {
			endpoint.Destination = pending.Destination
			claim = max(sharedClaim, claimOf(&target.Endpoint, &endpoint, false))
			if pending.Secret != nil {
				endpoint.Rotate(*pending.Secret, moment, target.Contract.OverlapEnd(target.Rules, moment))
			}
			if endpoint.Status == policy.PendingApproval {
				endpoint.SetStatus(cmp.Or(pending.Status, policy.Active), moment)
			}
		}
		stored, err := a.putEndpoint(ctx, change, endpoint, claim)
		return edited{target: stored}, err
	})
}
