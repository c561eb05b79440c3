package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

func (a *API) addCompareRoute() {
	handle(a, route{
		method: http.MethodPost, path: "/v1/check_endpoint", name: "checkEndpoint", needs: operatorOnly,
		summary: "Check an endpoint's fields, and say which differ from the stored ones; stores nothing",
	}, a.compareEndpoint)
}

// compareEndpoint is here because no answer shows credentials, so a client cannot tell whether its own are the stored ones.
func (a *API) compareEndpoint(ctx context.Context, who caller, input *struct{ Body apitypes.ComparedEndpoint }) (*reply[apitypes.ComparisonView], error) {
	requested, err := a.prepareEdit(ctx, who, apitypes.EndpointChanges{EndpointFields: input.Body.EndpointFields})
	if err != nil || input.Body.ID == "" {
		return answer(apitypes.ComparisonView{Object: "comparison"}), err
	}
	target, err := a.liveEndpoint(who, input.Body.ID)
	if err != nil {
		return nil, err
	}
	if len(target.Secrets) == 0 {
		return nil, conflict("the endpoint cannot be changed, because %v", target.Problem)
	}
	return answer(apitypes.ComparisonView{Object: "comparison", Different: requested.differences(target.Endpoint)}), nil
}

func (e edit) differences(stored registry.Endpoint) (different []string) {
	sameAddress := func(first, second registry.Address) bool { return reflect.DeepEqual(first, second) }
	newest, destination := stored.Secrets[0], e.applyTo(stored.Destination)
	for field, differs := range map[string]bool{
		"url":            !sameAddress(destination.URL, stored.URL),
		"type_urls":      !maps.EqualFunc(destination.TypeURLs, stored.TypeURLs, sameAddress),
		"mode":           e.Mode != "" && (e.Mode == modePoll) != stored.Poll,
		"types":          e.Types.Given && !slices.Equal(e.Types.Value, stored.Types),
		"status":         e.Status.Given && policy.Status(e.Status.Value) != stored.Status,
		"secret":         e.Secret != "" && e.Secret != newest.Value,
		"signing":        e.Signing != "" && (e.Signing == signingEd25519) != newest.Ed25519,
		"profile":        e.Profile.Given && e.Profile.Value != stored.Profile,
		"policy":         e.Policy.Given && !reflect.DeepEqual(e.Policy.Value, stored.Policy),
		"http_method":    e.HTTPMethod.Given && cmp.Or(e.HTTPMethod.Value, http.MethodPost) != stored.HTTPMethod,
		"headers":        e.Headers.Given && !maps.Equal(e.Headers.Value, stored.Headers),
		"auth":           e.Auth.Given && !reflect.DeepEqual(e.auth, stored.Auth),
		"ca_certificate": e.CACertificate.Given && strings.TrimSpace(e.CACertificate.Value) != strings.TrimSpace(stored.CACertificate),
		"filter":         e.Filter.Given && e.Filter.Value != stored.Filter,
		"rate_limit":     e.RateLimit.Given && e.RateLimit.Value != stored.RateLimit,
		"max_in_flight":  e.MaxInFlight.Given && e.MaxInFlight.Value != stored.MaxInFlight,
	} {
		if differs {
			different = append(different, field)
		}
	}
	slices.Sort(different)
	return different
}
