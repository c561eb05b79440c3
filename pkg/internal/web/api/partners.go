package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func viewPartner(partner *registry.Partner) apitypes.PartnerView {
	allowed := partner.AllowedTypes
	if allowed == nil {
		allowed = []string{"*"}
	}
	return apitypes.PartnerView{
		Object: "partner", ID: partner.ID, Name: partner.Name, Profile: partner.Profile, Policy: partner.Policy,
		Alerts: viewAlerts(partner.Alerts), MaxWaiting: apitypes.NullInt(partner.MaxWaiting), OwnTypes: partner.OwnTypes, CreatedAt: partner.CreatedAt,
		KeyBy: cmp.Or(partner.KeyBy, event.KeyByDocument), AllowedTypes: allowed,
	}
}

type partnersInput struct {
	Paging
	TextQuery
}

type partnerPatch struct {
	ID   string `path:"id"`
	Body apitypes.PartnerFields
}

func (a *API) addPartnerRoutes() {
	const all, one = "/v1/partners", "/v1/partners/{id}"
	handle(a, route{method: http.MethodPost, path: all, name: "createPartner", summary: "Add a partner", needs: operatorOnly, status: http.StatusCreated}, a.createPartner)
	handle(a, route{method: http.MethodGet, path: all, name: "listPartners", summary: "List partners", needs: operatorOnly}, a.listPartners)
	handle(a, route{method: http.MethodGet, path: one, name: "getPartner", summary: "Read a partner", needs: operatorOnly}, a.getPartner)
	handle(a, route{method: http.MethodPatch, path: one, name: "updatePartner", summary: "Change a partner", needs: operatorOnly}, a.updatePartner)
	handle(a, route{method: http.MethodDelete, path: one, name: "deletePartner", summary: "Delete a partner with its endpoints and keys", needs: operatorOnly}, a.deletePartner)
}

func (a *API) createPartner(ctx context.Context, who caller, input *struct{ Body apitypes.NewPartner }) (*reply[apitypes.PartnerView], error) {
	partner := registry.Partner{ID: cmp.Or(input.Body.ID, ids.New("ptn"))}
	if err := event.ValidatePartnerID(partner.ID); err != nil {
		return nil, invalid("id: %v", err)
	}
	if err := addressable("id", partner.ID); err != nil {
		return nil, err
	}
	err := a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.Partner(partner.ID) != nil {
			return conflict("id: the partner %s exists", partner.ID)
		}
		a.Registry.Begin(&partner, now())
		return a.putPartner(change, &partner, input.Body.PartnerFields)
	})
	return answer(viewPartner(&partner)), err
}

// addressable refuses the two names that cannot be a segment of a URL's path.
func addressable(field, name string) error {
	if name == "." || name == ".." {
		return invalid("%s: cannot be . or ..", field)
	}
	return nil
}

func (a *API) listPartners(_ context.Context, _ caller, input *partnersInput) (*reply[apitypes.List[apitypes.PartnerView]], error) {
	place := func(partner *registry.Partner) string { return placeByAge(partner.CreatedAt, partner.ID) }
	partners := slices.DeleteFunc(a.Registry.Partners(), func(partner *registry.Partner) bool { return !input.matches(partner.ID, partner.Name) })
	return page(input.Paging, "partner", partners, place, infallible(viewPartner))
}

func (a *API) findPartner(who caller, id string) (*registry.Partner, error) {
	if partner := a.Registry.Partner(id); partner != nil && who.sees(id) {
		return partner, nil
	}
	return nil, notFound("partner")
}

func (a *API) getPartner(_ context.Context, who caller, input *byID) (*reply[apitypes.PartnerView], error) {
	partner, err := a.findPartner(who, input.ID)
	if err != nil {
		return nil, err
	}
	return answer(viewPartner(partner)), nil
}

func (a *API) updatePartner(ctx context.Context, who caller, input *partnerPatch) (*reply[apitypes.PartnerView], error) {
	partner, err := a.editPartner(ctx, who, input.ID, func(change *registry.Change, partner *registry.Partner) error {
		return a.putPartner(change, partner, input.Body)
	})
	return answer(viewPartner(&partner)), err
}

// editPartner gives edit a copy of the stored partner, and returns that copy.
func (a *API) editPartner(ctx context.Context, who caller, id string, edit func(*registry.Change, *registry.Partner) error) (partner registry.Partner, _ error) {
	err := a.update(ctx, who, func(change *registry.Change) error {
		stored, err := a.findPartner(who, id)
		if err != nil {
			return err
		}
		partner = *stored
		return edit(change, &partner)
	})
	return partner, err
}

func (a *API) deletePartner(ctx context.Context, who caller, input *byID) (*noContent, error) {
	return nil, a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.Partner(input.ID) == nil {
			return notFound("partner")
		}
		change.RemovePartner(input.ID)
		for _, target := range a.Registry.TargetsOf(input.ID) {
			change.DeleteEndpoint(target.Endpoint)
		}
		for _, key := range a.Registry.APIKeys() {
			if key.PartnerID == input.ID {
				change.RemoveAPIKey(key.ID)
			}
		}
		return nil
	})
}

func (a *API) putPartner(change *registry.Change, partner *registry.Partner, fields apitypes.PartnerFields) error {
	if err := fields.Check(); err != nil {
		return invalid("%v", err)
	}
	fields = fields.WithoutDefaults()
	fields.Name.ApplyTo(&partner.Name)
	fields.Profile.ApplyTo(&partner.Profile)
	fields.Policy.ApplyTo(&partner.Policy)
	fields.KeyBy.ApplyTo(&partner.KeyBy)
	fields.AllowedTypes.ApplyTo(&partner.AllowedTypes)
	alerts := viewAlerts(partner.Alerts)
	fields.Alerts.ApplyTo(&alerts)
	fields.ApplySite(&partner.Policy, &alerts)
	partner.Alerts = storedAlerts(alerts)
	if fields.MaxWaiting.Given {
		partner.MaxWaiting = *cmp.Or(fields.MaxWaiting.Value, new(int64))
	}
	partner.Name, partner.Profile = cmp.Or(partner.Name, partner.ID), cmp.Or(partner.Profile, profile.Default)
	if len(partner.Name) > 256 {
		return invalid("name: is longer than 256 bytes")
	}
	if a.Registry.Profile(partner.Profile) == nil {
		return invalid("profile: there is no profile %.64q", partner.Profile)
	}
	// A refusal names a block of contacts as the caller wrote it.
	written := func(kind string, atTopLevel bool) string {
		if atTopLevel {
			return kind
		}
		return "alerts." + kind
	}
	if err := cmp.Or(
		checkContacts(written("on_failure", fields.OnFailure.Given), partner.Alerts.OnFailure),
		checkContacts(written("on_failure_recovered", fields.OnFailureRecovered.Given), partner.Alerts.OnFailureRecovered),
		checkContacts(written("on_deactivation", fields.OnDeactivation.Given), partner.Alerts.OnDeactivation),
	); err != nil {
		return err
	}
	for _, target := range a.Registry.TargetsOf(partner.ID) {
		if _, err := a.Registry.Compile(target.Endpoint, partner); err != nil && target.Problem == nil {
			return conflict("profile: the endpoint %s would stop working: %v", target.ID, err)
		}
	}
	change.PutPartner(*partner)
	return nil
}
