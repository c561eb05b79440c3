package api

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// keySeparator stands between a key's id, by which it is found, and its random part.
const keySeparator = "."

func viewKey(key *registry.APIKey) apitypes.KeyView {
	return apitypes.KeyView{ID: key.ID, Object: "api_key", PartnerID: apitypes.NullString(key.PartnerID), Scopes: key.Scopes, CreatedAt: key.CreatedAt}
}

func (a *API) addKeyRoutes() {
	const all = "/v1/api_keys"
	handle(a, route{method: http.MethodPost, path: all, name: "createKey", summary: "Make an API key", needs: operatorOnly, status: http.StatusCreated}, a.createKey)
	handle(a, route{method: http.MethodGet, path: all, name: "listKeys", summary: "List API keys", needs: operatorOnly}, a.listKeys)
	handle(a, route{method: http.MethodDelete, path: all + "/{id}", name: "deleteKey", summary: "Revoke an API key", needs: operatorOnly}, a.deleteKey)
}

func (a *API) createKey(ctx context.Context, who caller, input *struct{ Body apitypes.NewKey }) (*reply[apitypes.KeyView], error) {
	stored := registry.APIKey{ID: ids.New("key"), PartnerID: input.Body.PartnerID, Scopes: input.Body.Scopes, CreatedAt: now()}
	switch {
	case stored.PartnerID == "" && stored.Scopes != nil:
		// A forgotten partner_id must not turn a narrow key into an operator's.
		return nil, invalid("partner_id: is required with scopes; leave both out for an operator's key")
	case stored.PartnerID != "" && stored.Scopes == nil:
		stored.Scopes = webhookScopes()
	}
	for _, named := range stored.Scopes {
		if !slices.Contains([]scope{readWebhooks, writeWebhooks, writeEvents}, scope(named)) {
			return nil, invalid("scopes: %.40q is not one of %s, %s and %s", named, readWebhooks, writeWebhooks, writeEvents)
		}
	}
	stored.Scopes = slices.Compact(slices.Sorted(slices.Values(stored.Scopes)))
	view := viewKey(&stored)
	view.Key = stored.ID + keySeparator + rand.Text()
	stored.Hash = hashKey(view.Key)
	return answer(view), a.update(ctx, who, func(change *registry.Change) error {
		if stored.PartnerID != "" && a.Registry.Partner(stored.PartnerID) == nil {
			return invalid("partner_id: there is no partner %.64q", stored.PartnerID)
		}
		change.PutAPIKey(stored)
		return nil
	})
}

func (a *API) listKeys(_ context.Context, _ caller, input *PartnerPaging) (*reply[apitypes.List[apitypes.KeyView]], error) {
	keys := slices.DeleteFunc(a.Registry.APIKeys(), func(key *registry.APIKey) bool {
		return input.PartnerID != "" && key.PartnerID != input.PartnerID
	})
	return page(input.Paging, "api_key", keys, func(key *registry.APIKey) string { return key.ID }, infallible(viewKey))
}

func (a *API) deleteKey(ctx context.Context, who caller, input *byID) (*noContent, error) {
	return nil, a.update(ctx, who, func(change *registry.Change) error {
		if a.Registry.APIKey(input.ID) == nil {
			return notFound("API key")
		}
		change.RemoveAPIKey(input.ID)
		return nil
	})
}
