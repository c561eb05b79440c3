package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	endpointsPath          = "/v1/webhook_endpoints"
	endpointPath           = endpointsPath + "/{id}"
	maxEndpointsPerPartner = 1000
	// maxEndpointsEver counts deleted ones too, since each leaves a record for good.
	maxEndpointsEver = 10_000
)

type endpointsInput struct {
	PartnerPaging
	TextQuery
	AwaitingApproval bool `query:"awaiting_approval" doc:"Only those with a pending_url_change."`
}

type endpointPatch struct {
	ID   string `path:"id"`
	Body apitypes.EndpointChanges
}

func (a *API) addEndpointRoutes() {
	handle(a, route{method: http.MethodPost, path: endpointsPath, name: "createEndpoint", summary: "Add an endpoint", needs: writeWebhooks, status: http.StatusCreated}, a.createEndpoint)
	handle(a, route{method: http.MethodGet, path: endpointsPath, name: "listEndpoints", summary: "List endpoints", needs: readWebhooks}, a.listEndpoints)
	handle(a, route{method: http.MethodGet, path: endpointPath, name: "getEndpoint", summary: "Read an endpoint", needs: readWebhooks}, a.getEndpoint)
	handle(a, route{method: http.MethodPatch, path: endpointPath, name: "updateEndpoint", summary: "Change an endpoint, or rotate its secret", needs: writeWebhooks}, a.updateEndpoint)
	handle(a, route{method: http.MethodDelete, path: endpointPath, name: "deleteEndpoint", summary: "Delete an endpoint and cancel what waits for it", needs: writeWebhooks}, a.deleteEndpoint)
	handle(a, route{method: http.MethodPost, path: endpointPath + "/url_change/approve", name: "approveURLChange", summary: "Approve a partner's URL", needs: operatorOnly}, a.approveURLChange)
	handle(a, route{method: http.MethodPost, path: endpointPath + "/url_change/reject", name: "rejectURLChange", summary: "Reject a partner's URL", needs: operatorOnly}, a.rejectURLChange)

	responses := a.routes.OpenAPI().Paths[endpointPath].Patch.Responses
	pending := *responses["200"]
	pending.Description, responses["202"] = "The change of URL waits for an operator's approval.", &pending
}

// findEndpoint gives the same answer for another partner's endpoint as for none. It finds deleted ones too.
func (a *API) findEndpoint(who caller, id string) (*registry.Target, error) {
	parsed, err := ids.ParseEndpoint(id)
	if target := a.Registry.Target(parsed); err == nil && target != nil && (who.operator() || who.sees(target.PartnerID) && !a.Registry.Inherited(target)) {
		return target, nil
	}
	return nil, notFound("endpoint")
}

func (a *API) liveEndpoint(who caller, id string) (*registry.Target, error) {
	target, err := a.findEndpoint(who, id)
	if err == nil && target.Deleted {
		return nil, notFound("endpoint")
	}
	return target, err
}

func (a *API) createEndpoint(ctx context.Context, who caller, input *struct{ Body apitypes.NewEndpoint }) (*reply[apitypes.EndpointView], error) {
	return a.addEndpoint(ctx, who, input.Body, false)
}

func (a *API) addEndpoint(ctx context.Context, who caller, fields apitypes.NewEndpoint, sharesURL bool) (*reply[apitypes.EndpointView], error) {
	partnerID := cmp.Or(fields.PartnerID, who.partnerID)
	switch {
	case partnerID == "":
		return nil, invalid("partner_id: is required")
	case !who.sees(partnerID):
		return nil, notFound("partner")
	}
	requested, err := a.prepareEdit(ctx, who, apitypes.EndpointChanges{EndpointFields: fields.EndpointFields})
	if err != nil {
		return nil, err
	}
	requested.sharesURL = sharesURL
	var made edited
	if err := a.update(ctx, who, func(change *registry.Change) (err error) {
		partner := a.Registry.Partner(partnerID)
		if partner == nil {
			return invalid("partner_id: there is no partner %.64q", partnerID)
		}
		if len(a.Registry.TargetsOf(partnerID)) >= maxEndpointsPerPartner {
			a.Limits.Reached(who.partnerID, limit.Endpoints)
			return conflict("the partner has %d endpoints, which is the most (limit %s)", maxEndpointsPerPartner, limit.Endpoints)
		}
		if !who.operator() && len(a.Registry.EverOf(partnerID)) >= maxEndpointsEver {
			a.Limits.Reached(who.partnerID, limit.Endpoints)
			return conflict("the partner has made %d endpoints in all; an operator can make more (limit %s)", maxEndpointsEver, limit.Endpoints)
		}
		blank := registry.Endpoint{CreatedAt: now(), Route: registry.Route{
			ID: ids.NewEndpoint(), PartnerID: partnerID, Partition: a.Registry.EmptiestPartition(a.Partitions()),
		}}
		// One that seemed older than its partner would pass for a former partner's.
		if blank.CreatedAt.Before(partner.CreatedAt) {
			blank.CreatedAt = partner.CreatedAt
		}
		blank.SetStatus(policy.Active, blank.CreatedAt)
		made, err = a.applyEdit(ctx, change, blank, requested)
		return err
	}); err != nil {
		return nil, err
	}
	return a.answerEdit(ctx, made, http.StatusCreated)
}

func (a *API) listEndpoints(ctx context.Context, who caller, input *endpointsInput) (*reply[apitypes.List[apitypes.EndpointView]], error) {
	var targets []*registry.Target
	switch partnerID := cmp.Or(input.PartnerID, who.partnerID); {
	case partnerID == "":
		targets = a.Registry.Targets()
	case who.sees(partnerID):
		targets = a.Registry.TargetsOf(partnerID)
	default:
		return nil, notFound("partner")
	}
	if input.Contains != "" || input.AwaitingApproval {
		targets = slices.DeleteFunc(slices.Clone(targets), func(target *registry.Target) bool {
			return input.AwaitingApproval && target.Pending == nil || !input.matches(target.URL.URL.Reveal(), target.PartnerID, target.ID.String())
		})
	}
	return page(input.Paging, "endpoint", targets,
		func(target *registry.Target) string { return target.ID.String() },
		func(target *registry.Target) (apitypes.EndpointView, error) { return a.viewEndpoint(ctx, target) })
}

func (a *API) getEndpoint(ctx context.Context, who caller, input *byID) (*reply[apitypes.EndpointView], error) {
	target, err := a.liveEndpoint(who, input.ID)
	if err != nil {
		return nil, err
	}
	return a.answerEdit(ctx, edited{target: target}, http.StatusOK)
}

func (a *API) updateEndpoint(ctx context.Context, who caller, input *endpointPatch) (*reply[apitypes.EndpointView], error) {
	if _, err := a.liveEndpoint(who, input.ID); err != nil {
		return nil, err
	}
	requested, err := a.prepareEdit(ctx, who, input.Body)
	if err != nil {
		return nil, err
	}
	return a.editEndpoint(ctx, who, input.ID, func(change *registry.Change, target *registry.Target) (edited, error) {
		return a.applyEdit(ctx, change, target.Endpoint, requested)
	})
}

// editEndpoint changes an endpoint as it is at the moment of writing, so that concurrent changes lose nothing.
func (a *API) editEndpoint(ctx context.Context, who caller, id string, apply func(*registry.Change, *registry.Target) (edited, error)) (*reply[apitypes.EndpointView], error) {
	var made edited
	if err := a.update(ctx, who, func(change *registry.Change) error {
		target, err := a.liveEndpoint(who, id)
		if err != nil {
			return err
		}
		if len(target.Secrets) == 0 {
			// Writing it back would destroy what the right key could still read.
			return conflict("the endpoint cannot be changed, because %v", target.Problem)
		}
		made, err = apply(change, target)
		return err
	}); err != nil {
		return nil, err
	}
	if made.awaitsApproval {
		return a.answerEdit(ctx, made, http.StatusAccepted)
	}
	return a.answerEdit(ctx, made, http.StatusOK)
}

func (a *API) deleteEndpoint(ctx context.Context, who caller, input *byID) (*noContent, error) {
	return nil, a.update(ctx, who, func(change *registry.Change) error {
		target, err := a.liveEndpoint(who, input.ID)
		if err == nil {
			// The record stays for good, so it loses what can be large.
			remains := target.Endpoint
			remains.Types, remains.Filter = nil, ""
			change.DeleteEndpoint(remains)
		}
		return err
	})
}
