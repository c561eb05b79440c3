package api

import (
	"context"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/registry"
	"github.com/waybill-hq/waybill/pkg/internal/signin"
)

type portalLinkView struct {
	Object    string    `json:"object" enum:"portal_link"`
	PartnerID string    `json:"partner_id"`
	URL       string    `json:"url" doc:"Signs in whoever opens it first."`
	ExpiresAt time.Time `json:"expires_at"`
}

type callerView struct {
	Object      string   `json:"object" enum:"caller"`
	KeyID       string   `json:"key_id" doc:"As the audit log names it."`
	PartnerID   *string  `json:"partner_id" doc:"Null for an operator."`
	PartnerName string   `json:"partner_name,omitzero"`
	Profile     string   `json:"profile,omitzero" doc:"The partner's."`
	Scopes      []string `json:"scopes"`
}

// contactFields has no templates, which only operators choose.
type contactFields struct {
	Emails  []string `json:"contact_emails,omitzero"`
	Mobiles []string `json:"contact_mobiles,omitzero"`
}

type alertContacts struct {
	OnFailure          *contactFields `json:"on_failure,omitzero"`
	OnFailureRecovered *contactFields `json:"on_failure_recovered,omitzero"`
	OnDeactivation     *contactFields `json:"on_deactivation,omitzero"`
}

type alertsPatch struct {
	ID   string `path:"id"`
	Body alertContacts
}

func (a *API) addPortalRoutes() {
	const partner = "/v1/partners/{id}"
	handle(a, route{method: http.MethodGet, path: "/v1/me", name: "getCaller", summary: "Say whose key this is", needs: readWebhooks}, a.getCaller)
	handle(a, route{
		method: http.MethodPost, path: partner + "/portal_links", name: "createPortalLink", summary: "Make a short-lived link into a partner's portal",
		needs: operatorOnly, status: http.StatusCreated,
	}, a.createPortalLink)
	handle(a, route{method: http.MethodGet, path: partner + "/alerts", name: "getAlertContacts", summary: "Read a partner's alert contacts", needs: readWebhooks}, a.getAlertContacts)
	handle(a, route{method: http.MethodPatch, path: partner + "/alerts", name: "updateAlertContacts", summary: "Replace the contacts of the alerts that are given", needs: writeWebhooks}, a.updateAlertContacts)
}

func (a *API) getCaller(_ context.Context, who caller, _ *struct{}) (*reply[callerView], error) {
	view := callerView{Object: "caller", KeyID: who.keyID, PartnerID: orNull(who.partnerID), Scopes: who.scopes}
	if partner := a.Registry.Partner(who.partnerID); partner != nil {
		view.PartnerName, view.Profile = partner.Name, partner.Profile
	}
	return answer(view), nil
}

func (a *API) findPartner(who caller, id string) (*registry.Partner, error) {
	if partner := a.Registry.Partner(id); partner != nil && who.sees(id) {
		return partner, nil
	}
	return nil, notFound("partner")
}

func (a *API) createPortalLink(ctx context.Context, who caller, input *byID) (*reply[portalLinkView], error) {
	partner, err := a.findPartner(who, input.ID)
	if err != nil {
		return nil, err
	}
	grant := signin.Grant{KeyID: who.grant.KeyID, KeyHash: who.grant.KeyHash, PartnerID: partner.ID, PartnerCreatedAt: partner.CreatedAt}
	view := portalLinkView{Object: "portal_link", PartnerID: partner.ID, ExpiresAt: now().Add(signin.LinkLife)}
	token, err := a.SignIns.Issue(ctx, signin.Link, grant, signin.LinkLife)
	view.URL = signin.LinkURL(a.PublicURL, signin.PortalArea, token)
	return answer(view), err
}

func viewContacts(alerts registry.Alerts) alertContacts {
	view := func(stored registry.Contacts) *contactFields { return &contactFields{stored.Emails, stored.Mobiles} }
	return alertContacts{view(alerts.OnFailure), view(alerts.OnFailureRecovered), view(alerts.OnDeactivation)}
}

func (a *API) getAlertContacts(_ context.Context, who caller, input *byID) (*reply[alertContacts], error) {
	partner, err := a.findPartner(who, input.ID)
	if err != nil {
		return nil, err
	}
	return answer(viewContacts(partner.Alerts)), nil
}

func (a *API) updateAlertContacts(ctx context.Context, who caller, input *alertsPatch) (*reply[alertContacts], error) {
	var partner registry.Partner
	err := a.update(ctx, who, func(change *registry.Change) error {
		stored, err := a.findPartner(who, input.ID)
		if err != nil {
			return err
		}
		partner = *stored
		for _, each := range []struct {
			kind   string
			given  *contactFields
			stored *registry.Contacts
		}{
			{"on_failure", input.Body.OnFailure, &partner.Alerts.OnFailure},
			{"on_failure_recovered", input.Body.OnFailureRecovered, &partner.Alerts.OnFailureRecovered},
			{"on_deactivation", input.Body.OnDeactivation, &partner.Alerts.OnDeactivation},
		} {
			if each.given == nil {
				continue
			}
			each.stored.Emails, each.stored.Mobiles = each.given.Emails, each.given.Mobiles
			if err := checkContacts(each.kind, *each.stored); err != nil {
				return err
			}
		}
		change.PutPartner(partner)
		return nil
	})
	return answer(viewContacts(partner.Alerts)), err
}
