package api

import (
	"context"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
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

func (a *API) addPortalRoutes() {
	handle(a, route{method: http.MethodGet, path: "/v1/me", name: "getCaller", summary: "Say whose key this is", needs: readWebhooks}, a.getCaller)
	handle(a, route{
		method: http.MethodPost, path: "/v1/partners/{id}/portal_links", name: "createPortalLink", summary: "Make a short-lived link into a partner's portal",
		needs: operatorOnly, status: http.StatusCreated,
	}, a.createPortalLink)
}

func (a *API) getCaller(_ context.Context, who caller, _ *struct{}) (*reply[callerView], error) {
	view := callerView{Object: "caller", KeyID: who.keyID, PartnerID: orNull(who.partnerID), Scopes: who.scopes}
	if partner := a.Registry.Partner(who.partnerID); partner != nil {
		view.PartnerName, view.Profile = partner.Name, partner.Profile
	}
	return answer(view), nil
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
