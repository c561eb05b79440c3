package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"reflect"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

type comparedEndpoint struct {
	ID string `json:"id,omitzero" doc:"The endpoint to compare with. Without it, the fields are only checked."`
	EndpointFields
}

type comparisonView struct {
	Object    string   `json:"object" enum:"comparison"`
	Different []string `json:"different" nullable:"false" doc:"The given fields that a PATCH would change."`
}

func (a *API) addCompareRoute() {
	handle(a, route{
		method: http.MethodPost, path: "/v1/check_endpoint", name: "checkEndpoint", needs: operatorOnly,
		summary: "Check an endpoint's fields, and say which differ from the stored ones; stores nothing",
	}, a.compareEndpoint)
}

// compareEndpoint is here because no answer shows credentials, so a client cannot tell whether its own are the stored ones.
func (a *API) compareEndpoint(ctx context.Context, who caller, input *struct{ Body comparedEndpoint }) (*reply[comparisonView], error) {
	requested, err := a.prepareEdit(ctx, who, endpointChanges{EndpointFields: input.Body.EndpointFields})
	if err != nil || input.Body.ID == "" {
		return answer(comparisonView{Object: "comparison"}), err
	}
	target, err := a.liveEndpoint(who, input.Body.ID)
	if err != nil {
		return nil, err
	}
	if len(target.Secrets) == 0 {
		return nil, conflict("the endpoint cannot be changed, because %v", target.Problem)
	}
	return answer(comparisonView{"comparison", requested.differences(target.Endpoint)}), nil
}

func (e edit) differences(stored registry.Endpoint) (different []string) {
	sameAddress := func(first, second registry.Address) bool { return reflect.DeepEqual(first, second) }
	newest, destination := stored.Secrets[0], e.applyTo(stored.Destination)
	for field, differs := range map[string]bool{
		"url":           !sameAddress(destination.URL, stored.URL),
		"type_urls":     !maps.EqualFunc(destination.TypeURLs, stored.TypeURLs, sameAddress),
		"mode":          e.Mode != "" && (e.Mode == modePoll) != stored.Poll,
		"types":         e.Types.given && !slices.Equal(e.Types.value, stored.Types),
		"status":        e.Status.given && policy.Status(e.Status.value) != stored.Status,
		"secret":        e.Secret != "" && e.Secret != newest.Value,
		"signing":       e.Signing != "" && (e.Signing == signingEd25519) != newest.Ed25519,
		"profile":       e.Profile.given && e.Profile.value != stored.Profile,
		"policy":        e.Policy.given && !reflect.DeepEqual(e.Policy.value, stored.Policy),
		"http_method":   e.HTTPMethod.given && cmp.Or(e.HTTPMethod.value, http.MethodPost) != stored.HTTPMethod,
		"headers":       e.Headers.given && !maps.Equal(e.Headers.value, stored.Headers),
		"auth":          e.Auth.given && !reflect.DeepEqual(e.auth, stored.Auth),
		"filter":        e.Filter.given && e.Filter.value != stored.Filter,
		"rate_limit":    e.RateLimit.given && e.RateLimit.value != stored.RateLimit,
		"max_in_flight": e.MaxInFlight.given && e.MaxInFlight.value != stored.MaxInFlight,
	} {
		if differs {
			different = append(different, field)
		}
	}
	slices.Sort(different)
	return different
}
