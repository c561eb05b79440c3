package api

import (
	"context"
	"net/http"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/signin"
)

func (a *API) addPortalRoutes() {
	handle(a, route{method: http.MethodGet, path: "/v1/me", name: "getCaller", summary: "Say whose key this is", needs: readWebhooks}, a.getCaller)
	handle(a, route{
		method: http.MethodPost, path: "/v1/partners/{id}/portal_links", name: "createPortalLink", summary: "Make a short-lived link into a partner's portal",
		needs: operatorOnly, status: http.StatusCreated,
	}, a.createPortalLink)
}

func (a *API) getCaller(_ context.Context, who caller, _ *struct{}) (*reply[apitypes.CallerView], error) {
	view := apitypes.CallerView{Object: "caller", KeyID: who.keyID, PartnerID: apitypes.NullString(who.partnerID), Scopes: who.scopes}
	if partner := a.Registry.Partner(who.partnerID); partner != nil {
		view.PartnerName, view.Profile = partner.Name, partner.Profile
	}
	return answer(view), nil
}

func (a *API) createPortalLink(ctx context.Context, who caller, input *byID) (*reply[apitypes.PortalLinkView], error) {
	partner, err := a.findPartner(who, input.ID)
	if err != nil {
		return nil, err
	}
	grant := signin.Grant{KeyID: who.grant.KeyID, KeyHash: who.grant.KeyHash, PartnerID: partner.ID, PartnerCreatedAt: partner.CreatedAt}
	view := apitypes.PortalLinkView{Object: "portal_link", PartnerID: partner.ID, ExpiresAt: now().Add(signin.LinkLife)}
	token, err := a.SignIns.Issue(ctx, signin.Link, grant, signin.LinkLife)
	view.URL = signin.LinkURL(a.PublicURL, signin.PortalArea, token)
	return answer(view), err
}
